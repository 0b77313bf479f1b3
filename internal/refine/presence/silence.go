package presence

import (
	"math"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/refine/pace"
)

// stage says how far a tag's silence has gone.
type stage uint8

const (
	recent   stage = iota // silent for less than DepartAfter
	overdue               // silent for longer, but it is read seldom or its antenna is lost
	departed              // kept for its gap, until pace.LongestWait after its departure
	stages
)

const (
	forever = time.Duration(math.MaxInt64)

	// The deadlines of overdue tags are rounded down to this, since each deadline costs a look at all of them.
	recheckStep = 250 * time.Millisecond
)

// Antenna says whether an antenna is connected. A tag that was last read by a lost one does not depart,
// and its silence starts afresh when the antenna is back.
func (t *Tracker) Antenna(antenna int, connected bool, now time.Time) {
	t.Advance(now)
	port := int32(antenna)
	if !connected {
		t.lost[port] = true
		return
	}
	if !t.lost[port] {
		return
	}
	delete(t.lost, port)
	var hidden []*node[tag]
	for n := range t.longestUnseen {
		if n.value.antenna == port {
			hidden = append(hidden, n)
		}
	}
	for _, n := range hidden {
		t.refresh(n)
	}
}

// StartRound comes before the reads of an inventory command, on a reader that is not otherwise scanning.
func (t *Tracker) StartRound() { t.round++ }

// EndRound comes after them. The tags that too many rounds in a row have missed depart.
func (t *Tracker) EndRound(now time.Time) {
	t.Advance(now)
	if !t.tracksPresence() {
		return
	}
	for n := range t.longestUnseen {
		if g := &n.value; t.round-g.round >= pace.MissedRounds && !t.lost[g.antenna] {
			t.endStay(n, "silent")
			t.forget(n)
		}
	}
}

func (t *Tracker) untilDeparture() (time.Duration, bool) {
	next := forever
	if t.stages[overdue].oldest != nil {
		next = t.recheck
	}
	if n := t.stages[recent].oldest; n != nil {
		next = min(next, n.value.seen+t.options.DepartAfter)
	}
	if next == forever || !t.watching || !t.tracksPresence() {
		return 0, false
	}
	return next - t.watched, true
}

// endSilences takes each tag to the stage that its silence has reached.
func (t *Tracker) endSilences() {
	if t.recheck <= t.watched {
		t.recheck = forever
		for n := range t.stages[overdue].all {
			t.departIfDue(n)
		}
	}
	for n := range t.stages[recent].all {
		if t.watched-n.value.seen < t.options.DepartAfter {
			break
		}
		t.moveTo(overdue, n)
		t.departIfDue(n)
	}
	for n := range t.stages[departed].all {
		if t.watched-n.value.seen < pace.LongestWait {
			break
		}
		t.forget(n)
	}
}

func (t *Tracker) departIfDue(n *node[tag]) {
	g, least := &n.value, t.options.DepartAfter
	if t.lost[g.antenna] {
		return
	}
	wait := g.gap.Wait(least)
	if deadline := (g.seen + wait).Truncate(recheckStep); deadline > t.watched {
		t.recheck = min(t.recheck, deadline)
		return
	}
	t.endStay(n, "silent")
	if !t.options.Adaptive || g.gap.Steady(g.last.sub(g.first), least) {
		t.forget(n)
		return
	}
	g.gap.Note(wait)
	g.seen = t.watched
	t.moveTo(departed, n)
}
