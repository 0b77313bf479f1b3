package link_test

import (
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/readers"
)

// echoing is a device behind an adapter that sends the host's bytes back.
type echoing struct {
	sim.Device
	absent bool
}

func (e echoing) Serve(conn io.ReadWriter) {
	if e.absent {
		_, _ = io.Copy(conn, conn) // until the host leaves
		return
	}
	e.Device.Serve(struct {
		io.Reader
		io.Writer
	}{io.TeeReader(conn, conn), conn})
}

func TestAnEchoIsNamed(t *testing.T) {
	for _, p := range protocols.All {
		address := link.DeviceAddress(p, "/dev/ttyUSB0")
		if !p.Takes(address.Kind) || p.Passive {
			continue
		}
		for name, c := range map[string]struct {
			absent bool
			wire   sim.Fault
		}{"no device": {true, sim.Healthy}, "no device, bytewise": {true, sim.Split}, "a device": {false, sim.Healthy}} {
			t.Run(p.Name+" with "+name, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					port := sim.NewPort(echoing{protocols.Simulator(p).New(), c.absent})
					t.Cleanup(port.Unplug)
					port.SetFault(c.wire)
					d := newDialer()
					d.Port = port.Dial
					s := serve(t, d, endpoint(t, p, address.String()))
					select {
					case <-s.ended:
						mentions(t, s.err, "echoes what is sent")
						if s.isOnline() {
							t.Error("it was online")
						}
					case <-time.After(time.Minute):
						if c.absent || !s.isOnline() || p.Takes(readers.Serial) {
							t.Error("the echo went unnoticed")
						}
					}
				})
			})
		}
	}
}
