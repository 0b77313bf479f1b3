package bluebox

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/blueboxsim"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

type (
	rig   = drivertest.Rig
	setup = blueboxsim.Setup
)

// The first tag is the one in the manual's examples.
const (
	manualTag  = "E200408067100151253014E7"
	manualCode = "3000" + manualTag + "5466"
)

var subject = drivertest.Subject{
	Protocol:   Protocol,
	NewDevice:  func() sim.Device { return blueboxsim.New() },
	NewTag:     func(n int) *sim.Tag { return sim.NewGen2(append(testenv.Bytes(manualTag)[:11], byte(0xE7+n))) },
	Essentials: []string{"34", "36", "39", "06", "07", "18"},
	Store:      func(d sim.Device, id []byte) { d.(*blueboxsim.Reader).Store(id) },
	Preset:     drivertest.Preset{Command: "set_radio", Args: `{"power_dbm":10}`},
}

func reader(r *rig) *blueboxsim.Reader { return r.Device.(*blueboxsim.Reader) }

// arrive connects, and then brings the tag into the field.
func arrive(r *rig, s setup) event.Event {
	r.Helper()
	reader(r).Configure(s)
	r.Connect()
	r.Device.Field().Add(r.Tag)
	return r.AwaitRead(r.Tag.ID())
}

// sent counts the requests with this code since the last look.
func sent(r *rig, c code) int {
	return len(slices.DeleteFunc(r.Sent(), func(m []byte) bool { return code(m[2]) != c }))
}

func TestConformance(t *testing.T) { subject.Conformance(t) }

func TestModes(t *testing.T) {
	for _, c := range []struct {
		mode   string
		setup  setup
		floods bool
	}{
		{"auto", setup{}, false},
		{"auto", setup{Spontaneous: true}, false},
		{"auto", setup{OnDemand: true}, true},
		{"queue", setup{}, false},
		{"spontaneous", setup{Spontaneous: true}, false},
		{"spontaneous", setup{Spontaneous: true, Refuses: []byte{0x06}}, false},
		{"buffer", setup{}, true},
		{"buffer", setup{OnDemand: true}, true},
		{"inventory", setup{OnDemand: true}, true},
	} {
		name := fmt.Sprintf("%s, on demand %t, spontaneous %t", c.mode, c.setup.OnDemand, c.setup.Spontaneous)
		subject.Run(t, name, func(r *rig) {
			r.Configure(`{"mode":"` + c.mode + `"}`)
			r.Settings.Refresh = time.Second
			read := arrive(r, c.setup)
			time.Sleep(20 * time.Second)
			r.CheckRefresh()
			if n := len(r.Reads(r.Tag.ID())); c.floods && n < 75 || !c.floods && n != 1 || read.Stored || read.Tag.PC.String() != "3000" {
				r.Errorf("%d reads, the first %+v", n, read)
			}
			r.Do("stop_inventory", "{}")
			r.Forget()
			if time.Sleep(5 * time.Second); r.Recorded().Sightings != nil || r.Recorded().FrameErrors != nil || r.Ended() {
				r.Errorf("after stopping: %+v", r.Recorded())
			}
		})
	}
	all := setup{Type: true, RSSI: true, MaxRSSI: true, Antenna: true, Gate: true, Time: true, Count: true}
	for mode, want := range map[string]string{
		"queue":     `"antenna":1,"signal":{"q":11,"i":12},"direction":"2-to-1"}`,
		"buffer":    `"signal":{"q":13,"i":14,"first_q":11,"first_i":12,"max_q":15,"max_i":16},"direction":"2-to-1","extra":{"read_count":`,
		"inventory": `"antenna":1,"signal":{"q":11,"i":12}}`,
	} {
		subject.Run(t, mode+" with every field", func(r *rig) {
			r.Configure(`{"mode":"` + mode + `","fields":["type","rssi","max_rssi","antenna","direction","time","count"]}`)
			read := arrive(r, all)
			if got := read.AppendJSON(nil); !bytes.Contains(got, []byte(want)) || read.DeviceTime.IsZero() != (mode == "inventory") {
				r.Errorf("got %s", got)
			}
		})
	}
}

func TestConversation(t *testing.T) {
	subject.Run(t, "publishes the inputs and their changes, and polls the temperature", func(r *rig) {
		reader(r).SetInput(1, true)
		r.Connect()
		reader(r).SetInput(2, true)
		time.Sleep(5 * time.Second)
		changes := r.Events(event.ReaderInputs)
		if len(changes) != 2 || fmt.Sprint(*changes[0].Inputs, *changes[1].Inputs) != "{[1] [2]} {[1 2] []}" ||
			!slices.Equal(r.Recorded().Celsius, []float64{37}) {
			r.Errorf("got %+v", r.Recorded())
		}
	})
	subject.Run(t, "polls an idle reader five times a second", func(r *rig) {
		r.Connect()
		time.Sleep(100 * time.Millisecond)
		r.Sent()
		time.Sleep(10 * time.Second)
		if n := len(r.Sent()); n != 50 {
			r.Errorf("%d requests", n)
		}
	})
	subject.Run(t, "stops a stopped reader again after it restarts", func(r *rig) {
		r.Connect()
		r.Do("stop_inventory", "{}")
		r.Device.Restart()
		if time.Sleep(5 * time.Second); r.Device.Scanning() || r.Ended() {
			r.Errorf("scanning: %t, ended: %t", r.Device.Scanning(), r.Ended())
		}
	})
	subject.Run(t, "leaves the RF alone with inventory off, and takes what comes", func(r *rig) {
		r.Settings.Inventory = false
		arrive(r, setup{})
		r.Do("read_tag", `{"tag":"`+manualTag+`","length":2}`)
		if err := r.Stop(); err != nil || slices.ContainsFunc(r.Sent(), func(m []byte) bool { return m[2]&^1 == 0x38 }) {
			r.Errorf("the RF was switched, or %v", err)
		}
	})
	for name, s := range map[string]setup{"refuses": {Refuses: []byte{0x2A, 0x3A, 0x29, 0}}, "ignores": {Ignores: []byte{0x2A, 0x3A, 0x29, 0}}} {
		subject.Run(t, "stays online with a model that "+name+" what is optional", func(r *rig) {
			r.Configure(`{"records":true}`)
			arrive(r, s)
			if time.Sleep(2 * time.Minute); r.Ended() {
				r.Error(r.Stop())
			}
		})
	}
	subject.Run(t, "says why a mode does not work", func(r *rig) {
		r.Configure(`{"mode":"inventory"}`)
		r.Connect()
		reader(r).Configure(setup{Refuses: []byte{0x18}})
		if r.Until("the end", r.Ended); !refused(r.Stop()) {
			r.Errorf("ended with %v", r.Stop())
		}
	})
	subject.Run(t, "keeps the clock set in its zone", func(r *rig) {
		r.Settings.Zone = time.FixedZone("", 3600)
		r.Connect()
		time.Sleep(61 * time.Minute)
		settings := slices.DeleteFunc(r.Sent(), func(m []byte) bool { return code(m[2]) != writeClock })
		if got := fmt.Sprintf("%X", settings); got != "[08002920260301103000 08002920260301113000]" {
			r.Errorf("sent %s", got)
		}
	})
	subject.Run(t, "follows a reader that is pushed off its address", func(r *rig) {
		arrive(r, setup{})
		reader(r).Intrude(235)
		next := subject.NewTag(1)
		r.Device.Field().Add(next)
		if r.AwaitRead(next.ID()); reader(r).Address() == 235 || r.Ended() {
			r.Errorf("the reader is at %d; ended: %t", reader(r).Address(), r.Ended())
		}
	})
	subject.Run(t, "shares a bus with another reader and an engine", func(r *rig) {
		ctx, cancel := context.WithCancel(r.Context())
		var serving sync.WaitGroup
		defer serving.Wait()
		defer cancel()
		dialer := link.Dialer{Log: r.Settings.Log, Port: r.Port.Dial}
		devices, sinks := []*blueboxsim.Reader{reader(r), reader(r).Add(236)}, make([]drivertest.Sink, 2)
		for i, d := range devices {
			l, err := dialer.Open(ctx, link.Endpoint{Address: link.DeviceAddress(Protocol, "/dev/sim"), Bitrate: 250000, Node: d.Address(), Source: 0x14})
			if err != nil {
				r.Fatal(err)
			}
			serving.Go(func() {
				defer l.Close()
				if err := readers.Serve(ctx, Protocol, r.Settings, l, &sinks[i], nil); err != nil {
					r.Error(err)
				}
			})
		}
		time.Sleep(time.Second)
		for i, d := range devices {
			d.Configure(setup{Spontaneous: true})
			d.Field().Add(subject.NewTag(i))
			d.Chatter(subject.NewTag(9).ID())
		}
		time.Sleep(5 * time.Second)
		for i := range sinks {
			if got := sinks[i].Recorded(); len(got.Events) != 2 || !bytes.Equal(got.Events[1].Tag.ID, subject.NewTag(i).ID()) || got.FrameErrors != nil {
				r.Errorf("reader %d: %+v", i, got)
			}
		}
	})
}

func TestVisit(t *testing.T) {
	subject.Run(t, "reads every tag, and leaves the queue and the RF", func(r *rig) {
		r.Settings.Visit = true
		reader(r).Store(subject.NewTag(2).ID())
		r.Device.Field().Add(r.Tag, subject.NewTag(1))
		r.Connect()
		r.AwaitRead(r.Tag.ID())
		r.AwaitRead(subject.NewTag(1).ID())
		if err := r.Stop(); err != nil || reader(r).Released() != nil || !r.Device.Scanning() {
			r.Errorf("stopped with %v, released %X; scanning: %t", err, reader(r).Released(), r.Device.Scanning())
		}
	})
}
