package portal

import "time"

const (
	checkGap    = 40 * time.Millisecond // the least time between two looks at the tags
	settleTime  = 6 * time.Second       // for a tag that stays in view to turn back, before it is reported
	lateAtMost  = 15 * time.Second      // after the trigger's end, for a tag to finish crossing
	longestPass = time.Minute           // an endless flow of tags is summed up this often
	longestWait = time.Minute           // for a silent tag to be heard again
	leastCrowd  = 10                    // tags that vouch for each other, though none has evidence of its own
)

// census counts the visits that have evidence, by the side that it points to.
type census struct{ all, ordered, firm [2]int }

func (c *census) add(v *visit) {
	switch {
	case v.evidence == none:
		return
	case v.evidence == byOrder:
		c.ordered[v.to]++
	case v.evidence > byOrder:
		c.firm[v.to]++
	}
	c.all[v.to]++
}

// checkInterval is how often a tag is judged while it is being heard.
func (p *portal) checkInterval() time.Duration { return min(p.Quiet/4, time.Second) }

// check judges the tags that are due, and ends each pass that no further tag is about to join.
func (p *portal) check() {
	now := p.set.elapsed
	var left census
	p.due = now + longestPass
	for v := range p.all {
		if v.checkAt <= now {
			p.checkVisit(v)
		}
		if v.checkAt <= now {
			p.forget(v)
			continue
		}
		left.add(v)
		p.due = min(p.due, v.checkAt)
	}
	p.census = left
	for to, open := range p.open {
		switch {
		case open == nil:
		case left.all[to] == 0 && p.barrier != broken, now >= open.began+longestPass:
			p.endPass(to)
		default:
			p.due = min(p.due, open.began+longestPass)
		}
	}
	p.due = max(p.due, now+checkGap)
}

// checkVisit judges a tag and plans its next check, unless it is to be forgotten.
func (p *portal) checkVisit(v *visit) {
	now := p.set.elapsed
	end, gap := v.heard+p.Quiet, v.history.longestGap()
	p.judge(v, now >= end)
	switch {
	case now < end && v.evidence > byFew:
		v.checkAt = min(end, p.settled(v))
	case now < end:
		v.checkAt = end
	case p.barrier == broken: // the load may be standing between the sides
		v.checkAt = min(now+p.Quiet, v.heard+longestWait)
	case gap > max(p.Quiet/2, slowTurn): // it is heard seldom, so its next reads are not a new walk
		v.checkAt = v.heard + min(5*gap, longestWait)
	}
}

func (p *portal) settled(v *visit) time.Duration { return v.since + max(settleTime, p.Quiet) }

// judge reports a tag if it has passed, and either its visit is over or it has not turned back for a while.
func (p *portal) judge(v *visit, over bool) {
	now := p.set.elapsed
	if len(p.Zones) == 1 {
		v.judgeMat()
	} else {
		v.judgeCrossing(now)
	}
	if v.evidence == faint && p.barrier != unknown { // the barrier vouches for it
		v.evidence = byFew
	}
	if v.tally.source == nil || v.admitted < v.heard-lateAtMost || over && v.evidence <= byOrder && !p.hasCompany(v.to) {
		v.evidence = none
	}
	if v.evidence != none && over || v.evidence > byFew && now >= p.settled(v) {
		p.report(v)
	}
}

// hasCompany reports whether a load is going to a side. On a full pallet, many tags are read only once on each.
func (p *portal) hasCompany(to uint8) bool {
	c := p.census
	return p.open[to] != nil || c.firm[to] > 0 || c.ordered[to] >= max(leastCrowd, 4*c.ordered[1-to])
}

// finish reports what has passed so far, without waiting for quiet.
func (p *portal) finish() {
	var all census
	for v := range p.all {
		p.judge(v, false)
		all.add(v)
	}
	p.census = all
	for v := range p.all {
		p.judge(v, true)
	}
	for to, open := range p.open {
		if open != nil {
			p.endPass(to)
		}
	}
}
