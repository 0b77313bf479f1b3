package portal

import (
	"math"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

const (
	singleSamples = 32                     // a visit's first reads are each a sample
	widestSample  = 400 * time.Millisecond // later ones share one with their neighbours
	mostSamples   = 256                    // past it the oldest is dropped: 50 s or more
)

const narrowestSmoothing, widestSmoothing = 200 * time.Millisecond, time.Second

// silence is the level of a side that gives no dBm, or does not hear the tag.
var silence = math.Inf(-1)

// sample is one side's reads of a tag in a short time.
type sample struct {
	at    time.Duration // of the first, on the portal's clock
	dBm   float32       // their mean, or silence
	reads uint16
	side  uint8
}

// history is how the sides have heard a tag, the oldest sample first.
type history []sample

// add takes a read of a tag that has been in view for age.
func (h *history) add(side uint8, at, age time.Duration, signal event.DBm, reads int) {
	s := sample{at: at, dBm: float32(silence), reads: uint16(min(reads, math.MaxUint8)), side: side}
	if signal.Valid {
		s.dBm = float32(signal.Float())
	}
	for i := len(*h) - 1; i >= singleSamples && at-(*h)[i].at < min(age/16, widestSample); i-- {
		if open := &(*h)[i]; open.side == side && open.hasDBm() == s.hasDBm() && open.reads < math.MaxInt16 {
			if open.reads += s.reads; s.hasDBm() {
				open.dBm += (s.dBm - open.dBm) * float32(s.reads) / float32(open.reads)
			}
			return
		}
	}
	if h.full() {
		*h = slices.Delete(*h, 0, 1)
	}
	*h = append(*h, s)
}

func (h history) span() time.Duration { return h[len(h)-1].at - h[0].at }

func (h history) full() bool { return len(h) == mostSamples }

func (h *history) dropBefore(at time.Duration) {
	*h = slices.DeleteFunc(*h, func(s sample) bool { return s.at < at })
}

func (s sample) hasDBm() bool { return float64(s.dBm) != silence }

// smoothed returns a copy in which each sample is averaged with those of its side that are near in time.
// A brief visit is smoothed less, or its peaks would run together.
func (h history) smoothed(space history) history {
	reach := min(narrowestSmoothing+h.span()/6, widestSmoothing)
	for i, s := range h {
		var sum, weights float32
		for _, step := range [...]int{-1, 1} {
			for j := i + max(step, 0); j >= 0 && j < len(h) && (h[j].at-s.at).Abs() < reach; j += step {
				if near := h[j]; near.side == s.side && near.hasDBm() {
					weight := float32(near.reads) * float32(reach-(near.at-s.at).Abs())
					sum, weights = sum+weight*near.dBm, weights+weight
				}
			}
		}
		if s.hasDBm() && weights > 0 {
			s.dBm = sum / weights
		}
		space = append(space, s)
	}
	return space
}

// reverse makes time run backwards, in place.
func (h history) reverse() history {
	slices.Reverse(h)
	for i := range h {
		h[i].at = -h[i].at
	}
	return h
}

// hearing sums up one side's samples. Its peak is those that are about as good as the best.
type hearing struct {
	side        uint8
	reads       int
	best        float64 // dBm
	first, last time.Duration
	gap         time.Duration // the longest between two samples

	peakStart, peakAt, peakEnd time.Duration
}

func (h history) hearing(side uint8) hearing {
	const aboutAsGood = 6 // dB
	g := hearing{side: side, best: silence, peakStart: latest}
	for _, s := range h {
		if s.side != side {
			continue
		}
		if g.reads == 0 {
			g.first, g.last = s.at, s.at
		}
		g.reads, g.gap, g.last, g.best = g.reads+int(s.reads), max(g.gap, s.at-g.last), s.at, max(g.best, float64(s.dBm))
	}
	var sum, n time.Duration
	for _, s := range h {
		if s.side == side && float64(s.dBm) >= g.best-aboutAsGood {
			g.peakStart, g.peakEnd, sum, n = min(g.peakStart, s.at), s.at, sum+s.at-g.first, n+1
		}
	}
	g.peakAt = g.first + sum/max(n, 1)
	return g
}

// longestGap returns the longest time for which no side heard the tag.
func (h history) longestGap() (gap time.Duration) {
	for i := 1; i < len(h); i++ {
		gap = max(gap, h[i].at-h[i-1].at)
	}
	return gap
}

// swing returns how far apart the strongest and the weakest stretch of three samples are, in dB.
func (h history) swing() float64 {
	strongest, weakest := silence, -silence
	for i := 2; i < len(h); i++ {
		if mean := float64(h[i-2].dBm+h[i-1].dBm+h[i].dBm) / 3; mean != silence {
			strongest, weakest = max(strongest, mean), min(weakest, mean)
		}
	}
	return strongest - weakest
}
