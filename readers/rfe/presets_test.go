package rfe

import (
	"slices"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/rfesim"
	"github.com/rfid-agent/rfid-agent/internal/link/trace"
)

// These are rules of the core that need real commands to show.
func TestPresets(t *testing.T) {
	failure := func(r *rig) string {
		r.Start()
		r.Until("the end", r.Ended)
		if r.Connects() > 0 {
			r.Error("the reader came online")
		}
		return r.Stop().Error()
	}
	for _, reaction := range []sim.Reaction{sim.Refuse, sim.Ignore} {
		subject.Run(t, "one that is "+reaction.String()+" is named", func(r *rig) {
			r.AddPreset("set_attenuation", `{"attenuation_db":6}`)
			r.Hook().Set(sim.Rule{Request: "02-81", Reaction: reaction})
			if got := failure(r); !strings.Contains(got, "set_attenuation failed") || r.Device.Scanning() {
				r.Errorf("ended with %q; scanning: %t", got, r.Device.Scanning())
			}
		})
	}
	subject.Run(t, "a reader that will not stop is named too", func(r *rig) {
		r.Hook().Set(sim.Rule{Request: "50-02 stop", Reaction: sim.Refuse})
		present(r, rfesim.Quirks{})
		_ = r.Stop() // it cannot go well
		r.AddPreset("set_attenuation", `{"attenuation_db":99}`)
		r.Start()
		r.Until("the end", r.Ended)
		if got := r.Stop().Error(); !strings.Contains(got, "set_attenuation failed") || !strings.Contains(got, "may still scan") {
			r.Errorf("ended with %q", got)
		}
	})
	subject.Run(t, "one that disconnects is not run", func(r *rig) {
		r.AddPreset("reboot", "{}")
		if got := failure(r); !strings.Contains(got, "take it out") || count(r.Sent(), reboot) > 0 {
			r.Errorf("ended with %q", got)
		}
	})
	subject.Run(t, "start_inventory waits for the last", func(r *rig) {
		r.Settings.Inventory = false
		r.AddPreset("start_inventory", "{}")
		r.AddPreset("set_gpio_direction", `{"outputs":[1]}`)
		r.AddPreset("set_attenuation", `{"attenuation_db":6}`)
		present(r, rfesim.Quirks{})
		sent := r.Sent()
		started := slices.IndexFunc(sent, func(f []byte) bool { return slices.Equal(f, encode(inventoryCyclic, []byte{1})) })
		if count(sent[:started], setAttenuation) != 1 || count(sent, setGPIODirection) != 1 {
			r.Errorf("sent %X", sent)
		}
	})
	subject.Run(t, "a password stays out of the trace", func(r *rig) {
		var log strings.Builder
		r.Trace = trace.NewWriter(&log)
		r.Configure(`{"pc_prefix":"never"}`)
		r.AddPreset("read_tag", `{"tag":"`+manualTag+`","length":2,"password":"C0FFEE11"}`)
		failure(r)
		if err := r.Trace.Close(); err != nil || strings.Contains(log.String(), "C0FFEE") || !strings.Contains(log.String(), "****") {
			r.Errorf("the trace (%v) is\n%s", err, &log)
		}
	})
}
