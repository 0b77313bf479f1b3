package agent

import (
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/readers"
)

// A reader is the readers.Sink and the readers.Presetter of each of its connections.

func (r *reader) Emit(e *event.Event) {
	if e.Inputs != nil {
		r.inputs.take(e)
	} else {
		r.pipeline.Emit(e)
	}
}

func (r *reader) Seen(tag event.Tag, antenna int) { r.pipeline.Seen(tag, antenna) }

func (r *reader) Sync() <-chan error { return r.pipeline.Sync() }

func (r *reader) Watching(on bool) { r.pipeline.Watching(on) }

func (r *reader) StartRound() { r.pipeline.change(r.pipeline.refiner.StartRound) }

func (r *reader) EndRound() { r.pipeline.change(func() { r.pipeline.refiner.EndRound(time.Now()) }) }

func (r *reader) Inventory(on bool) {
	r.update(func(s *envelope.ReaderStatus) { s.Inventory, r.stoppedByCommand = on, !on })
}

func (r *reader) Presets() []readers.Preset { return r.config.Presets() }

func (r *reader) Traffic(received, sent int) {
	r.metrics.BytesIn.Add(float64(received))
	r.metrics.BytesOut.Add(float64(sent))
}

func (r *reader) FrameError(kind readers.FrameError) { r.metrics.FrameError(kind) }

func (r *reader) Temperature(celsius float64) { r.metrics.Temperature(celsius) }

func (r *reader) ClockOffset(ahead time.Duration) { r.metrics.ClockOffset(ahead) }
