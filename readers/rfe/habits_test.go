package rfe

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/rfesim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
)

// count returns how many of the frames have this code.
func count(frames [][]byte, c code) int {
	return len(slices.DeleteFunc(slices.Clone(frames), func(f []byte) bool {
		got, _ := decode(f)
		return got != c
	}))
}

var editions = map[string]rfesim.Quirks{
	"current": {QuietBoot: true},
	"old":     {QuietBoot: true, Old: true},
	"early":   {QuietBoot: true, Early: true},
}

func TestOlderReadersCopeWithRequests(t *testing.T) {
	old := subject
	old.Prepare = func(r *rig) { reader(r).SetQuirks(editions["old"]) }
	old.Requests(t)
}

func TestScanningStops(t *testing.T) {
	for edition, quirks := range editions {
		for _, announce := range []bool{false, true} {
			subject.Run(t, fmt.Sprintf("on the %s edition, announced: %t", edition, announce), func(r *rig) {
				present(r, quirks)
				for pause := range 8 {
					time.Sleep(time.Duration(pause) * 700 * time.Millisecond)
					reader(r).Stall(announce)
					began := time.Now()
					r.Until("the inventory", r.Device.Scanning)
					if took := time.Since(began); took > 15*time.Second || r.Ended() {
						r.Fatalf("took %s; ended: %t", took, r.Ended())
					}
				}
			})
		}
		subject.Run(t, "and the presets come first after a quiet restart of the "+edition+" edition", func(r *rig) {
			r.AddPreset("set_attenuation", `{"attenuation_db":6}`)
			present(r, quirks)
			r.Device.Restart()
			r.Until("the inventory", r.Device.Scanning)
			if got := r.Do("get_attenuation", "{}"); got != `{"max_db":15,"attenuation_db":6}` {
				r.Errorf("scans with %s", got)
			}
		})
	}
}

func TestSteadiness(t *testing.T) {
	for name, prepare := range map[string]func(*rig){
		"an early edition":           func(r *rig) { reader(r).SetQuirks(editions["early"]) },
		"no hardware revision":       func(r *rig) { r.Hook().Set(sim.Rule{Request: "01-03", Reaction: sim.Refuse}) },
		"no answer about heartbeats": func(r *rig) { r.Hook().Set(sim.Rule{Request: "03-02", Reaction: sim.Ignore}) },
	} {
		subject.Run(t, name, func(r *rig) {
			prepare(r)
			r.Connect()
			time.Sleep(5 * time.Minute)
			r.Device.Field().Add(r.Tag)
			r.AwaitRead(r.Tag.ID())
			if n := count(r.Sent(), getSoftwareRevision); n != 1 || r.Ended() || r.Recorded().Devices[0].Serial == "" {
				r.Errorf("set up %d times as %+v; ended: %t", n, r.Recorded().Devices, r.Ended())
			}
		})
	}
	subject.Run(t, "a restart during the set-up", func(r *rig) {
		r.Device.Restart()
		r.AddPreset("set_attenuation", `{"attenuation_db":6}`)
		present(r, rfesim.Quirks{})
	})
}

func TestAntennas(t *testing.T) {
	const read = `{"tag":"` + manualTag + `","length":2}`
	seenOnSecond := func(r *rig, q rfesim.Quirks) {
		r.AddPreset("set_antenna_sequence", `{"sequence":[{"antenna":1,"time_ms":100},{"antenna":2,"time_ms":100}]}`)
		reader(r).Place(r.Tag, 2)
		present(r, q)
	}
	for name, quirks := range map[string]rfesim.Quirks{"bare": {}, "prefixed": {PCPrefix: true}} {
		subject.Run(t, "reaches a "+name+" id on the antenna that saw it", func(r *rig) {
			seenOnSecond(r, quirks)
			r.Do("write_tag", `{"tag":"`+manualTag+`","data":"CAFE"}`)
			if got := r.Do("read_tag", read) + r.Do("get_working_antenna", "{}"); got != `{"data":"CAFE"}{"antenna":1}` {
				r.Errorf("got %s", got)
			}
		})
	}
	subject.Run(t, "finds a tag that has moved to the working antenna", func(r *rig) {
		seenOnSecond(r, rfesim.Quirks{})
		r.Do("stop_inventory", "{}")
		reader(r).Place(r.Tag, 1)
		r.Do("read_tag", read)
	})
	subject.Run(t, "puts the working antenna back after a failure", func(r *rig) {
		seenOnSecond(r, rfesim.Quirks{})
		r.Hook().Set(sim.Rule{Request: "50-03", Reaction: sim.Ignore})
		r.Refused("read_tag", read, readers.Timeout)
		if got := r.Do("get_working_antenna", "{}"); got != `{"antenna":1}` {
			r.Errorf("got %s", got)
		}
	})
}

func TestSightingsAreBounded(t *testing.T) {
	s := newSightings()
	id := func(n int) []byte { return fmt.Append(nil, n) }
	const total = 5*recentTags + 1
	for n := range total {
		s.note(id(n), 2)
	}
	_, first := s.find(id(0))
	if antenna, _ := s.find(id(total - recentTags)); antenna != 2 || first {
		t.Errorf("a recent tag is on antenna %d; the first is remembered: %t", antenna, first)
	}
}

func TestIDs(t *testing.T) {
	for name, id := range map[string]string{"the manual's tag": manualTag, "a GDTI": "2C74257BF460720000000190"} {
		subject.Run(t, "a single inventory gives "+name+" whole where only cyclic reads have the PC word", func(r *rig) {
			r.Configure(`{"pc_prefix":"always"}`)
			r.Tag = sim.NewGen2(testenv.Bytes(id))
			present(r, rfesim.Quirks{PCPrefix: true, BareRounds: true})
			if got := r.Do("inventory", "{}"); !strings.Contains(got, `"id":"`+id+`"`) {
				r.Errorf("got %s", got)
			}
			r.Do("read_tag", `{"tag":"`+id+`","length":2}`)
		})
	}
	subject.Run(t, "an XPC word is in the tag's name, but not in its id", func(r *rig) {
		r.Configure(`{"pc_prefix":"always"}`)
		r.Tag.SetXPC(0x00, 0x04)
		present(r, rfesim.Quirks{PCPrefix: true})
		r.Do("read_tag", `{"tag":"`+manualTag+`","length":2}`)
	})
	subject.Run(t, "with auto, a PC word and an XPC word stay in the id, and doctor advises always", func(r *rig) {
		r.Tag.SetXPC(0x00, 0x04)
		reader(r).SetQuirks(rfesim.Quirks{PCPrefix: true})
		r.Examination()
		if got := r.Advice("pc_prefix"); got != `pc_prefix = "always"` || r.Reads(testenv.Bytes("3A00 0004"+manualTag)) == nil {
			r.Errorf("the advice is %q, and the first read %+v", got, r.Await(event.TagRead).Tag)
		}
	})
	subject.Run(t, "an empty EPC is counted, and is no read", func(r *rig) {
		r.Configure(`{"pc_prefix":"always"}`)
		r.Connect()
		r.Port.Inject(example("52 46 45 01 9002 02 04 03 01 02 0000 04 cs"))
		r.Port.Inject(example("52 46 45 01 9002 02 02 03 01 00 04 cs"))
		time.Sleep(time.Second)
		want := []readers.FrameError{readers.Malformed, readers.Malformed}
		if r.Events(event.TagRead) != nil || !slices.Equal(r.Recorded().FrameErrors, want) {
			r.Errorf("got %+v", r.Recorded())
		}
	})
}

func TestPinDirections(t *testing.T) {
	const example633 = `{"outputs":[0,1,2,3,4,5,6,7,8,9,10]}`
	subject.Run(t, "fails if the reader takes the mask as the pins to change", func(r *rig) {
		present(r, rfesim.Quirks{TogglesPins: true})
		if err := r.Refused("set_gpio_direction", example633, readers.DeviceError); !strings.Contains(err.Message, "now [11]") {
			r.Errorf("got %v", err)
		}
	})
	subject.Run(t, "fails if they cannot be read back", func(r *rig) {
		r.Connect()
		r.Hook().Set(sim.Rule{Request: "05-02", Reaction: sim.Refuse})
		r.Refused("set_gpio_direction", example633, readers.Unsupported)
	})
	subject.Run(t, "takes the pins in any order", func(r *rig) {
		r.Connect()
		r.Do("set_gpio_direction", `{"outputs":[3,1,3]}`)
	})
}

func TestFindings(t *testing.T) {
	for _, c := range []struct {
		name, keys string
		quirks     rfesim.Quirks
		epc        []byte
		key, want  string
	}{
		{"bare ids", `{}`, rfesim.Quirks{}, nil, "pc_prefix", ""},
		{"prefixed ids", `{}`, rfesim.Quirks{PCPrefix: true}, nil, "pc_prefix", `pc_prefix = "always"`},
		{"prefixed ids, as set", `{"pc_prefix":"always"}`, rfesim.Quirks{PCPrefix: true}, nil, "pc_prefix", ""},
		{"prefixed cyclic reads", `{}`, rfesim.Quirks{PCPrefix: true, BareRounds: true}, nil, "pc_prefix", `pc_prefix = "always"`},
		{"a prefixed 80-bit id", `{}`, rfesim.Quirks{PCPrefix: true}, bytes.Repeat([]byte{0x77}, 10), "pc_prefix", `pc_prefix = "always"`},
		{"a bare id that looks prefixed", `{}`, rfesim.Quirks{}, bytes.Repeat([]byte{0x30}, 14), "pc_prefix", `pc_prefix = "never"`},
		{"bare ids, set otherwise", `{"pc_prefix":"always"}`, rfesim.Quirks{}, nil, "pc_prefix", `pc_prefix = "never"`},
		{"signal strength", `{}`, rfesim.Quirks{}, nil, "rssi", ""},
		{"no signal strength", `{}`, rfesim.Quirks{NoRSSI: true}, nil, "rssi", "rssi = false"},
		{"an echo that is taken", `{"heartbeat":"duplex"}`, rfesim.Quirks{}, nil, "heartbeat", ""},
		{"an echo that is not", `{"heartbeat":"duplex"}`, rfesim.Quirks{IgnoresEcho: true}, nil, "heartbeat", `heartbeat = "on"`},
	} {
		subject.Run(t, c.name, func(r *rig) {
			r.Configure(c.keys)
			reader(r).SetQuirks(c.quirks)
			if c.epc != nil {
				r.Tag = sim.NewGen2(c.epc)
			}
			r.Examination()
			if got := r.Advice(c.key); got != c.want {
				r.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}
