package presence

import (
	"math"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

// maxWindows bounds the state of one tag. Its reads on further antennas are not folded.
const maxWindows = 16

// window is the dedupe state of one tag on one antenna. It is open while it is in Tracker.open,
// and stays with its tag when closed, so that the next read allocates nothing.
type window struct {
	antenna int32
	folded  int32     // reads not yet emitted
	peak    event.DBm // of those reads
	last    sample
	opened  time.Duration // on the elapsed clock
	sibling *node[window]
	owner   *node[tag]
}

// Flush emits all folded reads.
func (t *Tracker) Flush() {
	for w := t.open.oldest; w != nil; w = w.newer {
		t.release(&w.value)
	}
}

// fold reports whether e is held back as a repeat. If not, e starts a window and the caller emits it.
func (t *Tracker) fold(owner *node[tag], e *event.Event) bool {
	n := windowOf(owner, int32(e.Antenna))
	if n == nil {
		return false
	}
	w := &n.value
	repeat := t.open.holds(n) && e.Count <= math.MaxInt32-int(w.folded) && w.last.repeatedBy(e)
	if repeat {
		w.folded += int32(e.Count)
		w.peak = stronger(w.peak, stronger(e.Signal.RSSI, e.Signal.MaxRSSI))
	} else {
		t.release(w)
		t.startWindow(n)
	}
	w.last.keep(e)
	return repeat
}

func stronger(a, b event.DBm) event.DBm {
	if !a.Valid || b.Valid && b.Hundredths > a.Hundredths {
		return b
	}
	return a
}

// windowOf finds or adds a tag's window for an antenna. It returns nil if the tag has too many.
func windowOf(owner *node[tag], antenna int32) *node[window] {
	n := &owner.value.window
	for count := 1; n.value.antenna != antenna; count++ {
		if count == maxWindows {
			return nil
		}
		if n.value.sibling == nil {
			n.value.sibling = &node[window]{value: window{antenna: antenna, owner: owner}}
		}
		n = n.value.sibling
	}
	return n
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

// endWindow emits the folded reads, which starts the next window, or closes a window that has none.
func (t *Tracker) endWindow(n *node[window]) {
	if n.value.folded > 0 {
		t.release(&n.value)
		t.startWindow(n)
		return
	}
	t.open.remove(n)
	if t.tracksPresence() {
		return
	}
	owner := n.value.owner
	for w := &owner.value.window; w != nil; w = w.value.sibling {
		if t.open.holds(w) {
			return
		}
	}
	t.forget(owner, "")
}

// release emits a window's folded reads, if it has any, as one.
func (t *Tracker) release(w *window) {
	if w.folded == 0 {
		return
	}
	e := t.about(&w.owner.value)
	e.Type, e.Antenna, e.Count = event.TagRead, int(w.antenna), int(w.folded)
	w.last.restore(e)
	e.Signal.MaxRSSI = w.peak
	w.folded, w.peak = 0, event.DBm{}
	t.options.Emit(e)
}
