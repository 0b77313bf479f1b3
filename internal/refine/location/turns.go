package location

import (
	"math"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

// A reader that takes its antennas in turn gives each a burst of reads and then a long silence, and a weak tag
// looks much the same. Neither says anything new, and the number of reads in a burst is mostly chance. So a tag
// whose home often goes unheard is judged by turns: all of an antenna's reads within the settle time count as one.
const (
	slowGap = 1.5 // times the settle time: the home's longest recent gap from which its tag is judged by turns

	// A rival takes the tag when it has had this many turns since the home's last read, which is two for one that
	// has not heard the tag before, and six for one that usually hears it as often as the home does.
	leastTurns    = 1.5
	turnsPerShare = 4
	mostShare     = 2
	turnFade      = 0.95 // of the usual turns, at each turn of the home

	// From a home that is blind, only a newcomer takes the tag, and it needs more turns.
	newcomerShare = 0.1
	blindTurns    = 5

	// A rival also takes the tag when its turns have been stronger than the home's, by enoughEvidence in all.
	// Without dBm, each doubling of the read rate counts as signalMargin.
	turnNoise   = 1.5 // dB
	mostPerTurn = 5
	turnLeak    = 1 // at each turn of the home
	turnMemory  = 2 // turns, of the mean signal
)

// turns counts a track's turns since the tag came to its home.
type turns struct {
	began time.Duration // the last one
	alone int           // those since the home's last read
	usual float64       // those before it, faded
	lead  float64       // the evidence that they are stronger than the home's
}

// chooseMethod decides whether the tag is judged by turns. It waits while the home seems to have lost the tag,
// since the gap before a stray read there says nothing of how that antenna reads.
func (g *tag) chooseMethod(settle time.Duration) {
	if g.missed.sum == 0 {
		g.byTurns = isSlow(g.home.gap.Duration(), settle)
	}
}

func isSlow(gap, settle time.Duration) bool { return gap.Seconds() >= slowGap*settle.Seconds() }

// countTurn takes any read, and reports whether it starts a turn.
func (g *tag) countTurn(t *track, now, settle time.Duration) bool {
	starts := t.reads == 0 && t.turns == turns{} || now-t.turns.began >= settle
	if starts {
		t.turns.began = now
		t.turns.alone++
	}
	if t != g.home {
		return starts
	}
	for _, each := range g.tracks {
		n := &each.turns
		n.usual, n.alone = n.usual+float64(n.alone), 0
		if starts {
			n.usual, n.lead = n.usual*turnFade, max(n.lead-turnLeak, 0)
		}
	}
	return starts
}

// share returns how many turns a rival usually has for each of the home's. While little is known, that is near 1.
func (g *tag) share(t *track) float64 {
	const prior = 0.25
	return min((t.turns.usual+prior)/(g.home.turns.usual+prior), mostShare)
}

// winsTurn takes the first read of a rival's turn, and reports whether the rival now takes the tag.
func (g *tag) winsTurn(t *track, signal event.DBm, now, settle time.Duration) bool {
	if g.home.blind() {
		return g.share(t) < newcomerShare && t.turns.alone >= blindTurns && g.readsMost(t, now, settle)
	}
	var dB float64
	if signal.Valid && bothGiveDBm(t, g.home) {
		dB = signal.Float() - g.home.dBm
	} else if t.reads > 0 && g.home.reads > 0 {
		dB = signalMargin * math.Log2(t.rate()/g.home.rate())
	}
	t.turns.lead = max(t.turns.lead+min((dB-signalMargin)/turnNoise, mostPerTurn), 0)
	return t.turns.lead >= enoughEvidence || float64(t.turns.alone) >= leastTurns+turnsPerShare*g.share(t) && g.readsMost(t, now, settle)
}

// readsMost reports whether t has more reads than any rival that has read the tag since t's last turn. If not, t may be hearing strays.
func (g *tag) readsMost(t *track, now, settle time.Duration) bool {
	return !slices.ContainsFunc(g.tracks, func(other *track) bool {
		return other.streak > t.streak && other.silence(now) <= t.silence(now)+settle
	})
}

// newcomer returns the best rival if it has just begun to read the tag, and is no weaker than the home. It need
// not wait for a second turn once the home has been silent for DepartAfter.
func (g *tag) newcomer() *track {
	t := g.best(steadyStreak)
	if t == nil || g.share(t) >= newcomerShare || bothGiveDBm(t, g.home) && t.dBm < g.home.dBm {
		return nil
	}
	return t
}
