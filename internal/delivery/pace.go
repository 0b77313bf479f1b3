package delivery

import (
	"math"
	"time"

	"golang.org/x/time/rate"
)

const (
	maxBatchSize = 256 << 10 // for the sake of receivers
	gzipRatio    = 8         // about what a batch of reads shrinks by

	// The bytes in flight start where a link of 64 kbit/s needs no timeout, and then follow what it carries in linkTime.
	minBudget, firstBudget, maxBudget = 4 << 10, 128 << 10, 2 << 20
	linkTime                          = 2 * time.Second

	quotaPause = time.Second // most quotas are counted by the second
)

// A bottleneck is what keeps the next message from going.
type bottleneck int

const (
	byWindow bottleneck = iota // the output's own limit on what is in flight
	byLink
	byMaxRate
	byMaxByteRate
	byQuota
	bottlenecks
)

// A ceiling is a limit that was learnt from a refusal. It rises again, at first hardly and then
// fast: it has doubled after one period, is 16 times as high after two, and is gone after four.
type ceiling struct {
	period time.Duration
	level  float64 // 0: none
	since  time.Time
}

func (c *ceiling) lower(to float64, now time.Time) {
	c.level, c.since = max(min(to, c.at(now)), 1), now
}

func (c *ceiling) at(now time.Time) float64 {
	if c.level == 0 || now.Sub(c.since) >= 4*c.period {
		return math.Inf(1)
	}
	periods := float64(now.Sub(c.since)) / float64(c.period)
	return c.level * math.Exp2(periods*periods)
}

// A pace says how fast and how much may be sent: never more than the configured limits, and
// less while the receiver or the link has shown that it takes less.
type pace struct {
	maxRate, maxByteRate *rate.Limiter // nil: no limit
	shrinkage            int           // of a batch on its way to the wire

	rate        ceiling // messages a second
	quota       *rate.Limiter
	pausedUntil time.Time
	// The batches that were accepted in the second from secondBegan on, and in the one before.
	thisSecond, lastSecond int
	secondBegan            time.Time

	size            ceiling // bytes in a batch
	largestAccepted int     // since batches were last halved

	budget   int           // bytes in flight
	quickest time.Duration // of all answers
}

func newPace(o Options) *pace {
	p := &pace{
		maxRate: newLimiter(o.MaxRate), maxByteRate: newLimiter(o.MaxByteRate), shrinkage: 1,
		rate: ceiling{period: 20 * time.Second}, quota: rate.NewLimiter(1, 1),
		size: ceiling{period: 10 * time.Minute}, budget: firstBudget,
	}
	if o.Gzip {
		p.shrinkage = gzipRatio
	}
	return p
}

// newLimiter keeps every second within a rate. The burst makes up for late timers, and the rest of
// the 5% is for jitter on the way.
func newLimiter(perSecond int) *rate.Limiter {
	if perSecond <= 0 {
		return nil
	}
	return rate.NewLimiter(rate.Limit(perSecond)*0.95, 1+perSecond/50)
}

// wait says how long it is until the next message may go, and why.
func (p *pace) wait(now time.Time) (time.Duration, bottleneck) {
	if wait := untilToken(p.maxRate, now); wait > 0 {
		return wait, byMaxRate
	}
	if wait := untilToken(p.maxByteRate, now); wait > 0 {
		return wait, byMaxByteRate
	}
	if now.Before(p.pausedUntil) {
		return p.pausedUntil.Sub(now), byQuota
	}
	return untilToken(p.quotaAt(now), now), byQuota
}

func (p *pace) quotaAt(now time.Time) *rate.Limiter {
	limit := p.rate.at(now)
	if math.IsInf(limit, 1) {
		return nil
	}
	p.quota.SetLimitAt(now, rate.Limit(limit))
	p.quota.SetBurstAt(now, 1+int(min(limit/50, maxUnsettled)))
	return p.quota
}

func untilToken(l *rate.Limiter, now time.Time) time.Duration {
	if l == nil {
		return 0
	}
	return time.Duration((1 - l.TokensAt(now)) / float64(l.Limit()) * float64(time.Second))
}

// spend counts a message. One that is larger than the burst leaves a debt.
func (p *pace) spend(bytes int, now time.Time) {
	const framing = 10 // about
	take(p.maxRate, 1, now)
	take(p.quotaAt(now), 1, now)
	take(p.maxByteRate, framing+bytes, now)
}

func take(l *rate.Limiter, tokens int, now time.Time) {
	for ; l != nil && tokens > 0; tokens -= l.Burst() {
		l.ReserveN(now, min(tokens, l.Burst()))
	}
}

// batchSize is the most bytes to put in a batch, before any compression.
func (p *pace) batchSize(now time.Time) int {
	onWire := p.budget / 2
	if p.maxByteRate != nil {
		onWire = min(onWire, int(p.maxByteRate.Limit()/4))
	}
	return int(min(float64(onWire*p.shrinkage), maxBatchSize, p.size.at(now)))
}

// accepted makes the budget what the link carries in linkTime, but at most four times what it has just carried.
func (p *pace) accepted(b *Batch, now time.Time) {
	if now.Sub(p.secondBegan) >= time.Second {
		p.lastSecond, p.thisSecond, p.secondBegan = p.thisSecond, 0, now
	}
	p.thisSecond++
	p.largestAccepted = max(p.largestAccepted, b.size)

	took := max(now.Sub(b.sentAt), 1)
	if p.quickest == 0 || took < p.quickest {
		p.quickest = took
	}
	target := linkTime + min(p.quickest, linkTime) // so that distance alone does not count as a slow link
	carried := int(min(float64(b.behind)*float64(target)/float64(took), maxBudget))
	if took > target {
		p.budget = max(min(p.budget, carried), minBudget)
	} else {
		p.budget = max(p.budget, min(carried, 4*b.behind))
	}
}

// timedOut takes a connection that was lost to silence as a sign that the link is slow.
func (p *pace) timedOut() { p.budget = max(p.budget/4, minBudget) }

// throttled pauses, and then goes on a little below the rate at which batches have been accepted.
func (p *pace) throttled(now time.Time) {
	if now.Before(p.pausedUntil) { // of the same burst
		return
	}
	p.rate.lower(0.85*float64(max(p.thisSecond, p.lastSecond)), now)
	p.pausedUntil = now.Add(quotaPause)
}

func (p *pace) halveBatches(size int, now time.Time) {
	p.size.lower(float64(size/2), now)
	p.largestAccepted = 0
}

func (p *pace) forgetLimits() { p.rate.level, p.size.level = 0, 0 }
