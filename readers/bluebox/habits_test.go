package bluebox

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/readers"
)

func TestPolledReadersCopeWithRequests(t *testing.T) {
	polled := subject
	polled.Store = nil
	polled.Prepare = func(r *rig) {
		r.Configure(`{"poll_interval":"1s"}`)
		reader(r).Configure(setup{OnDemand: true})
	}
	polled.Requests(t)
}

func TestRefusals(t *testing.T) {
	for request, s := range map[string]setup{"18": {OnDemand: true}, "36": {}, "06": {}, "07": {}} {
		subject.Run(t, "one NAK to "+request+" is tried again", func(r *rig) {
			arrive(r, s)
			r.Hook().Set(sim.Rule{Request: request, Reaction: sim.Refuse, Once: true})
			for n := 1; n <= 2; n++ {
				r.Device.Field().Add(subject.NewTag(n))
				r.AwaitRead(subject.NewTag(n).ID())
				time.Sleep(5 * time.Second)
			}
			if queued, _ := reader(r).Waiting(); queued != 0 || r.Ended() {
				r.Errorf("%d queued; ended: %t", queued, r.Ended())
			}
		})
	}
	subject.Run(t, "the queue is drained without the buffer", func(r *rig) {
		r.Settings.Refresh = time.Second
		reader(r).Configure(setup{Refuses: []byte{0x05}})
		scanned(r, 1, 2)
		r.Connect()
		expect(r, 0, 1, 2)
	})
	subject.Run(t, "one NAK to 05 does not disturb presence", func(r *rig) {
		r.Settings.Refresh = time.Second
		arrive(r, setup{})
		r.Hook().Set(sim.Rule{Request: "05", Reaction: sim.Refuse, Once: true})
		time.Sleep(time.Minute)
		r.CheckRefresh()
	})
}

func TestTagCodes(t *testing.T) {
	for mode, s := range map[string]setup{"queue": {Type: true}, "inventory": {OnDemand: true}} {
		subject.Run(t, "an XPC word is in the code, but not in the id, from the "+mode, func(r *rig) {
			r.Tag.SetXPC(0x00, 0x04)
			if tag := arrive(r, s).Tag; tag.ID.String() != manualTag || tag.PC.String() != "3A00" {
				r.Errorf("got %+v", tag)
			}
			r.Do("read_tag", `{"tag":"`+manualTag+`","length":2}`)
		})
		subject.Run(t, "an empty EPC is counted, and is no read, from the "+mode, func(r *rig) {
			reader(r).Configure(s)
			r.Connect()
			r.Forget()
			r.Device.Field().Add(sim.NewGen2(nil))
			expect(r, 0)
			if got := r.Recorded(); got.Events != nil || !slices.Contains(got.FrameErrors, readers.Malformed) {
				r.Errorf("got %+v", got)
			}
		})
	}
}

func TestReflectedPowerIsSigned(t *testing.T) {
	subject.Run(t, "I=FB Q=03 G=40", func(r *rig) {
		arrive(r, setup{Reflected: []byte{0xFB, 0x03, 0x40}})
		if got := r.Do("get_reflected_power", `{"frequency_khz":866900}`); got != `{"i":-5,"q":3,"g":64,"power_dbm":-20.8}` {
			r.Errorf("got %s", got)
		}
	})
}

func TestPresets(t *testing.T) {
	for _, c := range []struct{ command, args, query, want string }{
		{"set_radio", `{"power_dbm":10}`, "get_radio", `"power_dbm":10`},
		{"set_output", `{"output":2,"on":true}`, "get_status", `"output_2":true`},
	} {
		for _, inventory := range []bool{true, false} {
			subject.Run(t, fmt.Sprintf("%s comes back after a restart, inventory %t", c.command, inventory), func(r *rig) {
				r.Settings.Inventory = inventory
				r.AddPreset(c.command, c.args)
				arrive(r, setup{})
				time.Sleep(2 * time.Second)
				r.Device.Restart()
				time.Sleep(5 * time.Second)
				if got := r.Do(c.query, "{}"); !strings.Contains(got, c.want) || !r.Device.Scanning() {
					r.Errorf("got %s; scanning: %t", got, r.Device.Scanning())
				}
			})
		}
	}
	subject.Run(t, "a refusal stops a reader whose RF the config leaves alone", func(r *rig) {
		r.Settings.Inventory = false
		r.AddPreset("set_radio", `{"power_dbm":10}`)
		r.Hook().Set(sim.Rule{Request: "3F", Reaction: sim.Refuse})
		r.Start()
		r.Until("the end", r.Ended)
		if r.Device.Scanning() || !strings.Contains(r.Stop().Error(), "set_radio") {
			r.Errorf("ended with %v; scanning: %t", r.Stop(), r.Device.Scanning())
		}
	})
}

func TestModeFindings(t *testing.T) {
	for _, c := range []struct {
		mode  string
		setup setup
		want  string
	}{
		{"auto", setup{}, ""},
		{"auto", setup{OnDemand: true}, ""},
		{"auto", setup{WrongModeBit: true}, `mode = "queue"`},
		{"queue", setup{WrongModeBit: true}, ""},
		{"inventory", setup{OnDemand: true, WrongModeBit: true}, ""},
	} {
		subject.Run(t, fmt.Sprintf("%s, on demand %t, wrong bit %t", c.mode, c.setup.OnDemand, c.setup.WrongModeBit), func(r *rig) {
			r.Configure(`{"mode":"` + c.mode + `"}`)
			reader(r).Configure(c.setup)
			r.Examination()
			if got := r.Advice("mode"); got != c.want || r.Events(event.TagRead) == nil {
				r.Errorf("got %q, want %q; %d reads", got, c.want, len(r.Events(event.TagRead)))
			}
		})
	}
	subject.Run(t, "a reader that only seems to be in continuous mode", func(r *rig) {
		reader(r).Configure(setup{OnDemand: true, WrongModeBit: true})
		r.Examine = true
		r.Start()
		r.Until("the end", r.Ended)
		if got := r.Advice("mode"); got != `mode = "inventory"` || !strings.Contains(r.Stop().Error(), got) {
			r.Errorf("got %q, and ended with %v", got, r.Stop())
		}
	})
}

func TestFieldFindings(t *testing.T) {
	for c := range combination(1 << fieldCount) {
		s := setup{
			RSSI: c.has(rssiField), MaxRSSI: c.has(maxRSSIField), Antenna: c.has(antennaField),
			Gate: c.has(directionField), Time: c.has(timeField), Count: c.has(countField),
		}
		var names []string
		for field, name := range fieldNames {
			if c.has(field) {
				names = append(names, `"`+name+`"`)
			}
		}
		list := "[" + strings.Join(names, ", ") + "]"
		subject.Run(t, list, func(r *rig) {
			reader(r).Configure(s)
			r.Examination()
			inDoubt := slices.ContainsFunc(r.Reads(r.Tag.ID()), func(e event.Event) bool {
				return e.Extra != nil && e.Extra.Undecoded != nil
			})
			if got := r.Advice("fields"); inDoubt && got != "fields = "+list || !inDoubt && got != "" {
				r.Errorf("got %q; a read was left in doubt: %t", got, inDoubt)
			}
		})
	}
	subject.Run(t, "listed already", func(r *rig) {
		r.Configure(`{"fields":["type","antenna"]}`)
		reader(r).Configure(setup{Type: true, Antenna: true})
		r.Examination()
		if got := r.Advice("fields"); got != "" {
			r.Errorf("got %q", got)
		}
	})
}
