package presence

import (
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/pace"
	"github.com/rfid-agent/rfid-agent/internal/refine/tagstate"
)

// Present returns how many tags have arrived and not departed.
func (t *Tracker) Present() int {
	if !t.tracksPresence() {
		return 0
	}
	return t.tracked
}

// IDs yields the ids of the present tags, the most recently seen first.
func (t *Tracker) IDs(yield func(string) bool) {
	if !t.tracksPresence() {
		return
	}
	for _, s := range []stage{recent, overdue} {
		for n := t.stages[s].newest; n != nil; n = n.older {
			if !yield(n.value.id) {
				return
			}
		}
	}
}

// Has reports whether a tag is present.
func (t *Tracker) Has(id string) bool {
	n := t.tags.find(id)
	return n != nil && n.value.stage != departed && t.tracksPresence()
}

// Entry describes a tag that is present.
func (t *Tracker) Entry(id string) tagstate.Entry {
	g := &t.tags.find(id).value
	tag, _ := g.public(nil)
	return tagstate.Entry{
		Kind: tagstate.Presence, ID: tag.ID, Technology: tag.Technology, PC: tag.PC, TID: tag.TID,
		Antenna: int(g.antenna), FirstSeen: g.first.time(), LastSeen: g.last.time(), Count: g.reads,
		Peak: g.peak, PeakTime: g.peakAt.time(), Gap: float32(g.gap),
	}
}

// List returns up to limit present tags, the most recently seen first.
func (t *Tracker) List(limit int) []tagstate.Entry {
	list := make([]tagstate.Entry, 0, max(0, min(limit, t.Present())))
	for id := range t.IDs {
		if len(list) >= limit {
			break
		}
		list = append(list, t.Entry(id))
	}
	return list
}

// Restore takes up a tag whose arrival an earlier Tracker emitted, as the most recently seen.
// Its silence starts afresh. It is for a new Tracker with presence on, and for each id once.
func (t *Tracker) Restore(e *tagstate.Entry, now time.Time) {
	t.Advance(now)
	n := t.add(e.ID)
	t.refresh(n)
	g := &n.value
	g.note(&event.Event{Time: e.LastSeen, Tag: e.Tag(), Antenna: e.Antenna, Count: e.Count})
	g.first, g.peak, g.peakAt = instantOf(e.FirstSeen), e.Peak, instantOf(e.PeakTime)
	if t.options.Adaptive {
		g.gap = pace.Gap(e.Gap)
	}
}

// longestUnseen yields the tags that have not departed. The one that is yielded may be forgotten.
func (t *Tracker) longestUnseen(yield func(*node[tag]) bool) {
	for _, s := range []stage{overdue, recent} {
		for n := range t.stages[s].all {
			if !yield(n) {
				return
			}
		}
	}
}
