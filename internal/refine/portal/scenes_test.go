package portal

import (
	"cmp"
	"math"
	"math/rand/v2"
)

type random struct{ *rand.Rand }

func seeded() random { return random{rand.New(rand.NewPCG(1, 2))} }

func (r random) between(low, high float64) float64 { return low + (high-low)*r.Float64() }

// scene says how two antennas hear a tag. The zero value has bell-shaped peaks of 20 to 25 dB over -60 dBm, 5 dB of
// normal noise, four reads a second at random times, and walks of 5 to 12 s.
type scene struct {
	shape      func(widths, height float64) float64 // dB over the far level, by the distance from an antenna
	margins    [2]float64                           // the least and the most of a walk that is before or after its peaks
	step       func(r random) float64               // to the next read, 1 on average
	width      float64                              // times the usual 1 to 2 s
	rate       float64                              // times the usual
	longest    float64                              // seconds of a walk
	unequal    float64                              // dB by which one antenna is stronger
	fading     float64                              // seconds in which the noise changes
	heavyTails bool
	deafAt     float64 // dBm below which there is no read
	noDBm      bool
}

func flatTop(widths, height float64) float64 { return height * max(0, math.Copysign(1, 0.5-widths)) }

func rounded(widths, height float64) float64 { return height * math.Exp(-1.4*widths*widths) }

func falling(widths, height float64) float64 {
	return max(-4, height-13*math.Log10(1+11*widths*widths))
}

func evenly(r random) float64 { return r.between(0.8, 1.2) }

func inBursts(r random) float64 { return []float64{0.1, 0.1, r.between(1.8, 3.8)}[r.IntN(3)] }

// reads follows a tag for a time in which it is beside each side at the given moments.
func (s scene) reads(r random, seconds float64, beside [2][]float64) (reads []read) {
	if s.shape == nil {
		s.shape = rounded
	}
	if s.step == nil {
		s.step = random.ExpFloat64
	}
	gain, interval := s.unequal*(float64(r.IntN(2))-0.5), 0.25/cmp.Or(s.rate, 1)
	for side := range 2 {
		width, height, noise := r.between(1, 2)*cmp.Or(s.width, 1), r.between(20, 25), r.NormFloat64()
		for at := -r.between(2, 3); at < seconds; {
			step := interval * s.step(r)
			kept, fresh := math.Exp(-step/s.fading), r.NormFloat64()
			if s.heavyTails { // multipath: a few deep fades, and now and then a reflection
				fresh = 0.7*math.Log(r.ExpFloat64()) + 0.4 + 0.3*(r.ExpFloat64()-r.ExpFloat64())
			}
			at, noise = at+step, kept*noise+math.Sqrt(1-kept*kept)*fresh
			distance := 1e6
			for _, moment := range beside[side] {
				distance = min(distance, math.Abs(at-moment))
			}
			dBm := -60 + gain + s.shape(distance/width, height) + 5*noise
			if at < 0 || at > seconds || s.deafAt != 0 && dBm < s.deafAt {
				continue
			}
			if s.noDBm {
				dBm = 0
			}
			reads = append(reads, read{at: at, side: side, dBm: dBm})
		}
		gain = -gain
	}
	return sorted(reads)
}

// walk goes from in to out.
func (s scene) walk(r random) []read {
	seconds, margins := r.between(5, cmp.Or(s.longest, 12)), cmp.Or(s.margins, [2]float64{0, 0.3})
	margin := func() float64 { return seconds * r.between(margins[0], margins[1]) }
	return s.reads(r, seconds, [2][]float64{{margin()}, {seconds - margin()}})
}

// squeezed is a walk in 2 s, thinned at random to about 16 reads.
func (s scene) squeezed(r random) (kept []read) {
	for reads := s.walk(r); len(kept) < min(6, len(reads)); {
		kept = nil
		for _, read := range reads {
			if r.IntN(len(reads)) < 16 {
				read.at *= 2 / reads[len(reads)-1].at
				kept = append(kept, read)
			}
		}
	}
	return kept
}

// resting is a tag under a reader that comes to each of four antennas every 5 s, at the given seconds.
// A turn may miss the tag.
func resting(r random, turns [2]float64, seconds, missed float64) (reads []read) {
	for start := -5.0; start < seconds; start += 5 {
		for side := range 2 {
			if r.Float64() < missed {
				continue
			}
			level := r.between(-72, -63)
			for range 1 + r.IntN(25) {
				if at := start + turns[side] + r.Float64(); at >= 0 && at < seconds {
					reads = append(reads, read{at: at, side: side, dBm: level + r.NormFloat64()})
				}
			}
		}
	}
	return reads
}
