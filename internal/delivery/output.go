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

// A Result says what must follow a batch.
type Result int

// The results. "Held" means that a stream's events wait in the spool, and its oldest is tried from time to time.
// The last three halve the size of batches, and differ only for a single event.
const (
	Accepted    Result = iota + 1
	Interrupted        // the connection dropped, which says nothing of the batch: it goes again
	TimedOut           // the same, and less is sent at a time
	Throttled          // it goes again, after a pause and at a lower rate
	Refused            // any other batch of the stream would have failed too, so the stream is held
	Dropped            // the connection keeps ending on it, so the stream is held
	Rejected           // the receiver objects to its size or content: the same, but it is set aside if later events pass
	OverLimit          // it is over a known size limit, and so is set aside at once
)

// drainTime is how long Run goes on sending after a stop.
const drainTime = 1500 * time.Millisecond

// Run sends one batch at a time until ctx ends, and then for a moment what is still waiting.
// It pauses after a batch that was interrupted or timed out, as an output that connects again does.
func Run(ctx context.Context, from *Queue, to Output) {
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
