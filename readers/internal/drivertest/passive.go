package drivertest

import (
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/readers"
)

// PassiveConformance is Conformance for a protocol whose devices only send. It has the cases that ask nothing of a device.
func (s Subject) PassiveConformance(t *testing.T) {
	s.Run(t, "reads, and sends nothing", func(r *Rig) {
		r.present()
		time.Sleep(time.Minute)
		r.Do("get_info", "{}")
		if err := r.Stop(); err != nil || r.Sent() != nil || r.Recorded().FrameErrors != nil {
			r.Errorf("stopped with %v; sent %X; frame errors: %v", err, r.Sent(), r.Recorded().FrameErrors)
		}
	})
	s.Run(t, "stays online through an idle hour", idleHour)
	s.Run(t, "notices an unplugged port", unplugging)
	s.Run(t, "scans again after the device restarts", restart)
	s.Run(t, "reads split frames", func(r *Rig) {
		r.Port.SetFault(sim.Split)
		r.present()
		if reads := r.Events(event.TagRead); len(reads) != len(r.Reads(r.Tag.ID())) || r.Recorded().FrameErrors != nil {
			r.Errorf("read %v, with the frame errors %v", reads, r.Recorded().FrameErrors)
		}
	})
	s.Run(t, "probes without a byte", func(r *Rig) {
		r.Device.Field().Add(r.Tag)
		l := r.Open()
		defer l.Close()
		if device, err := readers.Probe(r.Context(), s.Protocol, r.Settings, l); err != nil || device.Model == "" || r.Sent() != nil {
			r.Errorf("found %+v (%v), and sent %X", device, err, r.Sent())
		}
	})
	s.Run(t, "gives the same reads from its own trace", replay)
	s.Run(t, "changes and erases nothing while it is examined", examination)
}
