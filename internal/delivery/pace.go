package delivery

import (
	"time"

	"golang.org/x/time/rate"
)

const (
	maxBatchSize = 256 << 10 // for the sake of receivers
	gzipRatio    = 8         // about what a batch of reads shrinks by

	// The bytes in flight start where a link of 8 kbit/s needs no timeout, and then follow what it carries in linkTime.
	minBudget, firstBudget, maxBudget = 4 << 10, 32 << 10, 2 << 20
	linkTime                          = 2500 * time.Millisecond

	quotaPause = time.Second // most quotas are counted by the second
	// How long a rate and a size that were learnt from a refusal are kept.
	keepRate, keepSize = 20 * time.Second, 30 * time.Minute
)

// A limit keeps every second within a rate. The zero value allows any.
type limit struct {
	key     string // that raises it
	limiter *rate.Limiter
}

// newLimit has a burst that makes up for late timers. The rest of the 5% is for jitter on the way.
func newLimit(key string, perSecond int) limit {
	if perSecond <= 0 {
		return limit{}
	}
	return limit{key, rate.NewLimiter(rate.Limit(perSecond)*0.95, 1+perSecond/50)}
}

func (l limit) wait(now time.Time) time.Duration {
	if l.limiter == nil {
		return 0
	}
	return time.Duration((1 - l.limiter.TokensAt(now)) / float64(l.limiter.Limit()) * float64(time.Second))
}

// spend leaves a debt if the tokens are more than the burst.
func (l limit) spend(tokens int, now time.Time) {
	for ; l.limiter != nil && tokens > 0; tokens -= l.limiter.Burst() {
		l.limiter.ReserveN(now, min(tokens, l.limiter.Burst()))
	}
}

// A pace says how fast and how much may be sent: never more than the configured limits, and
// less while the receiver or the link has shown that it takes less.
type pace struct {
	options                        Options
	messages, events, bytes, quota limit
	throttledAt                    time.Time
	// The batches that were accepted in the second from secondBegan on, and in the one before.
	thisSecond, lastSecond int
	secondBegan            time.Time

	budget   int // bytes in flight
	size     int // the most bytes in a batch, from halvedAt on
	halvedAt time.Time
}

func newPace(o Options) *pace {
	return &pace{
		options: o, budget: firstBudget, messages: newLimit(o.Name+".max_rate", o.MaxRate),
		events: newLimit(o.Name+".max_event_rate", o.MaxEventRate), bytes: newLimit(o.Name+".max_byte_rate", o.MaxByteRate),
	}
}

// wait says how long it is until the next message may go, and what would raise the limit that holds it back.
func (p *pace) wait(batch bool, now time.Time) (time.Duration, string) {
	if since := now.Sub(p.throttledAt); since < quotaPause {
		return quotaPause - since, p.quota.key
	} else if since > keepRate {
		p.quota = limit{}
	}
	for _, l := range [...]limit{p.messages, p.bytes, p.quota, p.events} {
		if wait := l.wait(now); wait > 0 && (batch || l != p.events) {
			return wait, l.key
		}
	}
	return 0, ""
}

func (p *pace) spend(events, bytes int, now time.Time) {
	const framing = 10 // about
	p.messages.spend(1, now)
	p.quota.spend(1, now)
	p.events.spend(events, now)
	p.bytes.spend(framing+bytes, now)
}

// batchSize is the most bytes to put in a batch, before any compression.
func (p *pace) batchSize(now time.Time) int {
	size := p.budget / 2
	if p.options.MaxByteRate > 0 {
		size = min(size, p.options.MaxByteRate/4)
	}
	if p.options.Gzip {
		size *= gzipRatio
	}
	if now.Sub(p.halvedAt) < keepSize {
		size = min(size, p.size)
	}
	return min(size, maxBatchSize)
}

// accepted makes the budget what the link carries in linkTime, but at most eight times what it has just carried.
func (p *pace) accepted(b *Batch, now time.Time) {
	if now.Sub(p.secondBegan) >= time.Second {
		p.lastSecond, p.thisSecond, p.secondBegan = p.thisSecond, 0, now
	}
	p.thisSecond++
	took := max(now.Sub(b.sentAt), 1)
	carried := int(min(float64(b.behind)*float64(linkTime)/float64(took), maxBudget))
	if took > linkTime {
		p.budget = max(min(p.budget, carried), minBudget)
	} else {
		p.budget = max(p.budget, min(carried, 8*b.behind))
	}
}

// throttled pauses, and then goes on a little below the rate at which batches have been accepted.
func (p *pace) throttled(now time.Time) {
	if now.Sub(p.throttledAt) >= quotaPause { // or it is of the same burst
		p.quota, p.throttledAt = newLimit("the broker's quota", max(max(p.thisSecond, p.lastSecond)*9/10, 1)), now
	}
}
