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

	steadyStreak = 3                // a rival needs this many reads, so that a stray or two never move a tag
	rateMemory   = 30 * time.Second // of the usual read rate
)

// track is how one antenna hears one tag.
type track struct {
	reader  *reader
	antenna int
	zone    string
	heard   time.Duration // on the reader's clock

	reads, seconds float64 // both fade over rateMemory; together they give the usual rate
	dBm            float64 // the mean of recent reads
	dBmReads       int     // up to signalMemory; 0 if the reader gives no dBm

	// These are of a rival, which is any track but the home.
	streak       int      // its reads, halved at each read of the home
	lead         evidence // that it hears the tag better than the home does
	gain         evidence // that it hears the tag more often than it did
	ignoredUntil time.Duration
}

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

func (t *track) silence(now time.Duration) time.Duration { return t.reader.clock(now) - t.heard }

// rate is the usual number of reads a second.
func (t *track) rate() float64 { return t.reads / max(t.seconds, 1) }

// blind reports whether the track's silence says nothing about the tag.
func (t *track) blind() bool { return t.reader.Handheld || !t.reader.watching }

func (t *track) expired(now time.Duration) bool {
	return t.silence(now) >= cmp.Or(t.reader.DepartAfter, trackLife)
}

// stale reports whether a rival can be forgotten. One that reads the tag seldom is remembered past
// its expiry, or its next reads would look like a gain.
func (t *track) stale(now time.Duration) bool {
	silence := t.silence(now)
	return t.expired(now) && (silence >= rateMemory || t.rate()*silence.Seconds() >= enoughEvidence)
}

func (t *track) learnRate(gap time.Duration) {
	fade := math.Exp(-gap.Seconds() / rateMemory.Seconds())
	t.reads, t.seconds = t.reads*fade+1, t.seconds*fade+gap.Seconds()
}

func (t *track) learnSignal(signal event.DBm) {
	if signal.Valid {
		t.dBmReads = min(t.dBmReads+1, signalMemory)
		t.dBm += (signal.Float() - t.dBm) / float64(t.dBmReads)
	}
}

func bothGiveDBm(a, b *track) bool { return a.dBmReads > 0 && b.dBmReads > 0 }

// track finds or adds the track of an antenna.
func (g *tag) track(r *reader, antenna int, zone string, now time.Duration) *track {
	for _, t := range g.tracks {
		if t.reader == r && t.antenna == antenna {
			return t
		}
	}
	if len(g.tracks) == mostTracks {
		rivals := slices.DeleteFunc(slices.Clone(g.tracks), func(t *track) bool { return t == g.home })
		least := slices.MinFunc(rivals, func(a, b *track) int { return cmp.Compare(a.reads, b.reads) })
		g.tracks = slices.DeleteFunc(g.tracks, func(t *track) bool { return t == least })
	}
	t := &track{reader: r, antenna: antenna, zone: zone, heard: r.clock(now)}
	if g.home != nil {
		t.seconds = g.home.seconds // it has heard nothing in that time
	}
	g.tracks = append(g.tracks, t)
	return t
}

// weigh takes a read on a fixed antenna, and returns the tag's next home if the read decides that.
func (g *tag) weigh(t *track, signal event.DBm, now, settle time.Duration) (next *track) {
	gap, isRival := t.silence(now), g.home != nil && t != g.home
	t.learnSignal(signal)
	if t == g.home {
		g.confirmHome(now, settle)
	} else {
		t.streak++
	}
	if isRival {
		next = g.contest(t, signal, now, settle)
	}
	t.heard += gap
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

// homeExpired reports whether the tag's home has been silent for too long.
func (g *tag) homeExpired(now, settle time.Duration) bool {
	t := g.home
	if t.reader.DepartAfter == 0 || !t.expired(now) {
		return false
	}
	// A tag at the edge of two antennas is read seldom by both, and a pause at one is no reason to move it.
	var rival float64
	for _, other := range g.tracks {
		if other != t && !other.expired(now) {
			rival = max(rival, other.rate())
		}
	}
	shared := rival >= t.rate()/3 && rival <= t.rate()*3
	return !shared || t.reads == 0 || g.missedBy(now, settle).sum >= enoughEvidence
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
		t.streak, t.lead, t.gain = 0, evidence{}, evidence{}
	}
	g.home, g.missed = home, evidence{}
}
