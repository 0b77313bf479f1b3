package rfe

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/rfesim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

type rig = drivertest.Rig

// The first tag is the one in the manual's examples.
const manualTag = "300833B2DDD9014035050000"

var subject = drivertest.Subject{
	Protocol:   Protocol,
	NewDevice:  func() sim.Device { return rfesim.New() },
	Essentials: []string{"01-01", "50-02 start"},
	NewTag:     func(n int) *sim.Tag { return sim.NewGen2(append(testenv.Bytes(manualTag)[:11], byte(n))) },
}

func reader(r *rig) *rfesim.Reader { return r.Device.(*rfesim.Reader) }

func present(r *rig, q rfesim.Quirks) {
	reader(r).SetQuirks(q)
	r.Device.Field().Add(r.Tag)
	r.Connect()
	r.AwaitRead(r.Tag.ID())
}

func TestConformance(t *testing.T) { subject.Conformance(t) }

func TestInterrupts(t *testing.T) {
	for _, c := range []struct {
		section, frame string
		want           event.Type
		holds          string
	}{
		{"6.53", "52 46 45 01 9002 02 10 03 01 0E 3000300833b23333014035050000 04 cs", event.TagRead, `"id":"300833B23333014035050000"`},
		{"6.54", "52 46 45 01 9003 02 01 03 00 04 cs", event.ReaderState, `"state":"idle"`},
		{"6.55", "52 46 45 01 9004 02 04 03 00 00 00 00 04 cs", event.ReaderFault, `"cleared":true`},
		{"6.55 with 8 bytes", "52 46 45 01 9004 02 08 03 0000000000000100 04 cs", event.ReaderFault, `"code":"0000000000000100"`},
		{"6.56", "52 46 45 01 9005 02 01 03 01 04 cs", event.ReaderRestarted, `"reader.restarted"`},
		{"6.57", "52 46 45 01 9006 02 04 03 01 0D4094 04 cs", event.ReaderNotification, `{"id":1,"data":"0D4094"}`},
		{"6.59", "52 46 45 01 9009 02 04 03 00 00 98 0F 04 cs", event.ReaderInputs, `{"high":[12,15],"low":[13,14]}`},
	} {
		subject.Run(t, c.section, func(r *rig) {
			r.Connect()
			r.Forget()
			r.Port.Inject(example(c.frame))
			if e := r.Await(c.want); !strings.Contains(string(e.AppendJSON(nil)), c.holds) {
				r.Errorf("got %s", e.AppendJSON(nil))
			}
		})
	}
}

func TestConversation(t *testing.T) {
	for name, quirks := range map[string]rfesim.Quirks{
		"with the interrupt": {}, "without the interrupt": {QuietBoot: true}, "on old firmware": {QuietBoot: true, Old: true},
	} {
		subject.Run(t, "recovers from a reboot "+name, func(r *rig) {
			present(r, quirks)
			r.Device.Restart()
			r.Forget()
			if time.Sleep(15 * time.Second); !r.Device.Scanning() || r.Ended() {
				r.Fatal("the inventory is not running")
			}
			if reads := r.Reads(r.Tag.ID()); reads[len(reads)-1].Signal.Raw == nil {
				r.Error("the reader was not set up again")
			}
		})
	}
	subject.Run(t, "keeps a read that was stuck behind noise when the link drops", func(r *rig) {
		r.Connect()
		r.Port.Inject(append(testenv.Bytes("52 46 45 01 9002 02 F0 03"), example("52 46 45 01 9002 02 04 03 01 02 ABCD 04 cs")...))
		time.Sleep(time.Millisecond)
		r.Port.Unplug()
		r.AwaitRead([]byte{0xAB, 0xCD})
	})
	subject.Run(t, "answers a duplex heartbeat", func(r *rig) {
		r.Configure(`{"heartbeat":"duplex"}`)
		r.Settings.Refresh = 200 * time.Millisecond
		present(r, rfesim.Quirks{})
		time.Sleep(time.Minute)
		r.CheckRefresh()
	})
	subject.Run(t, "refreshes a reader that reports once", func(r *rig) {
		r.Settings.Refresh = time.Second
		present(r, rfesim.Quirks{})
		r.Do("set_param", `{"address":3,"data":"01"}`)
		r.Forget()
		time.Sleep(time.Minute)
		if r.CheckRefresh(); len(r.Reads(r.Tag.ID())) > 61 {
			r.Errorf("%d reads", len(r.Reads(r.Tag.ID())))
		}
	})
	subject.Run(t, "addresses a tag with its PC word, and waits for pending results", func(r *rig) {
		present(r, rfesim.Quirks{PCPrefix: true, Pending: true})
		r.Do("write_tag", `{"tag":"`+manualTag+`","data":"CAFE"}`)
		r.Port.Inject(example("52 46 45 01 9008 02 05 03 77 00 02 DEAD 04 cs"))
		if got := r.Do("read_tag", `{"tag":"`+manualTag+`","length":2}`); got != `{"data":"CAFE"}` {
			r.Errorf("got %s", got)
		}
	})
	subject.Run(t, "gathers an inventory that spans packets", func(r *rig) {
		for n := range 8 {
			r.Device.Field().Add(subject.NewTag(n))
		}
		r.Settings.Inventory = false
		r.Connect()
		if got := r.Do("inventory", "{}"); strings.Count(got, `"id"`) != 8 || len(r.Events(event.TagRead)) != 8 {
			r.Errorf("got %s", got)
		}
	})
	subject.Run(t, "says how much was written", func(r *rig) {
		present(r, rfesim.Quirks{WritesToDepart: 1})
		err := r.Refused("write_tag", fmt.Sprintf(`{"tag":"%s","offset":1,"data":"%0598d"}`, manualTag, 0), readers.TagNotFound)
		if *err.Written != 127 || *err.DeviceCode != 0xA0 {
			r.Errorf("wrote %d, code %d", *err.Written, *err.DeviceCode)
		}
	})
	subject.Run(t, "names the tag's refusals", func(r *rig) {
		present(r, rfesim.Quirks{})
		r.Refused("read_tag", `{"tag":"`+manualTag+`","offset":600,"length":2}`, readers.OutOfRange)
		r.Refused("write_tag", `{"tag":"`+manualTag+`","bank":"tid","data":"0000"}`, readers.TagLocked)
		r.Refused("read_tag", `{"tag":"`+manualTag+`","length":2,"password":"00000001"}`, readers.WrongPassword)
		r.Level("write_tag", `{"tag":"AA","bank":"reserved","data":"00"}`, readers.Destructive)
		r.Level("read_multiple", `{"tag":"AA","parts":[{"length":2},{"bank":"reserved","length":4}]}`, readers.Destructive)
	})
	subject.Run(t, "ends a pulse at shutdown", func(r *rig) {
		r.Connect()
		r.Do("set_output", `{"output":1,"on":true,"duration":"60s"}`)
		if err := r.Stop(); err != nil || reader(r).High(1) {
			r.Errorf("stopped with %v, pin high: %t", err, reader(r).High(1))
		}
	})
}
