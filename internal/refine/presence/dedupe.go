package presence

import (
	"bytes"
	"cmp"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

// maxWindows bounds the state of one tag. Its reads on further antennas, or with further TIDs, are not folded.
const maxWindows = 16

// window folds the reads of one chip on one antenna. Chips that share an id differ by their TIDs.
type window struct {
	antenna int32
	tid     *event.Hex    // nil until a read has one
	opened  time.Duration // on the elapsed clock
	last    *sample       // nil while it has only had one plain read, as most windows of a large stock have
	sibling *node[window]
	owner   *node[tag]
}

// Flush emits all folded reads.
func (t *Tracker) Flush() {
	for n := range t.open.all {
		t.release(&n.value)
	}
}

// fold reports whether e is held back as a repeat. If not, e starts a window and the caller emits it.
func (t *Tracker) fold(owner *node[tag], e *event.Event) bool {
	n := windowOf(owner, e)
	if n == nil {
		return false
	}
	w := &n.value
	if len(e.Tag.TID) > 0 {
		w.tid = owner.value.tid
	}
	repeat := t.open.holds(n) && w.last.repeatedBy(e)
	if !repeat {
		t.release(w)
		t.startWindow(n)
	}
	if w.last == nil {
		if !repeat && isPlain(e) {
			return false
		}
		w.last = new(sample)
	}
	w.last.keep(e)
	if repeat {
		w.last.count(e)
	}
	return repeat
}

// windowOf finds or adds the window for a read. It returns nil if the tag has too many.
func windowOf(owner *node[tag], e *event.Event) *node[window] {
	link, tid := &owner.value.windows, e.Tag.TID
	for range maxWindows {
		if *link == nil {
			*link = &node[window]{value: window{antenna: int32(e.Antenna), owner: owner}}
		}
		w := &(*link).value
		if w.antenna == int32(e.Antenna) && (len(tid) == 0 || w.tid == nil || bytes.Equal(*w.tid, tid)) {
			return *link
		}
		link = &w.sibling
	}
	return nil
}

func (t *Tracker) startWindow(n *node[window]) {
	n.value.opened = t.elapsed
	t.open.push(n)
}

func (t *Tracker) untilWindowEnd() (time.Duration, bool) {
	if t.open.oldest == nil {
		return 0, false
	}
	return t.options.Dedupe - (t.elapsed - t.open.oldest.value.opened), true
}

// endWindow emits the folded reads, which starts the next window, or drops a window that has none.
func (t *Tracker) endWindow(n *node[window]) {
	if t.release(&n.value) {
		t.startWindow(n)
		return
	}
	t.open.remove(n)
	owner := n.value.owner
	link := &owner.value.windows
	for *link != n {
		link = &(*link).value.sibling
	}
	*link = n.value.sibling
	if owner.value.windows == nil && !t.tracksPresence() {
		t.endStay(owner, "")
		t.forget(owner)
	}
}

// release emits a window's folded reads as one, and reports whether it had any.
func (t *Tracker) release(w *window) bool {
	if w.last == nil || w.last.folded == 0 {
		return false
	}
	g := &w.owner.value
	e := t.about(g)
	e.Type, e.Antenna, e.Tag.TID = event.TagRead, int(w.antenna), valueOf(cmp.Or(w.tid, g.tid))
	w.last.release(e)
	t.options.Emit(e)
	return true
}
