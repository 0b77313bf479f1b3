package delivery

import (
	"cmp"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/spool"
)

// Options says how events are batched and paced.
type Options struct {
	Name  string // of the output's table in the config, for advice
	Route func(output.Stream) output.Route
	Merge bool // all streams share their batches and one order, on the route of the stream ""

	Batch                              int // the most events in one message
	BatchWait                          time.Duration
	Gzip                               bool
	MaxRate, MaxEventRate, MaxByteRate int // messages, events and bytes a second; 0: no limit

	// OnDelivered, if set, follows each batch that leaves the spool; waited is the age of its oldest event.
	OnDelivered func(events int, waited time.Duration)
	Log         *slog.Logger
}

// Status is what keeps events waiting.
type Status struct {
	Held []Held // by stream
	Lag  string // why the link does not keep up with the readers; else ""
}

// Held is a stream whose events wait.
type Held struct {
	Stream output.Stream
	Gaps   bool // it has only gap events, so no read waits
	Why    string
}

// A Queue is a spool's only consumer. An output that keeps many batches in flight calls it directly, from one
// goroutine. Any other leaves that to Run.
//
// There is one way to recover from anything: the queue waits until no batch is in flight, forgets the unsent ones,
// and reads the spool again. The spool then has exactly the events that were not accepted.
type Queue struct {
	options Options
	spool   *spool.Spool
	batcher *batcher
	pace    *pace
	lag     lagMeter
	held    []*lane

	inFlight    int // leaving out the tries of held lanes
	unsettled   int // bytes that are in flight, or accepted behind a batch that is
	rewinding   bool
	hurried     bool
	wantsEvents bool      // the last Next lacked nothing else
	setAsideAt  time.Time // when that was last logged

	mu     sync.Mutex // for changing status, and for reading it on another goroutine
	status Status
}

// New returns the queue of a spool.
func New(s *spool.Spool, o Options) *Queue {
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	if o.MaxEventRate > 0 {
		o.Batch = min(o.Batch, o.MaxEventRate)
	}
	return &Queue{options: o, spool: s, batcher: &batcher{options: o, lanes: map[output.Stream]*lane{}}, pace: newPace(o)}
}

// Next returns a batch whose topic and payload fit in maxSize, if its first event does. Without a batch,
// ask again after Ready, after Done, or at the returned time unless that is zero.
func (q *Queue) Next(now time.Time, maxSize int) (b *Batch, again time.Time) {
	q.wantsEvents = false
	if wait := q.wait(true, now); wait > 0 {
		return nil, now.Add(wait)
	}
	if b, again = q.nextTry(now); b != nil {
		return q.send(b, now), time.Time{}
	}
	if q.rewinding && q.inFlight == 0 {
		q.rewind()
	}
	if q.measureLag(now); q.rewinding || q.unsettled >= q.pace.budget {
		return nil, earliest(again, q.lag.nextReading)
	}
	b, due := q.read(now, min(maxSize, q.pace.batchSize(now)))
	if b == nil {
		q.wantsEvents, q.lag = true, lagMeter{}
		q.setLag("")
		return nil, earliest(again, due)
	}
	b.lane.sent = append(b.lane.sent, q.send(b, now))
	q.inFlight++
	q.unsettled += len(b.Payload)
	b.behind = q.unsettled
	return b, time.Time{}
}

func (q *Queue) read(now time.Time, maxSize int) (*Batch, time.Time) {
	if q.options.Merge && len(q.held) > 0 {
		return nil, time.Time{}
	}
	if q.batcher.reader == nil {
		var held []output.Stream
		for _, l := range q.held {
			held = append(held, l.name)
		}
		q.batcher.reader = q.spool.Read(held...)
	}
	return q.batcher.next(now, maxSize, q.hurried)
}

func (q *Queue) send(b *Batch, now time.Time) *Batch {
	q.batcher.finish(b)
	b.sentAt = now
	q.pace.spend(b.Events, len(b.Route.Topic)+len(b.Payload), now)
	return b
}

func (q *Queue) rewind() {
	q.batcher.reset()
	q.rewinding, q.unsettled = false, 0
}

// Done must follow each batch, in any order.
func (q *Queue) Done(b *Batch, o Outcome) {
	if o.At.IsZero() {
		o.At = time.Now()
	}
	if b.record != nil {
		q.tried(b, o)
		return
	}
	q.inFlight--
	l := b.lane
	switch i := slices.Index(l.sent, b); {
	case i < 0: // an earlier batch of its lane has failed, so it goes again in any case
	case o.Result == Accepted:
		q.pace.accepted(b, o.At)
		for b.accepted = true; len(l.sent) > 0 && l.sent[0].accepted; l.sent = slices.Delete(l.sent, 0, 1) {
			q.unsettled -= len(l.sent[0].Payload)
			q.settle(l.sent[0], o.At)
		}
	default:
		l.sent, q.rewinding = slices.Delete(l.sent, i, len(l.sent)), true
		q.failed(b, o)
	}
}

// settle lets the spool forget a batch.
func (q *Queue) settle(b *Batch, now time.Time) {
	for _, last := range b.last {
		q.spool.Ack(last.stream, last.seq)
	}
	q.lag.events, q.lag.messages, q.lag.bytes = q.lag.events+b.Events, q.lag.messages+1, q.lag.bytes+len(b.Payload)
	if q.options.OnDelivered != nil {
		q.options.OnDelivered(b.Events, max(now.Sub(b.oldest), 0))
	}
	if b.Route.Delivered != nil {
		b.Route.Delivered()
	}
	spareBatches.Put(b)
}

func (q *Queue) failed(b *Batch, o Outcome) {
	switch {
	case o.Result == Interrupted:
	case o.Result == TimedOut:
		q.pace.budget = max(min(q.pace.budget/2, firstBudget), minBudget)
	case o.Result == Throttled:
		if !b.lane.gaps { // only reads set the pace, so that nothing else can slow them down
			q.pace.throttled(o.At)
		}
	case o.Result == Refused, b.Events == 1:
		q.hold(b.lane, o)
	default:
		q.pace.size, q.pace.halvedAt = b.size/2, o.At
	}
}

// Ready is signalled when there are new events. It is nil while they would not help.
func (q *Queue) Ready() <-chan struct{} {
	if q.wantsEvents {
		return q.spool.Ready()
	}
	return nil
}

// Hurry is for a stop. From now on no batch waits to be filled, and nothing that is held is tried.
func (q *Queue) Hurry() { q.hurried = true }

// Pause is for an output that cannot connect. The events of unsent batches go back under the spool's limits.
func (q *Queue) Pause() {
	q.rewind()
	for _, l := range q.held {
		l.hold.endSearch()
	}
	q.lag = lagMeter{}
	q.setLag("")
}

// Wait says how long the rate limits keep back a message that is not a batch.
func (q *Queue) Wait(now time.Time) time.Duration { return q.wait(false, now) }

func (q *Queue) wait(batch bool, now time.Time) time.Duration {
	wait, limit := q.pace.wait(batch, now)
	q.lag.limit = cmp.Or(limit, q.lag.limit)
	return wait
}

// Spend counts a message that is not a batch.
func (q *Queue) Spend(bytes int, now time.Time) { q.pace.spend(0, bytes, now) }

// Status may be called from any goroutine.
func (q *Queue) Status() Status {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.status
}

// earliest ignores a zero time.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
