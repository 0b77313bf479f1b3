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
	leastDrops    = 22 // of both sides together
	dropOfAbsence = 12 // what it counts for if a side does not hear the tag at all then
	peakSlack     = 3  // the sides' bests may differ by the smaller drop and this; more, and the tag never reached one

	fewReads      = 32 // with no more than these, one side's peak may fall between its reads
	leastFewDrops = 26 // of both sides together, from the best to the mean
	strayBelow    = 28 // a side whose best is this far below the other's heard only strays
)

const earliest, latest = time.Duration(math.MinInt64), time.Duration(math.MaxInt64)

// evidence is what shows that a tag crossed.
type evidence uint8

const (
	none      evidence = iota
	byFew              // the outline of a few reads, which counts only once the visit is over
	byAbsence          // a side that did not hear it before, or does not hear it after
	bySignal           // a peak on each side
)

// crossing is the judgement of a history.
type crossing struct {
	evidence evidence
	from, to hearing
}

func (h history) crossing() crossing {
	c := crossing{from: h.hearing(0), to: h.hearing(1)}
	if c.to.bestAt < c.from.bestAt {
		c.from, c.to = c.to, c.from
	}
	switch {
	case min(c.from.reads, c.to.reads) < 2, c.from.bestAt == c.to.bestAt:
	case h.full() && c.from.lastGood < h[mostSamples/4].at: // what came before it is forgotten, and may be the same side
	default:
		if c.evidence = h.drops(c.from, c.to); c.evidence == none && h.outline(c.from, c.to) {
			c.evidence = byFew
		}
	}
	return c
}

// drops asks that each side hears the tag much worse, or not at all, while it is at the other.
// A tag that turns back fails this, since the first side hears it well again.
func (h history) drops(from, to hearing) evidence {
	third := (to.bestAt - from.bestAt) / 3
	fromLate, _ := h.levels(from.side, to.bestAt-third, latest)
	toEarly, _ := h.levels(to.side, earliest, from.bestAt+third)
	left, came := difference(from.best, fromLate), difference(to.best, toEarly)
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
	if from.reads+to.reads > fewReads || math.Abs(difference(from.best, to.best)) > strayBelow {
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
	weight := min(1, 4*float64(to.bestAt-from.bestAt)/float64(span))
	return weight*(difference(from.best, fromMean)+difference(to.best, toMean)) >= leastFewDrops
}

// difference returns a minus b, or 0 if one of them is not known.
func difference(a, b float64) float64 {
	if a == silence || b == silence {
		return 0
	}
	return a - b
}
