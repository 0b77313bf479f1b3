// Package presence turns one reader's flood of tag reads into deduplicated reads, arrivals and departures.
package presence

import (
	"bytes"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/tagstate"
)

// DefaultMaxTags is the limit when Options gives none.
const DefaultMaxTags = 100_000

// Options configures a Tracker.
type Options struct {
	Dedupe      time.Duration // 0 publishes every read
	DepartAfter time.Duration // 0 turns presence off
	MaxTags     int           // past it, the longest-unseen tag is evicted

	// Emit borrows the event for the call. It may set its fields, but must not change the Tracker.
	Emit func(*event.Event)
}

// Tracker follows the tags of one reader. It is not safe for concurrent use, and reads no clock:
// each call that is given a time first emits what was due by then.
type Tracker struct {
	options Options

	tags    map[string]*node[tag] // by id
	bySeen  queue[tag]
	open    queue[window] // all windows are equally long, so the oldest ends first
	evicted int64

	now      time.Time     // the latest time given; an earlier one moves no clock
	elapsed  time.Duration // the clock of windows
	watched  time.Duration // the clock of silence, which runs only while watching
	watching bool

	out event.Event // lent to Emit
}

// tag is a tag that is present or, with presence off, has an open window.
type tag struct {
	id          event.Hex // like tid, it is never written to, so entries can share it
	tid         event.Hex
	pc          fewBytes
	technology  event.Technology
	seen        time.Duration // on the watched clock
	first, last instant
	reads       int
	antenna     int32
	window      node[window] // of its first antenna; those of others follow by sibling
}

// New returns a Tracker that is not yet watching.
func New(options Options) *Tracker {
	if options.MaxTags <= 0 {
		options.MaxTags = DefaultMaxTags
	}
	return &Tracker{options: options, tags: map[string]*node[tag]{}}
}

// Read takes a live read at e.Time. It emits tag.arrived if the tag is new, then e unless it is folded.
// A Count above 1 is the reads that the reader has folded itself. It keeps nothing that e points to.
func (t *Tracker) Read(e *event.Event) {
	e.Type, e.Count = event.TagRead, max(e.Count, 1)
	if t.tracksPresence() || t.options.Dedupe > 0 {
		n := t.sight(&e.Tag, e.Antenna, e.Count, e.Time.Time)
		if t.options.Dedupe > 0 && t.fold(n, e) {
			return
		}
	}
	t.options.Emit(e)
}

// Seen notes that a tag is in the field, without counting a read.
func (t *Tracker) Seen(tag event.Tag, antenna int, now time.Time) {
	if t.tracksPresence() {
		t.sight(&tag, antenna, 0, now)
	}
}

// Watch says whether the reader can see tags from now on. Silence counts only while it can.
func (t *Tracker) Watch(on bool, now time.Time) {
	t.Advance(now)
	t.watching = on
}

// Advance emits what is due by now.
func (t *Tracker) Advance(now time.Time) {
	if t.now.IsZero() {
		t.now = now
	}
	if step := now.Sub(t.now); step > 0 {
		t.now = now
		t.elapsed += step
		if t.watching {
			t.watched += step
		}
	}
	for left, ok := t.untilDeparture(); ok && left <= 0; left, ok = t.untilDeparture() {
		t.forget(t.bySeen.oldest, "silent")
	}
	for left, ok := t.untilWindowEnd(); ok && left <= 0; left, ok = t.untilWindowEnd() {
		t.endWindow(t.open.oldest)
	}
}

// Due returns when Advance next has work, if ever.
func (t *Tracker) Due() (time.Time, bool) {
	left, ok := t.untilDeparture()
	if end, open := t.untilWindowEnd(); open && (!ok || end < left) {
		left, ok = end, true
	}
	return t.now.Add(left), ok
}

// Present returns how many tags have arrived and not departed.
func (t *Tracker) Present() int {
	if !t.tracksPresence() {
		return 0
	}
	return len(t.tags)
}

// List returns up to limit present tags, the most recently seen first.
func (t *Tracker) List(limit int) []tagstate.Entry {
	list := make([]tagstate.Entry, max(0, min(limit, t.Present())))
	n := t.bySeen.newest
	for i := range list {
		g := &n.value
		list[i] = tagstate.Entry{
			Kind: tagstate.Presence, ID: g.id, Technology: g.technology, PC: slices.Clone(g.pc.bytes()), TID: g.tid,
			Antenna: int(g.antenna), FirstSeen: g.first.time(), LastSeen: g.last.time(), Count: g.reads,
		}
		n = n.older
	}
	return list
}

// Restore takes up a tag whose arrival an earlier Tracker emitted, as the most recently seen.
// Its silence starts afresh. It is for a new Tracker with presence on, and for each id once.
func (t *Tracker) Restore(e *tagstate.Entry, now time.Time) {
	t.Advance(now)
	n := t.add(e.ID, e.Technology, e.Antenna)
	t.bySeen.push(n)
	g := &n.value
	g.tid, g.antenna, g.reads, g.seen = e.TID, int32(e.Antenna), e.Count, t.watched
	g.first, g.last = instantOf(e.FirstSeen.Time), instantOf(e.LastSeen.Time)
	g.pc.set(e.PC)
}

// Evicted returns how many tags were dropped to stay within MaxTags.
func (t *Tracker) Evicted() int64 { return t.evicted }

func (t *Tracker) tracksPresence() bool { return t.options.DepartAfter > 0 }

func (t *Tracker) untilDeparture() (time.Duration, bool) {
	if t.bySeen.oldest == nil || !t.watching || !t.tracksPresence() {
		return 0, false
	}
	return t.options.DepartAfter - (t.watched - t.bySeen.oldest.value.seen), true
}

// sight records that a tag was in the field, and announces it if it is new.
func (t *Tracker) sight(seen *event.Tag, antenna, reads int, now time.Time) *node[tag] {
	t.Advance(now)
	n, known := t.tags[string(seen.ID)]
	if !known {
		n = t.add(seen.ID, seen.Technology, antenna)
		n.value.first = instantOf(now)
	}
	t.bySeen.push(n)

	g := &n.value
	g.seen, g.last = t.watched, instantOf(now)
	g.reads += reads
	// Not every report has an antenna or a PC word, and without the PC an ISO id could pass for an EPC.
	if antenna != 0 {
		g.antenna = int32(antenna)
	}
	if len(seen.PC) > 0 {
		g.pc.set(seen.PC)
	}
	if len(seen.TID) > 0 && !bytes.Equal(seen.TID, g.tid) {
		g.tid = slices.Clone(seen.TID)
	}
	if !known && t.tracksPresence() {
		e := t.about(g)
		g.describe(e, event.TagArrived, event.At(now))
		t.options.Emit(e)
	}
	return n
}

// add starts to track a tag, after making room for it.
func (t *Tracker) add(id event.Hex, technology event.Technology, antenna int) *node[tag] {
	if len(t.tags) >= t.options.MaxTags {
		t.evicted++
		t.forget(t.bySeen.oldest, "evicted")
	}
	n := &node[tag]{value: tag{id: slices.Clone(id), technology: technology}}
	n.value.window.value = window{antenna: int32(antenna), owner: n}
	t.tags[string(id)] = n
	return n
}

// forget drops a tag, after emitting its folded reads and then its departure.
func (t *Tracker) forget(n *node[tag], reason string) {
	g := &n.value
	for w := &g.window; w != nil; w = w.value.sibling {
		t.release(&w.value)
		t.open.remove(w)
	}
	t.bySeen.remove(n)
	delete(t.tags, string(g.id))
	if t.tracksPresence() {
		e := t.about(g)
		g.describe(e, event.TagDeparted, event.At(t.now))
		e.Reason = reason
		t.options.Emit(e)
	}
}

// about returns the event that is lent to Emit, empty but for its tag.
func (t *Tracker) about(g *tag) *event.Event {
	t.out = event.Event{Tag: event.Tag{ID: g.id, Technology: g.technology, PC: g.pc.bytes(), TID: g.tid}}
	return &t.out
}

// describe fills in the fields of a presence event.
func (g *tag) describe(e *event.Event, kind event.Type, at event.Time) {
	e.Type, e.Time, e.Antenna, e.Count = kind, at, int(g.antenna), g.reads
	e.FirstSeen, e.LastSeen = g.first.time(), g.last.time()
}
