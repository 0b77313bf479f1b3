package portal

import (
	"math"
	"slices"
	"time"
)

// A tag goes from the side whose peak came first to the other. It has crossed if one of three things holds:
//
//   - Each side hears it much worse, or not at all, while it is at the other, and does not hear it well again.
//   - One side heard it, and then only the other.
//   - In a brief visit, where a peak may fall between two reads, the reads that stand out point one way.
//
// Each side is compared with itself, so the antennas need not be equally strong.
// The limits are in dB, and allow for reads that scatter by 5 dB.
const (
	leastDrop  = 13   // from a side's peak to its level while the tag is at the other, on average
	peakSlack  = 2    // the peaks may differ by the smaller drop and this; more, and the tag never reached one side
	secondPeak = 0.6  // a side whose signal comes back to within this share of its drop has heard the tag return
	standsOut  = 10   // a read that is this far above its side's floor has a vote
	leastVote  = 0.28 // of the reads, on average
	faintBelow = -61  // dBm; a tag beside an antenna is seldom so weak
)

const (
	briefVisit = 4 * time.Second
	slowTurn   = 2 * time.Second // a reader stays on an antenna for less, and may leave it for longer
)

// evidence is what shows that a tag crossed, the weakest first.
type evidence uint8

const (
	none      evidence = iota
	faint              // byAbsence, but so brief and weak that it may be one round of the antennas over a resting tag
	byOrder            // byAbsence, but with too few reads to tell
	byFew              // a brief visit, which counts only once it is over
	byAbsence          // one side heard it, and then only the other
	bySignal           // a peak on each side
)

// crossing returns what shows that the tag crossed, and the side that it went to.
func (h history) crossing() (evidence, uint8) {
	var space [mostSamples]sample
	smooth := h.smoothed(space[:0])
	from, to := smooth.hearing(0), smooth.hearing(1)
	if to.peakAt < from.peakAt {
		from, to = to, from
	}
	reads, uneven := min(from.reads, to.reads), math.Abs(difference(from.best, to.best))
	if reads == 0 || h.full() && from.peakEnd < h[mostSamples/4].at { // what came before is forgotten, and may have been the other side
		return none, 0
	}
	found := none
	if from.last < to.first && max(from.gap, to.gap) < slowTurn && uneven <= leastDrop+peakSlack {
		found = oneThenTheOther(from, to)
	} else if left := smooth.drop(from.side); left > 0 && reads > 1 {
		came := smooth.reverse().drop(to.side)
		if came > 0 && left+came >= 2*leastDrop && uneven <= min(left, came)+peakSlack {
			found = bySignal
		}
	}
	if found < byFew && reads > 1 && from.reads+to.reads <= singleSamples && h.span() < briefVisit {
		if vote := h.vote(); vote >= leastVote {
			return byFew, 1
		} else if vote <= -leastVote {
			return byFew, 0
		}
	}
	return found, to.side
}

func oneThenTheOther(from, to hearing) evidence {
	level := (from.best + to.best) / 2
	switch {
	case min(from.reads, to.reads) < 3:
		return byOrder
	case level != silence && level < faintBelow && max(from.last-from.first, to.last-to.first) < slowTurn:
		return faint
	}
	return byAbsence
}

// drop returns how much worse a side hears the tag once it has gone on to the other, or 0 if it comes back.
func (h history) drop(side uint8) float64 {
	here, there := h.hearing(side), h.hearing(1-side)
	var drop, n float64
	again := silence // its best from the other's peak on
	for _, s := range h {
		if s.side == side && s.hasDBm() && s.at >= min(there.peakStart, here.last) {
			drop, n = drop+here.best-float64(s.dBm), n+1
			if s.at >= min(there.peakAt, here.last) {
				again = max(again, float64(s.dBm))
			}
		}
	}
	drop /= max(n, 1)
	switch {
	case here.gap < slowTurn && there.last-here.last > max(3*here.gap, time.Second): // it has fallen silent
		return max(drop, leastDrop)
	case difference(here.best, again) < secondPeak*drop:
		return 0
	}
	return drop
}

// vote is positive for a tag that goes to side 1: its strong reads are early on side 0, or late on side 1.
// Each counts by how far it stands out, and by its distance from the middle of the visit.
func (h history) vote() float64 {
	var levels [2][]float64
	for _, s := range h {
		if s.hasDBm() {
			levels[s.side] = append(levels[s.side], float64(s.dBm))
		}
	}
	if levels[0] == nil || levels[1] == nil || h.span() == 0 {
		return 0
	}
	floors := [2]float64{floor(levels[0]), floor(levels[1])}
	if slices.Max(levels[0]) < floors[1]-standsOut || slices.Max(levels[1]) < floors[0]-standsOut {
		return 0 // one side heard only strays
	}
	var sum float64
	for _, s := range h {
		late := float64(s.at-h[0].at)/float64(h.span()) - 0.5
		if s.side == 0 {
			late = -late
		}
		sum += late * max(0, float64(s.dBm)-floors[s.side]-standsOut)
	}
	return sum / float64(max(len(h), 16)) // fewer reads must not make noise count for more
}

// floor returns the mean of the weaker half.
func floor(levels []float64) (mean float64) {
	slices.Sort(levels)
	weaker := levels[:(len(levels)+1)/2]
	for _, dBm := range weaker {
		mean += dBm / float64(len(weaker))
	}
	return mean
}

// difference returns a minus b, or 0 if one of them is not known.
func difference(a, b float64) float64 {
	if a == silence || b == silence {
		return 0
	}
	return a - b
}
