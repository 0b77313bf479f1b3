package delivery

import (
	"fmt"
	"slices"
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
	lagging     bool

	// Since that reading:
	events, messages, bytes int
	window                  int           // the most batches in flight
	roundTrip               time.Duration // the shortest
	stops                   [bottlenecks]int
}

func (m *lagMeter) accepted(b *Batch, now time.Time, inFlight int) {
	m.events += b.Events
	m.messages++
	m.bytes += len(b.Route.Topic) + len(b.Payload)
	m.window = max(m.window, inFlight)
	if took := now.Sub(b.sentAt); m.roundTrip == 0 || took < m.roundTrip {
		m.roundTrip = took
	}
}

// caughtUp is called when no event is ready to be sent.
func (q *Queue) caughtUp() {
	if q.lag.lagging {
		q.options.Log.Info("the link keeps up again", "output", q.options.Name)
		q.setLag("")
	}
	q.lag = lagMeter{}
}

// measureLag is called while events are behind. It logs only the start of a lag, since the numbers change with each reading.
func (q *Queue) measureLag(now time.Time) {
	m := &q.lag
	if m.nextReading.IsZero() {
		m.nextReading = now.Add(lagDelay)
	}
	if now.Before(m.nextReading) {
		return
	}
	stats := q.spool.Stats()
	backlog := stats.Events
	for _, n := range stats.Dropped {
		backlog += n
	}
	lagging := !m.readAt.IsZero() && backlog > m.backlog
	if lagging {
		text := q.explainLag(int(backlog-m.backlog), now.Sub(m.readAt))
		if q.setLag(text); !m.lagging {
			q.options.Log.Warn(text)
		}
	} else {
		q.caughtUp()
	}
	*m = lagMeter{nextReading: now.Add(lagPeriod), readAt: now, backlog: backlog, lagging: lagging}
}

func (q *Queue) setLag(text string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.status.Lag = text
}

func (q *Queue) explainLag(growth int, period time.Duration) string {
	m, o := &q.lag, q.options
	perSecond := func(n int) int { return int(float64(n)/period.Seconds() + 0.5) }
	batch, gzip := o.Name+".batch", o.Name+`.compress = "gzip"`
	fewerMessages, fewerBytes := "raise "+batch, "publish fewer events, with a reader's dedupe or publish"
	switch {
	case o.Batch <= 1:
		fewerMessages = "set " + batch + ", such as to 100"
		fewerBytes = fewerMessages + ", and " + gzip
	case !o.Gzip:
		fewerBytes = "set " + gzip
	}
	var cause, fix string
	switch bottleneck(slices.Index(m.stops[:], slices.Max(m.stops[:]))) {
	case byMaxRate:
		cause, fix = fmt.Sprintf("%s.max_rate allows %d messages a second", o.Name, o.MaxRate), "raise it, or "+fewerMessages
	case byMaxByteRate:
		cause, fix = fmt.Sprintf("%s.max_byte_rate allows %d bytes a second", o.Name, o.MaxByteRate), "raise it, or "+fewerBytes
	case byQuota:
		cause, fix = fmt.Sprintf("the broker's quota allows about %d messages a second", perSecond(m.messages)), fewerMessages
	case byLink:
		cause, fix = fmt.Sprintf("it carries %d bytes a second", perSecond(m.bytes)), fewerBytes
	default:
		cause, fix = fmt.Sprintf("it takes %d messages per %s round trip", m.window, m.roundTrip.Round(100*time.Microsecond)), fewerMessages
	}
	return fmt.Sprintf("the link does not keep up: %s, so %d events a second get through, and the readers make %d; %s",
		cause, perSecond(m.events), perSecond(m.events+growth), fix)
}
