package location

import (
	"container/heap"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/refine/pace"
)

// SweepInterval is how often Sweep is to be called while Tracked is above 0.
const SweepInterval = 250 * time.Millisecond

const (
	nextSweep    = time.Nanosecond // as a delay
	placingReads = 8
)

// Sweep places the tags that have been in view for long enough, and ends what has fallen silent.
// It looks only at the tags for which either may be due.
func (l *Locator) Sweep(now time.Time) {
	l.advance(now)
	for len(l.checks) > 0 && l.checks[0].checkAt <= l.elapsed {
		switch g := l.checks[0]; { // each case forgets the tag, or plans its next check
		case g.home != nil:
			l.checkHome(g)
		case g.left:
			l.forget(g, "")
		default:
			l.place(g)
		}
	}
}

// place gives a new tag its first zone after the settle time. If no antenna has read it steadily
// for that long, it waits longer, so that a reader that takes its antennas in turn can try them all.
func (l *Locator) place(g *tag) {
	best, waited, settle := g.best(1), l.now.Sub(g.since), l.options.Settle
	switch {
	case waited >= settle && best.streak >= placingReads && best.seconds >= settle.Seconds()*3/4:
		l.move(g, best)
	case waited >= settle*5/2:
		best.gap.Note(time.Duration(slowGap * float64(settle))) // so it is judged by turns, until its gaps are known
		l.move(g, best)
	default:
		l.checkIn(g, max(settle-waited, nextSweep))
	}
}

// checkHome ends a home that has been silent for too long.
func (l *Locator) checkHome(g *tag) {
	home, now := g.home, l.elapsed
	least := home.reader.DepartAfter
	if least == 0 {
		l.checkIn(g, time.Hour)
		return
	}
	if left := least - home.silence(now); left > 0 {
		l.checkIn(g, left)
		return
	}
	if next := g.newcomer(); next != nil {
		l.move(g, next)
		return
	}
	// A DepartAfter that was set is exact for a tag that no antenna hears, and hurries none to another antenna.
	toMove, toLeave, unheard := home.gap.Wait(least), least, home.silence(now)
	if home.reader.Adaptive {
		toLeave = toMove
	}
	if g.byTurns { // the turns decide sooner, if they are clear
		toMove = max(toMove, pace.LongestWait)
	}
	for _, t := range g.tracks {
		unheard = min(unheard, t.silence(now))
	}
	left := toMove - home.silence(now)
	switch {
	case unheard >= toLeave:
		g.tracks = nil
		l.leaveHome(g, "silent")
	case left > 0:
		l.checkIn(g, min(left, toLeave-unheard, least)) // no later, since the wait shrinks as the tag is read
	case g.byTurns && unheard > toMove/2: // the other antennas have fallen silent too, only a little later
		l.checkIn(g, nextSweep)
	default:
		l.leaveHome(g, "silent")
	}
}

// leaveHome finds a new home for a tag whose home is silent or gone, or lets it go.
func (l *Locator) leaveHome(g *tag, reason string) {
	home := g.home
	g.tracks = slices.DeleteFunc(g.tracks, func(t *track) bool { return t == home || t.expired(l.elapsed) })
	next := g.best(steadyStreak)
	if i := slices.IndexFunc(g.tracks, func(t *track) bool { return t.zone == g.zone }); next == nil && i >= 0 {
		next = g.tracks[i]
	}
	least := home.reader.DepartAfter
	switch {
	case next != nil:
		l.move(g, next)
	case reason != "silent" || !home.reader.Adaptive || home.blind() || home.gap.Steady(g.last.Sub(g.since), least):
		l.forget(g, reason)
	default:
		l.announce(g, "", reason)
		home.gap.Note(home.gap.Wait(least))
		g.gap, g.home, g.tracks, g.left, g.byTurns = home.gap, nil, nil, true, false
		l.bySeen.MoveToFront(g.place) // the first to make room
		l.checkIn(g, pace.LongestWait)
	}
}

func (l *Locator) checkIn(g *tag, d time.Duration) {
	g.checkAt = l.elapsed + d
	heap.Fix(&l.checks, g.check)
}

// checks is a heap of all tags, by when Sweep must next look at them.
type checks []*tag

func (c checks) Len() int           { return len(c) }
func (c checks) Less(i, j int) bool { return c[i].checkAt < c[j].checkAt }

func (c checks) Swap(i, j int) {
	c[i], c[j] = c[j], c[i]
	c[i].check, c[j].check = i, j
}

func (c *checks) Push(g any) {
	g.(*tag).check = len(*c)
	*c = append(*c, g.(*tag))
}

func (c *checks) Pop() any {
	last := len(*c) - 1
	g := (*c)[last]
	*c = slices.Delete(*c, last, last+1)
	return g
}
