package bluebox

import (
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/sim"
	"github.com/rfid-agent/rfid-agent/internal/sim/blueboxsim"
	"github.com/rfid-agent/rfid-agent/internal/testenv"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

const manualTag = "E200408067100151253014E7"

var subject = drivertest.Subject{
	Protocol:  Protocol,
	NewDevice: func() sim.Device { return blueboxsim.New() },
	NewTag:    func(n int) *sim.Tag { return sim.NewGen2(append(testenv.Bytes(manualTag)[:11], byte(0xE7+n))) },
}

func TestConformance(t *testing.T) { subject.Conformance(t) }
