package agent

import (
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
)

// Nobody can count the reads that went with a lost link, so a reader.gap gives their time instead:
// from the reader's last good frame until it is online again.

func (r *reader) Heard(at time.Time) {
	r.heardAt = at
	r.metrics.LastFrame.Set(float64(at.UnixMilli()) / 1e3)
}

// beginGap is called when a connection has failed, before the reader is shown as offline.
func (r *reader) beginGap() {
	if s := r.currentStatus(); s.State == envelope.Online && s.Inventory {
		r.gapSince = r.heardAt
	}
}

// publishGap publishes the gap so far, if there is one. A reload goes on from here.
func (r *reader) publishGap() {
	if r.gapSince.IsZero() {
		return
	}
	now := time.Now()
	gap := event.Gap{Reason: "link_lost", First: event.At(r.gapSince), Last: event.At(now)}
	r.Emit(&event.Event{Type: event.ReaderGap, Time: gap.Last, Details: event.Details{Gap: &gap}})
	r.gapSince = now
}

// endGap is called when the reader is online.
func (r *reader) endGap() {
	r.publishGap()
	r.gapSince, r.heardAt = time.Time{}, time.Now()
}
