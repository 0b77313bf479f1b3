package uplink

import (
	"fmt"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/spool"
)

const (
	lagDelay  = 2 * time.Second  // behind for less than this is only a burst
	lagPeriod = 10 * time.Second // between two readings
)

// A lagMeter notices when events come faster than they leave. It costs nothing while the pump keeps up.
type lagMeter struct {
	nextReading time.Time // zero while the pump keeps up
	previous    lagReading
	lagging     bool

	// Since the previous reading:
	events, messages, bytes int
	roundTrip               time.Duration // the shortest
	stops                   [bottlenecks]int
}

type lagReading struct {
	at       time.Time
	accepted int64 // events that the spool holds or has dropped
}

func readBacklog(stats spool.Stats, now time.Time) lagReading {
	r := lagReading{now, stats.Events}
	for _, n := range stats.Dropped {
		r.accepted += n
	}
	return r
}

func (m *lagMeter) delivered(f *flight) {
	m.events += f.batch.events
	m.messages++
	m.bytes += f.size
	if took := f.answeredAt.Sub(f.sentAt); m.roundTrip == 0 || took < m.roundTrip {
		m.roundTrip = took
	}
}

// caughtUp is called when no event is ready to be sent.
func (p *pump) caughtUp() {
	if p.lag.lagging {
		p.setLag("")
	}
	p.lag = lagMeter{}
}

func (u *Uplink) forgetLag() {
	u.lag = lagMeter{}
	u.swap(&u.status.Lag, "")
}

// heldBack is called each time that a bottleneck stops the pump.
func (p *pump) heldBack(by bottleneck) {
	m := &p.lag
	m.stops[by]++
	if m.nextReading.IsZero() {
		m.nextReading = p.now.Add(lagDelay)
	}
	if p.now.Before(m.nextReading) {
		p.alarm.set(m.nextReading)
		return
	}
	reading, text := readBacklog(p.batcher.spool.Stats(), p.now), ""
	if growth := reading.accepted - m.previous.accepted; !m.previous.at.IsZero() && growth > 0 {
		text = p.explainLag(int(growth), reading.at.Sub(m.previous.at))
	}
	p.setLag(text)
	*m = lagMeter{nextReading: p.now.Add(lagPeriod), previous: reading, lagging: text != ""}
}

func (p *pump) explainLag(growth int, period time.Duration) string {
	m, o := &p.lag, p.options
	perSecond := func(n int) int { return int(float64(n)/period.Seconds() + 0.5) }
	fewerMessages, fewerBytes := "raise mqtt.batch", "publish fewer events, with a reader's dedupe or publish"
	switch {
	case o.Batch <= 1:
		fewerMessages, fewerBytes = "set mqtt.batch, such as to 100", `set mqtt.batch, such as to 100, and mqtt.compress = "gzip"`
	case !o.Gzip:
		fewerBytes = `set mqtt.compress = "gzip"`
	}
	var cause, fix string
	switch bottleneck(slices.Index(m.stops[:], slices.Max(m.stops[:]))) {
	case byMaxRate:
		cause, fix = fmt.Sprintf("mqtt.max_rate allows %d messages a second", o.MaxRate), "raise it, or "+fewerMessages
	case byMaxByteRate:
		cause, fix = fmt.Sprintf("mqtt.max_byte_rate allows %d bytes a second", o.MaxByteRate), "raise it, or "+fewerBytes
	case byQuota:
		cause, fix = fmt.Sprintf("the broker's quota allows about %d messages a second", perSecond(m.messages)), fewerMessages
	case byLink:
		cause, fix = fmt.Sprintf("it carries %d bytes a second", perSecond(m.bytes)), fewerBytes
	default:
		cause = fmt.Sprintf("the broker takes %d messages per %s round trip", p.window, m.roundTrip.Round(100*time.Microsecond))
		fix = fewerMessages
	}
	return fmt.Sprintf("the link does not keep up: %s, so %d events a second get through, and the readers make %d; %s",
		cause, perSecond(m.events), perSecond(m.events+growth), fix)
}
