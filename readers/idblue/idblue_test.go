package idblue

import (
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/sim"
	"github.com/rfid-agent/rfid-agent/internal/sim/idbluesim"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

var subject = drivertest.Subject{
	Protocol:  Protocol,
	NewDevice: func() sim.Device { return idbluesim.New() },
	NewTag:    func(n int) *sim.Tag { return sim.NewHF([]byte{0xE0, 0, 0, 0x07, 0, 0, 0x01, 0x99 + byte(n)}, 256) },
}

func TestConformance(t *testing.T) { subject.Conformance(t) }
