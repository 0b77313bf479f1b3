// Package presence turns one reader's flood of tag reads into deduplicated reads, arrivals and departures.
package presence

import (
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

// DefaultMaxTags is the limit when Options gives none.
const DefaultMaxTags = 100_000

// Options configures a Tracker.
type Options struct {
	Dedupe      time.Duration // 0 publishes every read
	DepartAfter time.Duration // 0 turns presence off
	Adaptive    bool          // wait longer than DepartAfter for a tag that is read seldom
	MaxTags     int           // past it, the longest-unseen tag is evicted

	// Emit borrows the event for the call. It may set its fields, but must not change the Tracker.
	Emit func(*event.Event)
}

// Tracker follows the tags of one reader. It is not safe for concurrent use, and reads no clock:
// each call that is given a time first emits what was due by then.
type Tracker struct {
	options Options

	tags    index
	stages  [stages]queue[tag] // each tag is in the queue of its stage, in the order of its seen
	tracked int                // the tags that have not departed
	open    queue[window]      // all windows are equally long, so the oldest ends first
	evicted int64

	now      time.Time     // the latest time given; an earlier one moves no clock
	elapsed  time.Duration // the clock of windows
	watched  time.Duration // the clock of silence, which runs only while watching
	watching bool
	recheck  time.Duration // on the watched clock: no overdue tag departs before it
	lost     map[int32]bool
	round    uint16 // counts the rounds that commands have run

	out    event.Event // lent to Emit
	outTag []byte      // holds its id and PC word
}

// New returns a Tracker that is not yet watching.
func New(options Options) *Tracker {
	if options.MaxTags <= 0 {
		options.MaxTags = DefaultMaxTags
	}
	return &Tracker{options: options, tags: newIndex(), lost: map[int32]bool{}, recheck: forever}
}

// Read takes a read at e.Time. It emits tag.arrived if the tag is new, then e unless it is folded.
// A Count above 1 is the reads that the reader has folded itself. It keeps nothing that e points to.
func (t *Tracker) Read(e *event.Event) {
	e.Type, e.Count = event.TagRead, max(e.Count, 1)
	if t.tracksPresence() || t.options.Dedupe > 0 {
		n := t.sight(e)
		if t.options.Dedupe > 0 && t.fold(n, e) {
			return
		}
	}
	t.options.Emit(e)
}

// Seen notes that a tag is in the field, without counting a read.
func (t *Tracker) Seen(tag event.Tag, antenna int, now time.Time) {
	if t.tracksPresence() {
		t.sight(&event.Event{Time: event.At(now), Tag: tag, Antenna: antenna})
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
	if t.watching && t.tracksPresence() {
		t.endSilences()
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

// Evicted returns how many tags were dropped to stay within MaxTags.
func (t *Tracker) Evicted() int64 { return t.evicted }

func (t *Tracker) tracksPresence() bool { return t.options.DepartAfter > 0 }

// sight records that a tag was in the field, and announces it if it is new.
func (t *Tracker) sight(read *event.Event) *node[tag] {
	t.Advance(read.Time.Time)
	n := t.tags.find(string(read.Tag.ID))
	arrives := n == nil || n.value.stage == departed
	if arrives {
		n = t.add(read.Tag.ID)
		n.value.first = instantOf(read.Time)
	} else if t.options.Adaptive {
		n.value.gap.Note(t.watched - n.value.seen)
	}
	t.refresh(n)
	g := &n.value
	g.note(read)
	if arrives && t.tracksPresence() {
		e := t.describe(g, event.TagArrived, read.Time)
		e.Signal, e.DeviceTime = read.Signal, read.DeviceTime
		t.options.Emit(e)
	}
	return n
}

// add starts a tag's stay, after making room for it. Of an earlier stay, only the gap is kept.
func (t *Tracker) add(id event.Hex) *node[tag] {
	n := &node[tag]{value: tag{id: string(id)}}
	if earlier := t.tags.find(n.value.id); earlier != nil {
		n.value.gap = earlier.value.gap
		t.forget(earlier)
	}
	if t.tags.size >= t.options.MaxTags {
		t.makeRoom()
	}
	t.tags.add(n)
	t.tracked++
	return n
}

func (t *Tracker) makeRoom() {
	if n := t.stages[departed].oldest; n != nil {
		t.forget(n)
		return
	}
	for n := range t.longestUnseen {
		t.evicted++
		t.endStay(n, "evicted")
		t.forget(n)
		return
	}
}

// refresh starts a tag's silence afresh.
func (t *Tracker) refresh(n *node[tag]) {
	n.value.seen, n.value.round = t.watched, t.round
	t.moveTo(recent, n)
}

func (t *Tracker) moveTo(s stage, n *node[tag]) {
	t.stages[n.value.stage].remove(n)
	n.value.stage = s
	t.stages[s].push(n)
}

// endStay emits a tag's folded reads, and then its departure.
func (t *Tracker) endStay(n *node[tag], reason string) {
	g := &n.value
	for w := g.windows; w != nil; w = w.value.sibling {
		t.release(&w.value)
		t.open.remove(w)
	}
	g.windows = nil
	t.tracked--
	if t.tracksPresence() {
		e := t.describe(g, event.TagDeparted, event.At(t.now))
		e.PeakTime, e.Reason = g.peakAt.time(), reason
		t.options.Emit(e)
	}
}

// forget drops a tag whose stay has ended.
func (t *Tracker) forget(n *node[tag]) {
	t.stages[n.value.stage].remove(n)
	t.tags.remove(n)
}

// about returns the event that is lent to Emit, empty but for its tag.
func (t *Tracker) about(g *tag) *event.Event {
	t.out = event.Event{}
	t.out.Tag, t.outTag = g.public(t.outTag)
	return &t.out
}

// describe is about for a presence event.
func (t *Tracker) describe(g *tag, kind event.Type, at event.Time) *event.Event {
	e := t.about(g)
	e.Type, e.Time, e.Antenna, e.Count = kind, at, int(g.antenna), g.reads
	e.FirstSeen, e.LastSeen = g.first.time(), g.last.time()
	return e
}
