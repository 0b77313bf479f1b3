// Package presence turns one reader's flood of tag reads into deduplicated reads, arrivals and departures.
package presence

import (
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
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

	tags    index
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
//
// On 64-bit CPUs its node is 192 bytes, and a repeat read touches only the first 128.
// Cache misses are most of the cost of a read: run BenchmarkRead after changing this type or window.
type tag struct {
	idLength uint8
	shortID  [15]byte
	seen     time.Duration // on the watched clock
	last     instant
	reads    int
	antenna  int32
	pc       fewBytes
	window   node[window] // of its first antenna; those of others follow by sibling

	first      instant
	technology event.Technology
	longID     *event.Hex // set if idLength is 0
	chain      *node[tag] // the next in its bucket of the index
}

func (g *tag) id() event.Hex {
	if g.idLength == 0 {
		return *g.longID
	}
	return g.shortID[:g.idLength]
}

func newTag(seen *event.Tag, antenna int, now time.Time) *node[tag] {
	n := new(node[tag])
	g := &n.value
	if 0 < len(seen.ID) && len(seen.ID) <= len(g.shortID) {
		g.idLength = uint8(copy(g.shortID[:], seen.ID))
	} else {
		g.longID = new(slices.Clone(seen.ID))
	}
	g.technology, g.first = seen.Technology, instantOf(now)
	g.window.value = window{antenna: int32(antenna), owner: n}
	return n
}

// New returns a Tracker that is not yet watching.
func New(options Options) *Tracker {
	if options.MaxTags <= 0 {
		options.MaxTags = DefaultMaxTags
	}
	return &Tracker{options: options, tags: newIndex()}
}

// Read takes a live read at e.Time. It emits tag.arrived if the tag is new, then e unless it is folded.
// It keeps nothing that e points to.
func (t *Tracker) Read(e *event.Event) {
	if t.tracksPresence() || t.options.Dedupe > 0 {
		n := t.sight(&e.Tag, e.Antenna, 1, e.Time.Time)
		if t.options.Dedupe > 0 && t.fold(n, e) {
			return
		}
	}
	e.Type, e.Count = event.TagRead, 1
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
	return t.tags.size
}

// List returns up to limit present tags, the most recently seen first, as tag.arrived events.
func (t *Tracker) List(limit int) []event.Event {
	list := make([]event.Event, max(0, min(limit, t.Present())))
	n := t.bySeen.newest
	for i := range list {
		g := &n.value
		list[i].Tag = event.Tag{ID: slices.Clone(g.id()), Technology: g.technology, PC: slices.Clone(g.pc.bytes())}
		g.describe(&list[i], event.TagArrived, g.first.time())
		n = n.older
	}
	return list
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
	n := t.tags.find(seen.ID)
	known := n != nil
	if !known {
		if t.tags.size >= t.options.MaxTags {
			t.evicted++
			t.forget(t.bySeen.oldest, "evicted")
		}
		n = newTag(seen, antenna, now)
		t.tags.add(n)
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
	if !known && t.tracksPresence() {
		e := t.about(g)
		g.describe(e, event.TagArrived, event.At(now))
		t.options.Emit(e)
	}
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
	t.tags.remove(n)
	if t.tracksPresence() {
		e := t.about(g)
		g.describe(e, event.TagDeparted, event.At(t.now))
		e.Reason = reason
		t.options.Emit(e)
	}
}

// about returns the event that is lent to Emit, empty but for its tag.
func (t *Tracker) about(g *tag) *event.Event {
	t.out = event.Event{Tag: event.Tag{ID: g.id(), Technology: g.technology, PC: g.pc.bytes()}}
	return &t.out
}

// describe fills in the fields of a presence event.
func (g *tag) describe(e *event.Event, kind event.Type, at event.Time) {
	e.Type, e.Time, e.Antenna, e.Count = kind, at, int(g.antenna), g.reads
	e.FirstSeen, e.LastSeen = g.first.time(), g.last.time()
}
