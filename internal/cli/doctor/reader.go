package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/readers"
)

const (
	dialTimeout = 2 * time.Minute // longer than any link waits, so that it can give its own reason
	afterRead   = 3 * time.Second // for the driver to look at the tag more closely
	leastScan   = 8 * time.Second // some findings take a few heartbeats
)

// A visit is one connection to a reader, which runs while the doctor looks on.
type visit struct {
	*examiner
	jobs  chan readers.Job
	ended chan struct{}
	err   error // why it ended
}

func (d *doctor) checkReader(ctx context.Context, dialer *link.Dialer, r config.Reader) {
	d.heading("Reader %s (%s at %s)", r.Name, r.Protocol.Name, r.Address)
	ctx, leave := context.WithCancel(ctx)
	defer leave()
	if r.Address.Kind == readers.Listen {
		fmt.Fprintln(d.Out, "        Waiting up to a minute for it to connect.")
	}
	giveUp := time.AfterFunc(dialTimeout, leave)
	l, err := dialer.Open(ctx, d.Config.Endpoint(r))
	if !giveUp.Stop() {
		err = fmt.Errorf("nothing connected within %s", dialTimeout)
	}
	if err != nil {
		d.say(failed, "Cannot connect: %v", err)
		return
	}

	v := &visit{examiner: newExaminer(), jobs: make(chan readers.Job), ended: make(chan struct{})}
	go func() {
		defer close(v.ended)
		defer l.Close()
		settings := readers.Settings{
			Options: r.Options, Inventory: !waitsForButton(r), Refresh: *r.DepartAfter / 3,
			Zone: r.Timezone.Location(), Loans: d.loans.Account(r.Place()), Log: dialer.Log.With("reader", r.Name),
		}
		v.err = readers.Serve(ctx, r.Protocol, settings, l, v.examiner, v.jobs)
	}()
	select {
	case device := <-v.online:
		d.say(passed, "It answers: %s.", describeDevice(device))
		d.awaitTag(v, r)
		d.runCommands(v, r.Protocol)
		leave()
		if <-v.ended; v.err != nil {
			d.say(failed, "The connection ended: %v", v.err)
		}
	case <-v.ended:
		if ctx.Err() == nil {
			d.say(failed, "It does not come online: %v.%s", v.err, probeAdvice(v.err, r))
		} else if v.err != nil {
			d.say(failed, "The connection ended: %v", v.err)
		}
	}
	d.judge(v.examiner, r)
}

// probeAdvice is empty for a reader that has answered, and only does not fit a config key or is in use.
func probeAdvice(failure error, r config.Reader) string {
	if e, ok := errors.AsType[*readers.Error](failure); ok && (e.Code == readers.BadRequest || e.Code == readers.Busy) {
		return ""
	}
	return fmt.Sprintf(" `rfid-agent probe %s` finds a reader's protocol and speed.", r.Address)
}

// waitsForButton is false for a fixed reader even if it is set not to scan, since it could not show a tag otherwise.
func waitsForButton(r config.Reader) bool { return r.Protocol.Handheld && !r.Inventory }

func describeDevice(d event.Device) string {
	return fmt.Sprintf("model %s, serial %s, firmware %s", cmp.Or(d.Model, "unknown"), cmp.Or(d.Serial, "unknown"), cmp.Or(d.Firmware, "unknown"))
}

func (d *doctor) awaitTag(v *visit, r config.Reader) {
	if d.Wait == 0 {
		d.say(skipped, "No tag was asked for.")
		return
	}
	what := "a tag"
	if r.Protocol.Handheld {
		what = "a tag or, if it reads barcodes, a retail barcode"
	}
	how := "hold it there"
	if waitsForButton(r) {
		how = "press the button"
	}
	fmt.Fprintf(d.Out, "        Within %s, show it %s, and %s.\n", d.Wait, what, how)
	began := time.Now()
	select {
	case read := <-v.read:
		d.say(passed, "It read %s. Check that this is what you showed it.", read)
		select {
		case <-time.After(max(afterRead, leastScan-time.Since(began))):
		case <-v.ended:
		}
	case <-time.After(d.Wait):
		d.say(warned, "It read nothing in %s. If you showed it a tag, check the antenna, the power and the kind of tag.", d.Wait)
	case <-v.ended:
	}
}

// runCommands runs every read-level command that needs no argument. No result is shown, since one may be a PIN.
func (d *doctor) runCommands(v *visit, p *readers.Protocol) {
	var worked int
	var refused []string
	for _, command := range p.Commands {
		call, err := command.Prepare(nil)
		if err != nil || call.Level != readers.Read {
			continue
		}
		switch err := v.run(call); {
		case errors.Is(err, errEnded):
			return
		case err == nil, readers.AsError(err).Code == readers.TagNotFound:
			worked++
		case readers.AsError(err).Code == readers.Unsupported, readers.AsError(err).DeviceCode != nil:
			refused = append(refused, command.Name)
		default:
			d.say(warned, "The command %s failed: %v", command.Name, err)
		}
	}
	d.say(passed, "Commands that only read were answered: %d.", worked)
	if refused != nil {
		d.say(skipped, "It refused %s, as a model does that lacks them or has nothing to give.", strings.Join(refused, ", "))
	}
}

var errEnded = errors.New("the connection has ended")

func (v *visit) run(call readers.Call) error {
	outcome := make(chan error, 1)
	select {
	case v.jobs <- readers.Job{Call: call, Allow: readers.Read, Done: func(_ any, err error) { outcome <- err }}:
		return <-outcome
	case <-v.ended:
		return errEnded
	}
}

// judge gives a verdict on each of the driver's assumptions. The connection has ended.
func (d *doctor) judge(e *examiner, r config.Reader) {
	if e.frameErrors > 0 {
		d.say(warned, "%d pieces of input had to be skipped. Check the cable, the speed, and that no other program has the port.", e.frameErrors)
	}
	for _, a := range r.Protocol.Assumptions {
		switch f, found := e.findings[a]; {
		case !found:
			d.say(skipped, "Not seen either way: %s", a.Text)
		case f.Setting != "" && d.follows(r, f.Setting):
			d.say(passed, "Contradicted, and allowed for by %s: %s", f.Setting, a.Text)
		case f.Setting != "":
			d.say(failed, "Contradicted: %s Seen: %s. In [readers.%s], set %s", a.Text, sentence(f.Evidence), r.Name, f.Setting)
		case f.Holds:
			d.say(passed, "Confirmed: %s Seen: %s.", a.Text, sentence(f.Evidence))
		default:
			d.say(warned, "Contradicted: %s Seen: %s.", a.Text, sentence(f.Evidence))
		}
	}
}

func sentence(evidence string) string { return strings.TrimSuffix(evidence, ".") }
