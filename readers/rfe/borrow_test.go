package rfe

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/rfesim"
	"github.com/rfid-agent/rfid-agent/internal/loans"
)

// away loses the link for a while.
func away(r *rig, d time.Duration) {
	r.Port.Unplug()
	r.Until("the link to be given up", r.Ended)
	time.Sleep(d)
	if err := r.Port.Plug(); err != nil {
		r.Fatal(err)
	}
	r.Connect()
}

func TestPulse(t *testing.T) {
	run := func(name string, test func(*rig)) {
		subject.Run(t, name, func(r *rig) {
			r.Connect()
			r.Do("set_output", `{"output":1,"on":true,"duration":"10s"}`)
			test(r)
		})
	}
	expect := func(r *rig, after time.Duration, high bool) {
		r.Helper()
		if time.Sleep(after); reader(r).High(1) != high || r.Ended() {
			r.Errorf("high: %t; ended: %t", !high, r.Ended())
		}
	}
	run("ends on connecting, if it is overdue", func(r *rig) {
		away(r, time.Minute)
		expect(r, 0, false)
	})
	run("ends on time after a short loss of the link", func(r *rig) {
		away(r, time.Second)
		expect(r, 8*time.Second, true)
		expect(r, 1100*time.Millisecond, false)
	})
	run("ends before an on_connect that fails", func(r *rig) {
		r.Port.Unplug()
		r.Until("the link to be given up", r.Ended)
		time.Sleep(time.Minute)
		r.AddPreset("set_attenuation", `{"attenuation_db":99}`)
		_ = r.Port.Plug() // it has no socket that could fail
		r.Start()
		if r.Until("the end", r.Ended); reader(r).High(1) {
			r.Error("the output is on")
		}
	})
	run("is made longer by another", func(r *rig) {
		time.Sleep(5 * time.Second)
		r.Do("set_output", `{"output":1,"on":true,"duration":"10s"}`)
		expect(r, 9*time.Second, true)
		expect(r, 1100*time.Millisecond, false)
	})
	run("gives way to a lasting level", func(r *rig) {
		r.Do("set_output", `{"output":1,"on":true}`)
		away(r, time.Minute)
		expect(r, time.Minute, true)
	})
	for _, reaction := range []sim.Reaction{sim.Refuse, sim.Ignore} {
		run("ends although that was "+reaction.String()+" for a while", func(r *rig) {
			r.Hook().Set(sim.Rule{Request: "05-06", Reaction: reaction})
			expect(r, time.Minute, true)
			r.Hook().Set()
			expect(r, 4*time.Second, false)
		})
	}
}

func TestAnotherDeviceAtTheAddress(t *testing.T) {
	subject.Run(t, "gets nothing back, and the first one's loans are kept", func(r *rig) {
		theirs := loans.Loan{Serial: "99-99-99-99", Setting: "output 1", Own: event.Hex{0}, Ours: []event.Hex{{1}}}
		r.Settings.Loans.Put([]loans.Loan{theirs})
		present(r, rfesim.Quirks{})
		err := r.Stop()
		if left := r.Settings.Loans.Loans(); err != nil || count(r.Sent(), lowerPins) > 0 || len(left) != 1 || left[0].Serial != theirs.Serial {
			r.Errorf("stopped with %v, and left %v", err, left)
		}
	})
}

func TestInterruptionsOnTheSecondAntenna(t *testing.T) {
	second := subject
	second.SetUp = func(r *rig) {
		reader(r).Place(r.Tag, 2)
		r.Connect()
		r.Do("set_antenna_sequence", `{"sequence":[{"antenna":1,"time_ms":100},{"antenna":2,"time_ms":100}]}`)
		_ = r.Stop() // the state is compared only from here on
		r.Sent()
	}
	second.Interruptions(t)
}

func TestPresetsRunOnce(t *testing.T) {
	for edition, quirks := range editions {
		subject.Run(t, "on the "+edition+" edition", func(r *rig) {
			reader(r).SetQuirks(quirks)
			r.AddPreset("set_attenuation", `{"attenuation_db":6}`)
			r.Connect()
			r.Do("set_attenuation", `{"attenuation_db":3}`)
			r.Do("raw", `{"data":"0101"}`)
			time.Sleep(time.Minute)
			reader(r).Stall(false)
			time.Sleep(time.Minute)
			if n := count(r.Sent(), setAttenuation); n != 2 || !r.Device.Scanning() {
				r.Errorf("the attenuation was set %d times; scanning: %t", n, r.Device.Scanning())
			}
		})
	}
}

func TestInputs(t *testing.T) {
	expect := func(r *rig, want ...string) {
		r.Helper()
		time.Sleep(3 * inputsInterval)
		var got []string
		for _, e := range r.Events(event.ReaderInputs) {
			got = append(got, fmt.Sprint(e.Inputs.High, e.Inputs.Low))
		}
		if r.Forget(); !slices.Equal(got, want) {
			r.Errorf("published %q, want %q", got, want)
		}
	}
	const one, two = "[12] [13 14 15]", "[12 13] [14 15]"
	subject.Run(t, "are published on every connection, and when they change", func(r *rig) {
		reader(r).SetInput(12, true)
		r.Connect()
		r.Do("set_output", `{"output":1,"on":true}`)
		expect(r, one)
		away(r, time.Second)
		reader(r).SetInput(13, true)
		expect(r, one, two)
	})
	subject.Run(t, "are put right after a lost report", func(r *rig) {
		r.Connect()
		r.Forget()
		r.Port.Corrupt()
		reader(r).SetInput(12, true)
		expect(r, one)
	})
	for _, request := range []string{"05-01", "05-02", "05-04"} {
		subject.Run(t, "hold no output after "+request+" was missed", func(r *rig) {
			r.Hook().Set(sim.Rule{Request: request, Reaction: sim.Ignore, Once: true})
			r.Connect()
			r.Do("set_output", `{"output":1,"on":true}`)
			reader(r).SetInput(12, true)
			expect(r, one)
		})
	}
}
