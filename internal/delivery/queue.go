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

// maxUnsettled bounds the batches that are in flight, or accepted behind one that is.
const maxUnsettled = 512

// Options says how events are batched and paced.
type Options struct {
	Name  string // of the output's table in the config, for advice
	Route func(output.Stream) output.Route
	Merge bool // all streams share their batches and one order, on the route of the stream ""

	Batch       int // the most events in one message
	BatchWait   time.Duration
	Gzip        bool
	MaxRate     int // messages a second; 0: no limit
	MaxByteRate int // 0: no limit

	// OnDelivered follows each batch that leaves the spool; waited is the age of its oldest event.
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

// A Queue is the Source for one spool, and that spool's only consumer.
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

	inFlight, bytesInFlight int // leaving out the tries of held lanes
	unsettled               int
	rewinding               bool
	hurried                 bool
	wantsEvents             bool // the last Next lacked nothing else
	setAsideLoggedAt        time.Time

	mu     sync.Mutex
	status Status
}

// New returns the queue of a spool.
func New(s *spool.Spool, o Options) *Queue {
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	if o.OnDelivered == nil {
		o.OnDelivered = func(int, time.Duration) {}
	}
	return &Queue{options: o, spool: s, batcher: newBatcher(o), pace: newPace(o)}
}

// Next implements Source.
func (q *Queue) Next(now time.Time, maxSize int) (*Batch, time.Time) {
	q.wantsEvents = false
	if wait := q.Wait(now); wait > 0 {
		return nil, now.Add(wait)
	}
	b, retryAt := q.nextTry(now)
	if b != nil {
		return q.send(b, now), time.Time{}
	}
	if q.rewinding && q.inFlight == 0 {
		q.rewind()
	}
	switch {
	case q.rewinding, q.unsettled >= maxUnsettled:
		return nil, retryAt
	case q.bytesInFlight >= q.pace.budget:
		q.lag.stops[byLink]++
		q.measureLag(now)
		return nil, earliest(q.lag.nextReading, retryAt)
	}
	b, due := q.read(now, min(maxSize, q.pace.batchSize(now)))
	if b == nil {
		q.wantsEvents = true
		q.caughtUp()
		return nil, earliest(due, retryAt)
	}
	b.lane.sent = append(b.lane.sent, b)
	q.send(b, now)
	q.inFlight++
	q.unsettled++
	q.bytesInFlight += len(b.Payload)
	b.behind = q.bytesInFlight
	q.measureLag(now)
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
	q.pace.spend(len(b.Route.Topic)+len(b.Payload), now)
	return b
}

func (q *Queue) rewind() {
	q.batcher.reset()
	q.rewinding = false
}

// Done implements Source.
func (q *Queue) Done(b *Batch, o Outcome) {
	if o.At.IsZero() {
		o.At = time.Now()
	}
	if b.record != nil {
		q.tried(b, o)
		return
	}
	q.inFlight--
	q.bytesInFlight -= len(b.Payload)
	l := b.lane
	switch i := slices.Index(l.sent, b); {
	case i < 0: // an earlier batch of its lane has failed, so it goes again in any case
	case o.Result == Accepted:
		q.pace.accepted(b, o.At)
		q.lag.accepted(b, o.At, q.inFlight+1)
		q.batcher.recycle(b)
		for b.accepted = true; len(l.sent) > 0 && l.sent[0].accepted; l.sent = slices.Delete(l.sent, 0, 1) {
			q.unsettled--
			q.settle(l.sent[0], o.At)
		}
	default:
		q.unsettled -= len(l.sent) - i
		l.sent = slices.Delete(l.sent, i, len(l.sent))
		q.failed(b, o)
		q.rewinding = true
	}
}

// settle lets the spool forget a batch.
func (q *Queue) settle(b *Batch, now time.Time) {
	for _, last := range b.last {
		q.spool.Ack(last.stream, last.seq)
	}
	b.lane.singly = max(b.lane.singly-b.Events, 0)
	q.options.OnDelivered(b.Events, max(now.Sub(b.oldest), 0))
	if b.Route.Delivered != nil {
		b.Route.Delivered()
	}
}

func (q *Queue) failed(b *Batch, o Outcome) {
	switch {
	case o.Result == Interrupted:
	case o.Result == TimedOut:
		if !q.rewinding { // once for all that were in flight
			q.pace.timedOut()
		}
	case o.Result == Throttled:
		if !b.lane.gaps { // only reads set the pace, so that nothing else can slow them down
			q.pace.throttled(o.At)
		}
	case o.Result == Refused, b.Events == 1:
		q.hold(b.lane, o)
	case o.Result == TooLarge, o.Result == OverLimit:
		q.pace.halveBatches(b.size, o.At)
	default:
		if b.size > q.pace.largestAccepted {
			q.pace.halveBatches(b.size, o.At)
		}
		b.lane.singly = b.Events
	}
}

// Ready implements Source.
func (q *Queue) Ready() <-chan struct{} {
	if q.wantsEvents {
		return q.spool.Ready()
	}
	return nil
}

// Hurry implements Source.
func (q *Queue) Hurry() { q.hurried = true }

// Pause implements Source.
func (q *Queue) Pause() {
	q.rewind()
	for _, l := range q.held {
		l.hold.endSearch()
	}
	q.lag = lagMeter{}
	q.setLag("")
}

// Wait implements Source.
func (q *Queue) Wait(now time.Time) time.Duration {
	wait, by := q.pace.wait(now)
	if wait > 0 {
		q.lag.stops[by]++
	}
	return wait
}

// Spend implements Source.
func (q *Queue) Spend(bytes int, now time.Time) { q.pace.spend(bytes, now) }

// Status implements Source.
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
