package uplink

import (
	"slices"
	"time"
)

// confirmAfter is how long an acceptance waits to be believed, unless another answer follows it. On MQTT 3.1.1
// some brokers acknowledge a message that they refuse, and then hang up.
const confirmAfter = 50 * time.Millisecond

// pingWait is how long an answer waits for that of the ping behind it.
const pingWait = time.Second

// A flight is a publish or a subscription, from when it is chosen until its outcome is known.
type flight struct {
	subject
	Message
	state *state
	batch *batch
	retry bool // the batch is one event of a held stream
	void  bool // an earlier batch of its stream was refused, so it goes again in any case

	// A flight that goes alone has the connection to itself, and a ping follows it. If the ping is
	// answered, the broker has survived it. If it was a trial and the connection ends, it is to blame.
	alone, trial bool
	pingID       uint16 // 0 once answered
	pingedAt     time.Time

	id         uint16 // 0 if no answer will come
	unsent     bool   // it would break a limit that the broker has stated
	size       int
	behind     int // the bytes in flight when it went, its own included
	sentAt     time.Time
	answeredAt time.Time
	answerNo   int // which of the connection's answers it got
	verdict    verdict
}

func (f *flight) answered() bool { return !f.answeredAt.IsZero() }

// flights are the flights of one connection that have been sent, oldest first.
type flights struct {
	list       []*flight
	unanswered int
	controls   int // the unanswered ones that are not events
	bytes      int
	answers    int       // heard so far
	lastHeard  *flight   // the one with the latest answer
	waitedFrom time.Time // since when the oldest one has been the oldest
}

func (fs *flights) add(f *flight, now time.Time) {
	if len(fs.list) == 0 {
		fs.waitedFrom = now
	}
	fs.list = append(fs.list, f)
	fs.unanswered++
	if f.batch == nil {
		fs.controls++
	}
	fs.bytes += f.size
	f.behind, f.sentAt = fs.bytes, now
}

// hear records an answer. It returns the flight that was answered, or nil if it was a ping.
func (fs *flights) hear(a answer) *flight {
	fs.answers++
	for _, f := range fs.list {
		switch {
		case f.pingID == a.id:
			f.pingID, f.pingedAt = 0, a.at
			return nil
		case f.id == a.id && !f.answered():
			fs.markAnswered(f, a.verdict, a.at)
			fs.lastHeard = f
			return f
		}
	}
	return nil
}

func (fs *flights) markAnswered(f *flight, v verdict, at time.Time) {
	f.verdict, f.answeredAt, f.answerNo = v, at, fs.answers
	fs.unanswered--
	if f.batch == nil {
		fs.controls--
	}
}

// certainAt returns from when an answered flight's outcome is known, if the connection is still up then.
// That is the zero time if it is known in any case.
func (fs *flights) certainAt(f *flight) time.Time {
	switch {
	case f.pingID != 0:
		return f.answeredAt.Add(pingWait)
	case f.verdict.refused() || f.id == 0 || f.answerNo < fs.answers:
		return time.Time{}
	}
	return f.answeredAt.Add(confirmAfter)
}

func (fs *flights) certain(f *flight, upAt time.Time) bool {
	return f.answered() && !upAt.Before(fs.certainAt(f))
}

// nextCertain returns when time alone will next make an outcome certain, or the zero time.
func (fs *flights) nextCertain(now time.Time) (next time.Time) {
	for _, f := range fs.list {
		if !f.answered() {
			continue
		}
		if at := fs.certainAt(f); at.After(now) && (next.IsZero() || at.Before(next)) {
			next = at
		}
	}
	return next
}

// removeIf removes the flights that done has dealt with. It keeps each stream's order: a batch is not
// offered while an earlier one of its stream stays.
func (fs *flights) removeIf(now time.Time, done func(*flight) bool) {
	kept := make([]*stream, 0, 8)
	for i, f := range fs.list {
		switch {
		case f.batch != nil && slices.Contains(kept, f.batch.stream):
		case done(f):
			fs.bytes -= f.size
			if fs.list[i] = nil; i == 0 {
				fs.waitedFrom = now
			}
		case f.batch != nil:
			kept = append(kept, f.batch.stream)
		}
	}
	fs.list = slices.DeleteFunc(fs.list, func(f *flight) bool { return f == nil })
}

func (fs *flights) any(match func(*flight) bool) bool { return slices.ContainsFunc(fs.list, match) }

// newest returns the flight that was sent last, if it is still there, and otherwise an earlier one or nil.
func (fs *flights) newest() *flight {
	if len(fs.list) == 0 {
		return nil
	}
	return fs.list[len(fs.list)-1]
}
