package rfe

import (
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/rfesim"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

func TestEncoding(t *testing.T) {
	subject.Encoding(t, drivertest.Abilities{Secure: `"mode":2,"space":1`})
}

func TestAWriteIsNotRepeatedOnAnotherAntenna(t *testing.T) {
	subject.Run(t, "after A0", func(r *rig) {
		r.AddPreset("set_antenna_sequence", `{"sequence":[{"antenna":2,"time_ms":100}]}`)
		present(r, rfesim.Quirks{})
		r.Tag.SetFlaw(sim.Flaw{StopsAfter: 1})
		r.Refused("write_tag", `{"tag":"`+manualTag+`","data":"CAFEF00D"}`, readers.TagNotFound)
		if got := r.Tag.Memory(sim.User)[:4]; string(got) != "\xCA\xFE\x00\x00" {
			r.Errorf("the tag holds %X", got)
		}
	})
}
