package delivery

import (
	"fmt"
	"time"
)

const (
	lagDelay  = 2 * time.Second  // behind for less than this is only a burst
	lagPeriod = 10 * time.Second // between two readings
)

// A lagMeter notices when events come faster than they leave.
type lagMeter struct {
	nextReading time.Time // zero while delivery keeps up
	readAt      time.Time
	backlog     int64 // at that reading: the events that the spool held or had dropped

	// Since that reading:
	events, messages, bytes int
	limit                   string // the last rate limit that held a message back
}

// measureLag is called while events are behind.
func (q *Queue) measureLag(now time.Time) {
	m := &q.lag
	if m.nextReading.IsZero() {
		m.nextReading = now.Add(lagDelay)
	}
	if now.Before(m.nextReading) {
		return
	}
	stats, text := q.spool.Stats(), ""
	backlog := stats.Events
	for _, n := range stats.Dropped {
		backlog += n
	}
	if growth := int(backlog - m.backlog); !m.readAt.IsZero() && growth > 0 {
		perSecond := func(n int) int { return int(float64(n)/now.Sub(m.readAt).Seconds() + 0.5) }
		text = fmt.Sprintf("the link does not keep up: the readers make %d events a second, and %d get through, in %d messages and %d bytes; %s",
			perSecond(m.events+growth), perSecond(m.events), perSecond(m.messages), perSecond(m.bytes), q.advice())
	}
	q.setLag(text)
	*m = lagMeter{nextReading: now.Add(lagPeriod), readAt: now, backlog: backlog}
}

func (q *Queue) advice() string {
	o, fix := q.options, "publish fewer events, with a reader's dedupe or publish"
	switch {
	case q.lag.limit != "" && q.lag.limit == q.pace.events.key: // larger batches would not help
	case o.Batch <= 1:
		fix = fmt.Sprintf(`set %s.batch, such as to 100, and perhaps %[1]s.compress = "gzip"`, o.Name)
	case !o.Gzip:
		fix = fmt.Sprintf(`raise %s.batch, or set %[1]s.compress = "gzip"`, o.Name)
	case q.lag.events >= o.Batch*q.lag.messages:
		fix = fmt.Sprintf("raise %s.batch", o.Name)
	}
	if q.lag.limit != "" {
		return "raise " + q.lag.limit + ", or " + fix
	}
	return fix
}

// setLag logs only the start and the end, since the numbers change with each reading.
func (q *Queue) setLag(text string) {
	switch before := q.status.Lag; {
	case before == text:
		return
	case before == "":
		q.options.Log.Warn(text)
	case text == "":
		q.options.Log.Info("the link no longer lags", "output", q.options.Name)
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.status.Lag = text
}
