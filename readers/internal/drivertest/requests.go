package drivertest

import (
	"cmp"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

const (
	sampleInterval = 250 * time.Millisecond
	blindLimit     = 15 * time.Second // for which a reader may be shown as scanning while it reads nothing
	readLimit      = 40 * time.Second // for a reader to come online and read a tag
	storedScans    = 3
)

// Hook decides how the device reacts to requests.
func (r *Rig) Hook() *sim.Hook { return r.Device.Hook() }

// phases are the life of a connection. Stored scans are uploaded during the first two.
var phases = []struct {
	name string
	run  func(*trial)
}{
	{"set-up", (*trial).connect},
	{"polling", (*trial).poll},
	{"a command", (*trial).command},
	{"shutdown", (*trial).shutDown},
}

// Requests finds out which requests the driver sends in each phase of a connection. It then has the device
// refuse, ignore and delay each of them: once, and from then on. Conformance includes it; call it
// directly for a Subject that is prepared to work in another mode.
func (s Subject) Requests(t *testing.T) {
	sent := make([][]string, len(phases))
	s.Run(t, "answered", func(r *Rig) {
		copy(sent, (&trial{Rig: r}).run())
		if len(sent[0]) == 0 {
			r.Error("the simulator passes no request to its hook")
		}
	})
	for phase, requests := range sent {
		for _, request := range requests {
			for _, reaction := range []sim.Reaction{sim.Refuse, sim.Ignore, sim.Delay} {
				rule := sim.Rule{Request: request, Reaction: reaction, Lateness: cmp.Or(s.Lateness, 3*time.Second)}
				s.try(t, phase, rule, "from")
				rule.Once = true
				s.try(t, phase, rule, "once in")
			}
		}
	}
}

func (s Subject) try(t *testing.T, phase int, rule sim.Rule, when string) {
	s.Run(t, fmt.Sprintf("%s %s %s %s", rule.Request, rule.Reaction, when, phases[phase].name), func(r *Rig) {
		essential := slices.Contains(s.Essentials, rule.Request)
		x := &trial{Rig: r, mayDrop: essential, mayNotRead: essential && !rule.Once, rule: rule, from: phase}
		x.run()
	})
}

// trial takes a rig through the phases, and connects again as the agent would.
type trial struct {
	*Rig
	rule       sim.Rule
	from       int  // the phase at whose start the rule is set
	mayDrop    bool // the connection may end
	mayNotRead bool
	scanned    bool // before the first connection
	tags       int  // shown so far
}

// run returns the requests of each phase.
func (x *trial) run() (sent [][]string) {
	x.Settings.Refresh = time.Second
	x.scanned = x.Device.Scanning()
	stored := x.storeScans()
	for i, phase := range phases {
		if i == x.from {
			x.Hook().Set(x.rule)
		}
		phase.run(x)
		sent = append(sent, x.Hook().Requests())
	}
	x.Hook().Set()
	x.awaitStored(stored)
	return sent
}

func (r *Rig) storeScans() (ids [][]byte) {
	for n := 0; r.subject.Store != nil && n < storedScans; n++ {
		ids = append(ids, r.subject.NewTag(20+n).ID())
		r.subject.Store(r.Device, ids[n])
	}
	return ids
}

// awaitStored fails unless each scan has been published, or is on the next connection.
func (r *Rig) awaitStored(ids [][]byte) {
	r.Helper()
	unread := func(id []byte) bool { return r.Reads(id) == nil }
	r.Until("the stored scans, which are lost", func() bool {
		if !slices.ContainsFunc(ids, unread) {
			return true
		}
		if r.Ended() {
			time.Sleep(time.Second)
			r.Start()
		}
		return false
	})
}

func (x *trial) connect() {
	x.Start()
	x.showTag()
}

// poll leaves the field empty, so that the link goes quiet too.
func (x *trial) poll() {
	x.Device.Field().Remove(x.Tag)
	for began := time.Now(); time.Since(began) < 2*blindLimit; {
		x.pass(2 * time.Second)
	}
	x.showTag()
}

// command runs one that pauses inventory. It may fail, but it must not give a wrong result.
func (x *trial) command() {
	const content = "ABCD"
	if err := x.Tag.Write(sim.User, 0, []byte(content), nil); err != nil {
		x.Fatal(err)
	}
	call, err := x.Prepare("read_tag", x.span(0, len(content)))
	if err != nil {
		x.Fatal(err)
	}
	if result, err := x.call(call); err == nil && !strings.Contains(x.json(result), fmt.Sprintf("%X", content)) {
		x.Errorf("read_tag gave %s", x.json(result))
	}
	x.showTag()
	x.pass(2 * time.Second)
}

func (x *trial) shutDown() {
	began, online := time.Now(), x.Recorded().Watching
	err := x.Stop()
	if took := time.Since(began); took > 2*stopLimit {
		x.Errorf("shutting down took %s", took)
	}
	if online && err == nil && x.Device.Scanning() != x.scanned {
		x.Errorf("the shutdown reported no error; scanning: %t", x.Device.Scanning())
	}
}

// showTag brings a new tag into the field, and waits for its read.
func (x *trial) showTag() {
	x.Device.Field().Remove(x.Tag)
	x.tags++
	x.Tag = x.subject.NewTag(x.tags)
	x.Device.Field().Add(x.Tag)
	began, honestAt := time.Now(), time.Now()
	for x.Reads(x.Tag.ID()) == nil {
		if !x.Recorded().Watching {
			honestAt = time.Now()
		}
		switch {
		case time.Since(honestAt) > blindLimit:
			x.Fatalf("the reader was shown as scanning for %s, and did not read tag %d", blindLimit, x.tags)
		case x.mayNotRead && time.Since(began) > blindLimit+time.Second:
			return
		case time.Since(began) > readLimit:
			x.Fatalf("tag %d was not read (the conversation ended with %v)", x.tags, x.Stop())
		}
		x.pass(sampleInterval)
	}
}

// pass lets time pass, and connects again if the connection has ended and was allowed to.
func (x *trial) pass(d time.Duration) {
	if x.Ended() {
		if !x.mayDrop {
			x.Fatalf("the connection ended, although the request is not essential: %v", x.Stop())
		}
		time.Sleep(2 * time.Second)
		x.Start()
	}
	time.Sleep(d)
}

// checkPage compares Essentials with the first column of the table under "Essential requests".
func (s Subject) checkPage(t *testing.T) {
	path := "../../docs/readers/" + s.Protocol.Name + ".md"
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	_, section, found := strings.Cut(string(page), "# Essential requests")
	section, _, _ = strings.Cut(section, "\n#")
	var listed []string
	for _, row := range regexp.MustCompile("(?m)^\\| `([^`]+)`").FindAllStringSubmatch(section, -1) {
		listed = append(listed, row[1])
	}
	if !found || !slices.Equal(slices.Sorted(slices.Values(listed)), slices.Sorted(slices.Values(s.Essentials))) {
		t.Errorf(`%s lists %q under "Essential requests", want %q`, path, listed, s.Essentials)
	}
}
