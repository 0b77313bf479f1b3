package portal

import (
	"math"
	"time"
)

// A tag's direction is from the side that heard it best first, to the side that heard it best later. What follows
// decides whether it crossed at all. It compares each side with itself, so the antennas need not be equally strong.
// The limits are in dB, and allow for reads that scatter by 5 dB.
const (
	leastDrop     = 8  // of each side, from its best to the best that it hears while the tag is at the other
	leastDrops    = 26 // of both sides together
	dropOfAbsence = 13 // what it counts for if a side does not hear the tag at all then
	peakSlack     = 3  // the sides' bests may differ by the smaller drop and this; more, and the tag never reached one

	fewReads      = 32 // with no more than these, one side's peak may fall between its reads
	leastFewDrops = 26 // of both sides together, from the best to the mean
	strayBelow    = 28 // a side whose best is this far below the other's heard only strays
)

// slowTurn is a silence that may be the time that a reader takes to come round to an antenna again.
const slowTurn = 2 * time.Second

const earliest, latest = time.Duration(math.MinInt64), time.Duration(math.MaxInt64)

// evidence is what shows that a tag crossed.
type evidence uint8

const (
	none      evidence = iota
	byOrder            // too few reads to tell, all of one side first; it counts only among tags that go the same way
	byFew              // the outline of a few reads, which counts only once the visit is over
	byAbsence          // a side that did not hear it before, or does not hear it after
	bySignal           // a peak on each side
)

// crossing is the judgement of a history.
type crossing struct {
	evidence evidence
	to       uint8
}

func (h history) crossing() crossing {
	var reads [2]int
	for _, s := range h {
		reads[s.side] += int(s.reads)
	}
	least := min(reads[0], reads[1])
	if least == 0 {
		return crossing{}
	}
	var space [mostSamples]sample
	smooth := h.smoothed(space[:0])
	from, to := smooth.sides()
	if h.full() && from.lastGood < h[mostSamples/4].at { // what came before is forgotten, and may have been the other side
		return crossing{}
	}
	if found := smooth.drops(from, to); found != none && least > 1 {
		return crossing{found, to.side}
	}
	switch from, to = h.sides(); {
	case reads[0]+reads[1] > fewReads:
	case least > 1 && h.outline(from, to):
		return crossing{byFew, to.side}
	case from.last < to.first && max(from.gap, to.gap) < slowTurn && math.Abs(difference(from.best, to.best)) <= dropOfAbsence+peakSlack:
		return crossing{byOrder, to.side}
	}
	return crossing{}
}

// sides returns first the side that heard the tag best first.
func (h history) sides() (from, to hearing) {
	if from, to = h.hearing(0), h.hearing(1); to.bestAt < from.bestAt {
		return to, from
	}
	return from, to
}

// drops asks that each side hears the tag much worse, or not at all, while it is at the other.
// A tag that turns back fails this, since the first side hears it well again.
func (h history) drops(from, to hearing) evidence {
	// It is at a side from when that hears it well, but not in the middle third of its way.
	third := (to.bestAt - from.bestAt) / 3
	leaves, arrives := min(from.lastGood, from.bestAt+third), max(to.firstGood, to.bestAt-third)
	leaves, arrives = max(leaves, to.first), min(arrives, from.last) // so that each side has a sample there
	fromLate, _ := h.levels(from.side, arrives, latest)
	toEarly, _ := h.levels(to.side, earliest, leaves)
	left, came := difference(from.best, fromLate), difference(to.best, toEarly)
	_, fromValley := h.levels(from.side, arrives, to.lastGood)
	_, toValley := h.levels(to.side, from.firstGood, leaves)
	if difference(fromLate, fromValley) > max(left, leastDrop) || difference(toEarly, toValley) > max(came, leastDrop) {
		return none // a side has a second peak, beyond the other's
	}
	found := bySignal
	if min(left, came) < leastDrop {
		found = byAbsence
	}
	apart := from.last < to.first && min(from.reads, to.reads) >= 3
	if absent(to.last-from.last, from.gap, apart) {
		left = max(left, dropOfAbsence)
	}
	if absent(to.first-from.first, to.gap, apart) {
		came = max(came, dropOfAbsence)
	}
	least := min(left, came)
	if least < leastDrop || left+came < leastDrops || math.Abs(difference(from.best, to.best)) > least+peakSlack {
		return none
	}
	return found
}

// absent reports whether a side's silence, while the other heard the tag, is more than one of its usual gaps.
// Less will do if the sides never heard it at the same time, unless they take slow turns.
func absent(silent, gap time.Duration, apart bool) bool {
	if apart {
		return silent > 2*gap-time.Second
	}
	return silent > max(3*gap, time.Second)
}

// outline is drops for a short visit. It takes the two sides together, so one clear peak towards an end can be enough.
func (h history) outline(from, to hearing) bool {
	if math.Abs(difference(from.best, to.best)) > strayBelow {
		return false
	}
	middle := (from.bestAt + to.bestAt) / 2
	fromLate, fromMean := h.levels(from.side, middle, latest)
	toEarly, toMean := h.levels(to.side, earliest, middle)
	if difference(max(from.best, to.best), max(fromLate, toEarly)) < leastDrop {
		return false
	}
	// Bests that are close in time say little about the order, and count for less.
	span := max(from.last, to.last) - min(from.first, to.first)
	weight := min(1, 3*float64(to.bestAt-from.bestAt)/float64(span))
	return weight*(difference(from.best, fromMean)+difference(to.best, toMean)) >= leastFewDrops
}

// difference returns a minus b, or 0 if one of them is not known.
func difference(a, b float64) float64 {
	if a == silence || b == silence {
		return 0
	}
	return a - b
}
