package location

import (
	"bytes"
	"container/heap"
	"container/list"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/pace"
	"github.com/rfid-agent/rfid-agent/internal/refine/tagstate"
)

type tag struct {
	id          string
	pc, tid     event.Hex // never written to, so entries can share them
	technology  event.Technology
	gtin        GTIN
	zone        string    // as last emitted; "" until the tag is placed
	since, last time.Time // when it came into its zone or into view, and when it was last heard

	tracks  []*track
	home    *track   // nil until the tag is placed
	missed  evidence // that its home has lost it, as of the last read there
	byTurns bool     // see turns.go

	left bool     // it has left every zone, and is kept for its gap in case it comes back
	gap  pace.Gap // of its home when it left

	place   *list.Element // in Locator.bySeen
	check   int           // its index in Locator.checks
	checkAt time.Duration
}

func (g *tag) entry() tagstate.Entry {
	r := g.home.reader
	return tagstate.Entry{
		Kind: tagstate.Location, ID: event.Hex(g.id), Technology: g.technology, PC: g.pc, TID: g.tid,
		Reader: r.Name, Protocol: r.Protocol, Labels: r.Labels, Antenna: g.home.number, Zone: g.zone,
		FirstSeen: event.At(g.since), LastSeen: event.At(g.last), Gap: float32(g.home.gap),
	}
}

func (l *Locator) advance(now time.Time) {
	if step := now.Sub(l.now); step > 0 {
		l.now, l.elapsed = now, l.elapsed+step
	}
}

// all yields the tags, the longest unseen first. The one that is yielded may be forgotten.
func (l *Locator) all(yield func(*tag) bool) {
	for place := l.bySeen.Front(); place != nil; {
		g := place.Value.(*tag)
		place = place.Next()
		if !yield(g) {
			return
		}
	}
}

// sight finds or adds a tag, and makes it the most recently seen.
func (l *Locator) sight(seen *event.Tag) *tag {
	g := l.tags[string(seen.ID)]
	if g == nil {
		l.evictDownTo(l.options.MaxTags - 1)
		g = l.add(seen.ID, seen.Technology)
	}
	if g.left {
		g.left, g.since = false, l.now
		l.checkIn(g, 0)
	}
	g.last, g.pc, g.tid = l.now, latest(g.pc, seen.PC), latest(g.tid, seen.TID)
	l.bySeen.MoveToBack(g.place)
	return g
}

// latest returns a copy of what a read has given, unless that is nothing or nothing new.
func latest(kept, given event.Hex) event.Hex {
	if len(given) == 0 || bytes.Equal(kept, given) {
		return kept
	}
	return slices.Clone(given)
}

func (l *Locator) add(id event.Hex, technology event.Technology) *tag {
	g := &tag{id: string(id), technology: technology, since: l.now}
	g.place = l.bySeen.PushBack(g)
	l.tags[g.id] = g
	heap.Push(&l.checks, g)
	return g
}

func (l *Locator) evictDownTo(most int) {
	for len(l.tags) > most {
		l.forget(l.bySeen.Front().Value.(*tag), "evicted")
	}
}

func (l *Locator) forget(g *tag, reason string) {
	l.bySeen.Remove(g.place)
	delete(l.tags, g.id)
	heap.Remove(&l.checks, g.check)
	if g.home != nil {
		l.announce(g, "", reason)
	}
}
