package uplink

import (
	"math"
	"time"

	"golang.org/x/time/rate"
)

const (
	maxBatchSize = 256 << 10 // for the sake of subscribers

	// The bytes in flight start where a link of 64 kbit/s needs no timeout, and may grow to
	// what a full window of batches takes.
	minBudget, firstBudget, maxBudget = 4 << 10, 128 << 10, 2 << 20

	quotaPause = time.Second // most quotas are counted by the second
)

// A bottleneck is what keeps the next message from going.
type bottleneck int

const (
	noBottleneck bottleneck = iota
	byWindow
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

func (c *ceiling) lift() { c.level = 0 }

func (c *ceiling) at(now time.Time) float64 {
	if c.level == 0 {
		return math.Inf(1)
	}
	periods := float64(now.Sub(c.since)) / float64(c.period)
	if periods >= 4 {
		return math.Inf(1)
	}
	return c.level * math.Exp2(periods*periods)
}

// A pace says how fast and how much may be published: never more than the configured limits, and
// less while the broker or the link has shown that it takes less. It outlives a connection.
type pace struct {
	maxRate, maxByteRate *rate.Limiter // nil: no limit
	shrinkage            int           // of a batch on its way to the wire

	rate        ceiling // messages a second
	quota       *rate.Limiter
	pausedUntil time.Time
	// The messages that the broker accepted in the second from secondBegan on, and in the one before.
	accepted, acceptedBefore int
	secondBegan              time.Time

	size            ceiling // bytes in a batch
	largestAccepted int     // since the last refusal of a batch

	budget int // bytes in flight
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
// the 5% is for jitter on the way to the broker.
func newLimiter(perSecond int) *rate.Limiter {
	if perSecond <= 0 {
		return nil
	}
	return rate.NewLimiter(rate.Limit(perSecond)*0.95, 1+perSecond/50)
}

// wait says how long it is until the next publish may go, and why.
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
	if wait := untilToken(p.quotaAt(now), now); wait > 0 {
		return wait, byQuota
	}
	return 0, noBottleneck
}

func (p *pace) quotaAt(now time.Time) *rate.Limiter {
	limit := p.rate.at(now)
	if math.IsInf(limit, 1) {
		return nil
	}
	p.quota.SetLimitAt(now, rate.Limit(limit))
	p.quota.SetBurstAt(now, 1+int(min(limit/50, maxWindow)))
	return p.quota
}

func untilToken(l *rate.Limiter, now time.Time) time.Duration {
	if l == nil {
		return 0
	}
	return time.Duration((1 - l.TokensAt(now)) / float64(l.Limit()) * float64(time.Second))
}

// sent counts a publish. One that is larger than the burst leaves a debt.
func (p *pace) sent(bytes int, now time.Time) {
	spend(p.maxRate, 1, now)
	spend(p.quotaAt(now), 1, now)
	spend(p.maxByteRate, bytes, now)
}

func spend(l *rate.Limiter, tokens int, now time.Time) {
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

// answered learns from an acceptance that came when the link had carried some bytes in some time.
// The budget becomes what the link carries in the target time, but at most doubles with each round trip.
func (p *pace) answered(bytes int, took, target time.Duration, now time.Time) {
	if now.Sub(p.secondBegan) >= time.Second {
		p.acceptedBefore, p.accepted, p.secondBegan = p.accepted, 0, now
	}
	p.accepted++

	carried := int(min(float64(bytes)*float64(target)/float64(max(took, 1)), maxBudget))
	if took > target {
		p.budget = max(min(p.budget, carried), minBudget)
	} else {
		p.budget = max(p.budget, min(carried, 2*bytes))
	}
}

// timedOut takes a connection that was lost to silence as a sign that the link is slow.
func (p *pace) timedOut() { p.budget = max(p.budget/4, minBudget) }

// overQuota pauses, and then goes on a little below the rate at which the broker has been accepting.
func (p *pace) overQuota(now time.Time) {
	if now.Before(p.pausedUntil) { // of the same burst
		return
	}
	p.rate.lower(0.85*float64(max(p.accepted, p.acceptedBefore)), now)
	p.pausedUntil = now.Add(quotaPause)
}

// batchRefused halves the batches, if the broker named the size or has taken none so large.
func (p *pace) batchRefused(size int, forItsSize bool, now time.Time) {
	if forItsSize || size > p.largestAccepted {
		p.size.lower(float64(size/2), now)
	}
	p.largestAccepted = 0
}

// notTheCause forgets what refusals have taught, once even a single event on its own is refused.
func (p *pace) notTheCause() {
	p.rate.lift()
	p.size.lift()
}
