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
	never  = time.Duration(math.MinInt64) // when a tag was admitted that has not been
	latest = time.Duration(math.MaxInt64)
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
	census  census        // as of the last check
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
