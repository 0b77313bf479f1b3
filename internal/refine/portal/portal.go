// Package portal reports the tags that pass through a door or over a mat: each tag once, and then the whole pass.
//
// A portal keeps a short history of each tag in view. crossing.go says how that is judged.
package portal

import (
	"bytes"
	"container/list"
	"math"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

const (
	checkGap    = 40 * time.Millisecond // the least time between two looks at the tags
	longestPass = time.Minute           // an endless flow of tags is summed up this often
	lateAtMost  = 15 * time.Second      // after the trigger's end, for a tag to finish crossing

	never = time.Duration(math.MinInt64)
)

// Options configures a portal.
type Options struct {
	Name    string
	Zones   []string      // one or two
	Quiet   time.Duration // the silence that ends a tag's visit
	MaxTags int           // past it, the longest-unseen tag is judged early and dropped
	Trigger Trigger
}

// Trigger is a light barrier. The zero value is none.
type Trigger struct {
	Reader string
	Input  int
	High   bool // its level while something is in the portal
}

// Source is the reader of a read.
type Source struct {
	Name, Protocol string
	Labels         map[string]string
	Zone           func(antenna int) string
}

// barrier is the state of a trigger.
type barrier uint8

const (
	unknown barrier = iota // the portal works as if it had none
	unbroken
	broken
)

type portal struct {
	Options
	set *Set

	visits  map[string]*list.Element // of *visit
	byHeard list.List                // the longest unseen first
	barrier barrier
	seldom  int           // how many of the visits are heard seldom, as of the last check
	due     time.Duration // of the next check, while there are visits or a pass is open

	open    [2]*pass // by the side that they lead to
	counts  [2]Count
	evicted int64
}

func (p *portal) read(source *Source, side uint8, e *event.Event) {
	now := p.set.elapsed
	if p.idle() {
		p.due = now + p.checkInterval()
	}
	v := p.visit(&e.Tag)
	v.add(source, side, e, now)
	if p.barrier != unbroken {
		v.admitted = now
	}
	v.checkAt = min(v.checkAt, now+p.checkInterval())
	p.due = min(p.due, max(v.checkAt, now+checkGap))
}

func (p *portal) idle() bool { return len(p.visits) == 0 && p.open == [2]*pass{} }

// checkInterval is how often a tag is judged while it is being heard.
func (p *portal) checkInterval() time.Duration { return min(p.Quiet/4, time.Second) }

// visit finds or starts a tag's visit, and makes it the most recently heard.
func (p *portal) visit(tag *event.Tag) *visit {
	place := p.visits[string(tag.ID)]
	var twin string // the key of a second chip with the same id
	if place != nil && len(tag.TID) > 0 {
		if known := place.Value.(*visit).tag.TID; len(known) > 0 && !bytes.Equal(known, tag.TID) {
			twin = tag.ID.String() + "/" + tag.TID.String()
			place = p.visits[twin]
		}
	}
	if place != nil {
		p.byHeard.MoveToBack(place)
		return place.Value.(*visit)
	}
	for len(p.visits) >= p.MaxTags {
		oldest := p.byHeard.Front().Value.(*visit)
		p.evicted++
		p.judge(oldest, true)
		p.forget(oldest)
	}
	v := &visit{
		key: twin, tag: event.Tag{ID: slices.Clone(tag.ID), Technology: tag.Technology},
		began: p.set.elapsed, admitted: never, checkAt: latest,
	}
	if twin == "" {
		v.key = string(tag.ID)
	}
	p.visits[v.key] = p.byHeard.PushBack(v)
	return v
}

func (p *portal) forget(v *visit) {
	p.byHeard.Remove(p.visits[v.key])
	delete(p.visits, v.key)
}

// all yields the visits, the longest unseen first. The one that is yielded may be forgotten.
func (p *portal) all(yield func(*visit) bool) {
	for place := p.byHeard.Front(); place != nil; {
		v := place.Value.(*visit)
		if place = place.Next(); !yield(v) {
			return
		}
	}
}

// check judges the tags that are due, and ends each pass that no further tag is about to join.
func (p *portal) check() {
	now := p.set.elapsed
	var awaited [2]bool
	seldom := 0
	p.due = now + longestPass
	for v := range p.all {
		if v.checkAt <= now && !p.checkVisit(v) {
			continue
		}
		awaited[v.to] = awaited[v.to] || v.evidence != none
		p.due = min(p.due, v.checkAt)
		if p.heardSeldom(v) {
			seldom++
		}
	}
	p.seldom = seldom
	for to, open := range p.open {
		switch {
		case open == nil:
		case !awaited[to] && p.barrier != broken, now >= open.began+longestPass:
			p.endPass(to)
		default:
			p.due = min(p.due, open.began+longestPass)
		}
	}
	p.due = max(p.due, now+checkGap)
}

// checkVisit judges a tag, and plans its next check. It reports false if the visit is forgotten.
func (p *portal) checkVisit(v *visit) bool {
	now := p.set.elapsed
	v.gap = v.history.longestGap()
	v.checkAt = v.heard + p.quiet(v)
	over := now >= v.checkAt
	if p.judge(v, over); over && p.heardSeldom(v) {
		v.checkAt = v.heard + min(5*v.gap, time.Minute) // or its next reads would start a new walk
	} else if !over && v.evidence > byFew {
		v.checkAt = min(v.checkAt, v.since+p.settleTime(v))
	}
	if v.checkAt <= now {
		p.forget(v)
	}
	return v.checkAt > now
}

func (p *portal) heardSeldom(v *visit) bool { return v.gap > max(p.Quiet/2, 2*time.Second) }

// quiet returns the silence that ends a visit. Where many tags are heard seldom, the antennas may be taking slow turns,
// and one round of them looks like a walk. A tag that may have had only one round is given time for more.
func (p *portal) quiet(v *visit) time.Duration {
	if v.evidence == byAbsence && v.heard-v.began < p.Quiet && p.seldom > max(1, len(p.visits)/3) {
		return 4 * p.Quiet
	}
	return p.Quiet
}

func (p *portal) settleTime(v *visit) time.Duration { return max(settleTime, p.quiet(v)) }

// judge reports a tag if it has passed, and either its visit is over or it has not turned back for a while.
func (p *portal) judge(v *visit, over bool) {
	now := p.set.elapsed
	if len(p.Zones) == 1 {
		v.judgeMat()
	} else {
		v.judgeCrossing(now)
	}
	if v.tally.source == nil || v.admitted < v.heard-lateAtMost {
		v.evidence = none
	}
	if v.evidence != none && over || v.evidence > byFew && now >= v.since+p.settleTime(v) {
		p.report(v)
	}
}

// finish reports what has passed so far, without waiting for quiet.
func (p *portal) finish() {
	for v := range p.all {
		p.judge(v, true)
	}
	for to, open := range p.open {
		if open != nil {
			p.endPass(to)
		}
	}
}

func (p *portal) setBarrier(next barrier) {
	before := p.barrier
	p.barrier = next
	switch {
	case before == next:
	case before == broken:
		p.finish()
	case next == broken:
		for v := range p.all { // a load that has passed and gone may come again at once
			if v.passed && p.set.elapsed-v.heard > time.Second {
				p.forget(v)
			}
		}
	}
}
