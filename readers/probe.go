package readers

import (
	"context"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

// probeGrace lets a probe that is interrupted take leave of a device that answers.
const probeGrace = time.Second

// Probe asks whether the device on link speaks p, and changes nothing on it.
func Probe(ctx context.Context, p *Protocol, s Settings, link Link) (event.Device, error) {
	s.Visit = true
	c := newConn(p, s, link, discard{})
	grace, release := after(ctx, probeGrace)
	defer release()
	c.abort = grace
	return c.driver.Probe()
}

// discard keeps nothing. Its receipts are never good, so no scan is acknowledged to the device.
type discard struct{}

func (discard) Emit(*event.Event)     {}
func (discard) Seen(event.Tag, int)   {}
func (discard) Sync() <-chan error    { return make(chan error) }
func (discard) Online(event.Device)   {}
func (discard) Inventory(bool)        {}
func (discard) Watching(bool)         {}
func (discard) Heard(time.Time)       {}
func (discard) Traffic(int, int)      {}
func (discard) FrameError(FrameError) {}
func (discard) Temperature(float64)   {}
