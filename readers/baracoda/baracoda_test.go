package baracoda

import (
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/sim"
	"github.com/rfid-agent/rfid-agent/internal/sim/baracodasim"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

var subject = drivertest.Subject{
	Protocol:  Protocol,
	NewDevice: func() sim.Device { return baracodasim.New() },
	NewTag:    func(n int) *sim.Tag { return sim.NewHF([]byte{0xE0, 4, 1, 0, 0x12, 0x34, 0x56, byte(n)}, 112) },
}

func TestConformance(t *testing.T) { subject.Conformance(t) }
