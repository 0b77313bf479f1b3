package probe

import (
	"testing"
	"testing/synctest"

	"github.com/rfid-agent/rfid-agent/internal/demo"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/m100sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/uhfreadersim"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/m100"
	"github.com/rfid-agent/rfid-agent/readers/uhfreader"
)

func TestOtherKindsOfAReaderAreFoundAndLeftAlone(t *testing.T) {
	module, pushing18, pushing288 := m100sim.New(), uhfreadersim.New(), uhfreadersim.New()
	module.SetQuirks(m100sim.Quirks{AA: true})
	pushing18.SetQuirks(uhfreadersim.Quirks{Is18: true})
	pushing18.SetMode(1)
	pushing288.SetMode(1)
	for device, p := range map[sim.Device]*readers.Protocol{module: m100.Protocol, pushing18: uhfreader.Protocol, pushing288: uhfreader.Protocol} {
		synctest.Test(t, func(t *testing.T) {
			device.Field().Add(sim.NewGen2(testenv.Bytes(demo.UHFTag)))
			port := sim.NewPort(device)
			defer port.Unplug()
			found, err := search(dialer(port.Dial), endpoint(p).Address, protocols.All...).Run(t.Context())
			if err != nil || found.Protocol != p || device.Changes() != 0 {
				t.Errorf("%s: found %+v (%v), and made %d changes", p.Name, found, err, device.Changes())
			}
		})
	}
}
