package location

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

// Evidence is a running sum of log-likelihood ratios that cannot fall below zero (a CUSUM test).
// What is usual for a tag that lies still pulls the sum down, so chance alone takes it to
// enoughEvidence about once in e^enoughEvidence tries. Run the simulation after changing a number here.
const (
	enoughEvidence = 15

	// By read rate, the question is whether a rival has 85% of the reads of both, or half.
	rivalRead = 0.53 // ln(0.85/0.5)
	homeRead  = -1.2 // ln(0.15/0.5)

	// By signal, each read counts for how far it is above the home's mean and a margin.
	signalMargin = 4.0 // dB
	signalNoise  = 6.0 // dB
	mostPerRead  = 1.5 // so that a few strong reflections decide nothing
	signalLeak   = 0.5 // a second, so that rare reads never add up
	signalMemory = 8   // reads

	// By change, the question is whether the home reads the tag this many times less often than usual,
	// and a rival this many times more often.
	changeFactor = 4
	leastAgainst = 4   // of the evidence must be against the home, unless it is blind: a rival's gain alone is no move
	leastRate    = 0.1 // reads a second; a rival's usual rate counts as at least this, and as a fifth of the home's

	steadyStreak = 3 // a rival needs this many reads, so that a stray or two never move a tag
)

type evidence struct {
	sum   float64
	since time.Duration // when it last rose from zero
}

func (e *evidence) add(weight float64, now time.Duration) {
	if e.sum == 0 {
		e.since = now
	}
	e.sum = max(e.sum+weight, 0)
}

// settled is the sum if it has stayed above zero for the settle time, and else 0. A reader that
// takes its antennas in turn gives each a burst of reads, and one burst must decide nothing.
func (e evidence) settled(now, settle time.Duration) float64 {
	if now-e.since < settle {
		return 0
	}
	return e.sum
}

// weigh takes a read on a fixed antenna, and returns the tag's next home if the read decides that.
func (g *tag) weigh(t *track, signal event.DBm, now, settle time.Duration) (next *track) {
	gap, isRival, newTurn := t.silence(now), g.home != nil && t != g.home, g.countTurn(t, now, settle)
	switch {
	case !g.byTurns:
		t.learnSignal(signal, signalMemory)
	case newTurn:
		t.learnSignal(signal, turnMemory)
	}
	if t == g.home {
		g.confirmHome(now, settle)
	} else {
		t.streak++
	}
	if isRival && !g.byTurns {
		next = g.contest(t, signal, now, settle)
	}
	if isRival && newTurn && next == nil && (g.byTurns || isSlow(g.home.silence(now), settle)) && g.winsTurn(t, signal, now, settle) {
		next = t
	}
	t.hear(now)
	if t == g.home {
		g.chooseMethod(settle)
	}
	if !isRival || !g.home.blind() { // else its usual rate stays as it was, for its gain to be measured against
		t.learnRate(gap)
	}
	return next
}

// confirmHome counts a read at the tag's home against each rival.
func (g *tag) confirmHome(now, settle time.Duration) {
	g.missed.sum = min(max(g.missedBy(now, settle).sum-math.Log(changeFactor), 0), enoughEvidence)
	if g.missed.sum == 0 {
		g.missed.since = now
	}
	for _, t := range g.tracks {
		t.streak /= 2
		if !bothGiveDBm(t, g.home) {
			t.lead.add(homeRead, now)
		}
	}
}

// missedBy is the evidence that the home has lost the tag: about the number of usual reads that have
// not come. Its growth is capped, so that a fast reader that has become busy does not seem to have lost its tags.
func (g *tag) missedBy(now, settle time.Duration) evidence {
	perSecond := min(g.home.rate()*(1-1.0/changeFactor), enoughEvidence/settle.Seconds())
	return evidence{g.missed.sum + perSecond*g.home.silence(now).Seconds(), g.missed.since}
}

// contest counts a rival's read, and returns the tag's next home if there is now enough evidence for one.
func (g *tag) contest(t *track, signal event.DBm, now, settle time.Duration) *track {
	home, gap := g.home, t.silence(now).Seconds()
	if home.reads > 0 || home.reader.Handheld { // else the tag was restored, and what is usual is not yet known
		usual := max(t.rate(), home.rate()/5, leastRate)
		t.gain.add(math.Log(changeFactor)-(changeFactor-1)*usual*gap, now)
	}
	gain := t.gain.settled(now, settle)
	if home.blind() {
		if gain >= enoughEvidence {
			return g.best(steadyStreak)
		}
		return nil
	}

	weight := rivalRead
	if signal.Valid && bothGiveDBm(t, home) {
		weight = min((signal.Float()-home.dBm-signalMargin)/signalNoise, mostPerRead) - signalLeak*gap
	}
	t.lead.add(weight, now)
	lead, missed := t.lead.settled(now, settle), g.missedBy(now, settle).settled(now, settle)
	switch {
	case lead+missed < leastAgainst || lead+missed+gain < enoughEvidence:
	case lead > missed:
		return slices.MaxFunc(g.tracks, func(a, b *track) int { return cmp.Compare(a.lead.sum, b.lead.sum) })
	case t.streak >= steadyStreak:
		return g.best(steadyStreak)
	}
	return nil
}

// best returns the rival that hears the tag best, of those with a streak of at least least, or nil.
// It goes by signal where both give dBm, and else by their reads. One with under half of the most reads is hearing strays.
func (g *tag) best(least int) (best *track) {
	for _, t := range g.tracks {
		least = max(least, (t.streak+1)/2)
	}
	for _, t := range g.tracks {
		if t.streak >= least && (best == nil || t.beats(best)) {
			best = t
		}
	}
	return best
}

func (t *track) beats(other *track) bool {
	if bothGiveDBm(t, other) {
		return t.dBm > other.dBm
	}
	return t.streak > other.streak
}

// makeHome starts every contest afresh. After a move, the rates so far count only as one second's.
func (g *tag) makeHome(home *track) {
	g.tracks = slices.DeleteFunc(g.tracks, func(t *track) bool { return t != home && t.reader.Handheld }) // a scan counts once
	for _, t := range g.tracks {
		if g.home != nil {
			t.reads, t.seconds = t.rate(), 1
		}
		t.streak, t.lead, t.gain, t.turns = 0, evidence{}, evidence{}, turns{began: t.turns.began}
	}
	if g.home != nil {
		home.gap = min(home.gap, g.home.gap) // its own may date from when it heard only strays
	}
	g.home, g.missed, g.gap = home, evidence{}, 0
}
