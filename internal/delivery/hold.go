package delivery

import (
	"cmp"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/backoff"
	"github.com/rfid-agent/rfid-agent/internal/spool"
)

// proofsNeeded is how often an event must be rejected straight after a later one was accepted, to be set aside.
const proofsNeeded = 2

// A hold keeps a lane's events in the spool while the others flow. Its oldest event is tried from time to time.
// If that is rejected, a later one is tried too, since a receiver may say the same of every event.
// The later one stays in the spool, and goes again in its place.
type hold struct {
	why      string
	retry    backoff.Backoff
	due      time.Time
	inFlight bool

	oldest place
	later  int  // how far behind the oldest the next later event is, less one
	probe  bool // the next try is of a later event
	proofs int  // later events that were accepted, each followed by a try of the oldest

	reader *spool.Reader // while the event to try is being looked for
	passed int           // events that it has given
}

func (q *Queue) hold(l *lane, o Outcome) {
	if l.hold == nil {
		l.hold = &hold{}
		q.held = append(q.held, l)
		if o.Result != OverLimit && !l.gaps {
			q.pace.quota, q.pace.halvedAt = limit{}, time.Time{} // neither rate nor size was the cause
		}
	}
	if o.Result == OverLimit && !l.gaps { // the first try sets it aside
		return
	}
	l.hold.due = o.At.Add(max(l.hold.retry.Next(), o.RetryAfter))
	why := "holding events, because " + o.Err.Error()
	if l.gaps {
		why = "holding gap events, because " + o.Err.Error()
	}
	if why != l.hold.why {
		l.hold.why = why
		q.options.Log.Warn(why)
		q.showHeld()
	}
}

func (q *Queue) release(l *lane) {
	if l.hold.why != "" {
		q.options.Log.Info("events are no longer held", "output", q.options.Name, "topic", l.route.Topic)
	}
	l.hold.endSearch()
	l.hold, q.rewinding = nil, true
	q.held = slices.DeleteFunc(q.held, func(other *lane) bool { return other == l })
	q.showHeld()
}

func (q *Queue) showHeld() {
	var held []Held
	for _, l := range q.held {
		if l.hold.why != "" {
			held = append(held, Held{l.name, l.gaps, l.hold.why})
		}
	}
	slices.SortFunc(held, func(a, b Held) int { return cmp.Compare(a.Stream, b.Stream) })
	q.mu.Lock()
	defer q.mu.Unlock()
	q.status.Held = held
}

// nextTry returns one event of a held lane that is due, or else when the next is due.
func (q *Queue) nextTry(now time.Time) (_ *Batch, due time.Time) {
	for _, l := range slices.Backward(q.held) { // which release may shorten
		switch h := l.hold; {
		case q.hurried || h.inFlight || len(l.sent) > 0:
		case now.Before(h.due):
			due = earliest(due, h.due)
		default:
			if r, ok := q.search(l); ok {
				h.inFlight = true
				return q.batcher.single(l, r), time.Time{}
			}
		}
	}
	return nil, due
}

// search looks for the event to try. If the spool has none at hand, the next call goes on looking.
func (q *Queue) search(l *lane) (spool.Record, bool) {
	h := l.hold
	if h.reader == nil && q.options.Merge {
		h.reader = q.spool.Read()
	} else if h.reader == nil {
		h.reader = q.spool.ReadStream(l.name)
	}
	for r, ok := h.reader.Next(); ok; r, ok = h.reader.Next() {
		if at := (place{r.Stream, r.Seq}); h.passed == 0 && at != h.oldest {
			h.oldest, h.later, h.probe, h.proofs = at, 0, false, 0
		}
		if h.passed++; !h.probe || h.passed > 1+h.later {
			r.Payload = slices.Clone(r.Payload)
			h.endSearch()
			return r, true
		}
	}
	switch {
	case !h.reader.AtEnd():
	case h.passed == 0: // the spool's limits have dropped them all
		q.release(l)
	default: // there is no such later event
		h.endSearch()
		h.later, h.probe = 0, false
		return q.search(l)
	}
	return spool.Record{}, false
}

func (h *hold) endSearch() {
	if h.reader != nil {
		h.reader.Close()
	}
	h.reader, h.passed = nil, 0
}

// tried acts on the outcome of a held lane's try.
func (q *Queue) tried(b *Batch, o Outcome) {
	l, h := b.lane, b.lane.hold
	h.inFlight = false
	rejected := o.Result == Rejected && !b.record.Gap
	switch {
	case o.Result == Interrupted, o.Result == TimedOut, o.Result == Throttled:
		q.failed(b, o)
	case h.probe && o.Result == Accepted:
		h.probe = false
		h.proofs++
	case h.probe:
		h.probe, h.proofs = false, 0
		h.later++
		q.hold(l, o)
	case o.Result == Accepted:
		q.settle(b, o.At)
		q.release(l)
	case o.Result == OverLimit && !b.record.Gap, rejected && h.proofs >= proofsNeeded:
		q.setAside(b, o)
	case rejected && h.proofs > 0:
		h.probe = true
	default:
		h.probe, h.proofs = rejected, 0
		o.Result = Refused
		q.hold(l, o)
	}
}

func (q *Queue) setAside(b *Batch, o Outcome) {
	q.spool.SetAside(*b.record, o.Err.Error())
	if o.At.Sub(q.setAsideAt) > time.Minute {
		q.options.Log.Warn("setting aside an event that will never be taken: " + o.Err.Error())
		q.setAsideAt = o.At
	}
	b.lane.hold.retry.Reset()
}
