// Package delivery takes events from a spool to one output. It makes the batches and sets the pace, and it alone
// knows what is in flight, held or set aside. An output only sends, and says what became of each batch.
// An event leaves the spool when its batch is accepted.
package delivery

import (
	"context"
	"math"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/backoff"
	"github.com/rfid-agent/rfid-agent/internal/output"
)

// An Output sends one batch and waits for what becomes of it. It gives up, with Interrupted, when ctx ends.
type Output interface {
	Send(ctx context.Context, b *Batch) Outcome
}

// A Batch is events that travel in one message. An output changes none of it, and keeps none of it past its outcome.
type Batch struct {
	Stream  output.Stream // "" if all streams share their batches
	Route   *output.Route
	Payload []byte // finished, and compressed if that is configured
	Events  int

	progress
}

// An Outcome is what became of a batch.
type Outcome struct {
	Result     Result
	Err        error         // why, in words for the log and the status; nil if accepted
	RetryAfter time.Duration // the least wait before the next try, in Run or of a stream that is now held
	At         time.Time     // when the answer came, if that was not just now
}

// A Result says what must follow a batch. Only the last three can lead to an event being set aside.
type Result int

// The results. "Held" means that a stream's events wait in the spool, and its oldest is tried from time to time.
const (
	Accepted    Result = iota + 1
	Interrupted        // the connection dropped, which says nothing of the batch: it goes again at once
	TimedOut           // the same, and less is sent at a time
	Throttled          // it goes again, after a pause and at a lower rate
	Refused            // any other batch of the stream would have failed too, so the stream is held
	Dropped            // the connection keeps ending on it: its events go one by one, and the stream is held at one that fails
	Rejected           // the same, but the receiver said so: an event is set aside if it fails while later ones pass
	TooLarge           // batches are halved, and a single event counts as Rejected
	OverLimit          // not sent, since it is over a known size limit: a single event is set aside at once
)

// A Source is delivery as an output sees it. An output that keeps many batches in flight calls it directly,
// from one goroutine. Any other leaves that to Run.
type Source interface {
	// Next returns a batch whose topic and payload fit in maxSize, if its first event does. Without a batch,
	// ask again after Ready, after Done, or at the returned time unless that is zero.
	Next(now time.Time, maxSize int) (b *Batch, again time.Time)
	// Ready is signalled when there are new events. It is nil while they would not help.
	Ready() <-chan struct{}
	// Done must follow each batch, in any order.
	Done(*Batch, Outcome)
	// Hurry is for a stop. From now on no batch waits to be filled, and nothing that is held is tried.
	Hurry()
	// Pause is for an output that cannot connect. The events of unsent batches go back under the spool's limits.
	Pause()
	// Wait says how long the rate limits want the next message to wait, and Spend counts one that is not a batch.
	Wait(now time.Time) time.Duration
	Spend(bytes int, now time.Time)
	// Status may be called from any goroutine.
	Status() Status
}

// drainTime is how long Run goes on sending after a stop.
const drainTime = 1500 * time.Millisecond

// Run sends one batch at a time until ctx ends, and then for a moment what is still waiting.
// It pauses after a batch that was interrupted or timed out, as an output that connects again does.
func Run(ctx context.Context, from Source, to Output) {
	sending, cancel := Grace(ctx, drainTime)
	defer cancel()
	defer from.Pause()
	var retry backoff.Backoff
	for sending.Err() == nil {
		stopping := ctx.Err() != nil
		if stopping {
			from.Hurry()
		}
		b, again := from.Next(time.Now(), math.MaxInt)
		if b != nil {
			o := to.Send(sending, b)
			if from.Done(b, o); o.Result != Interrupted && o.Result != TimedOut {
				retry.Reset()
				continue
			}
			select {
			case <-time.After(max(retry.Next(), o.RetryAfter)):
				continue
			case <-ctx.Done():
				return
			}
		}
		if stopping {
			return
		}
		var due <-chan time.Time
		if !again.IsZero() {
			due = time.After(time.Until(again))
		}
		select {
		case <-from.Ready():
		case <-due:
		case <-ctx.Done():
		}
	}
}
