package portal

import (
	"flag"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
)

var scale = flag.Int("scale", 1, "multiplies the number of simulated tags")

type dice struct{ *rand.Rand }

func (d dice) between(low, high float64) float64 { return low + (high-low)*d.Float64() }

// model says how antennas hear a tag. The zero value is about four evenly spaced reads a second, with 5 dB of noise.
type model struct {
	lobe     func(distance, width, height float64) float64 // dB above the far level, by the seconds from an antenna
	random   bool                                          // reads come at random times
	rate     float64                                       // times the usual
	lopsided float64                                       // dB by which one antenna is stronger
	fading   bool                                          // the noise changes slowly
	deafAt   float64                                       // dBm below which there is no read
	noDBm    bool
}

func box(distance, width, height float64) float64 {
	if distance < width/2 {
		return height
	}
	return 0
}

func bell(distance, width, height float64) float64 {
	x := distance / (0.85 * width)
	return height * math.Exp(-x*x)
}

func pathLoss(distance, width, height float64) float64 {
	x := distance / (0.3 * width)
	return max(-4, height-13*math.Log10(1+x*x))
}

// reads follows a tag for a time in which it is beside each side at the given moments.
func (m model) reads(d dice, seconds float64, beside [2][]float64) (reads []read) {
	gain, interval := m.lopsided/2*float64(2*d.IntN(2)-1), 0.25/max(m.rate, 1)
	for side := range 2 {
		width, height, noise := d.between(1, 2), d.between(20, 25), d.NormFloat64()
		for at, step := d.between(0, interval), 0.0; at < seconds; at += step {
			kept := 0.0
			if m.fading {
				kept = math.Exp(-step / 0.3)
			}
			noise = kept*noise + math.Sqrt(1-kept*kept)*d.NormFloat64()
			rise := math.Inf(-1)
			for _, moment := range beside[side] {
				rise = max(rise, m.lobe(math.Abs(at-moment), width, height))
			}
			if beside[side] == nil {
				rise = 0
			}
			if dBm := -60 + gain + rise + 5*noise; m.deafAt == 0 || dBm > m.deafAt {
				if m.noDBm {
					dBm = 0
				}
				reads = append(reads, read{at: at, side: side, dBm: dBm})
			}
			if step = interval * d.between(0.8, 1.2); m.random {
				step = interval * d.ExpFloat64()
			}
		}
		gain = -gain
	}
	return sorted(reads)
}

// margin is how long a recording runs before the first antenna, or after the last. Half of them start or end beside it.
func (d dice) margin() float64 { return d.between(0, []float64{0.7, 4}[d.IntN(2)]) }

// walk goes from in to out.
func (m model) walk(d dice) []read {
	first := d.margin()
	second := first + d.between(3, 9)
	return m.reads(d, second+d.margin(), [2][]float64{{first}, {second}})
}

// squeeze makes a walk last 2 s, and keeps about 16 of its reads: evenly, or at random.
func (m model) squeeze(d dice, reads []read) (kept []read) {
	share := max(6, 16+4*d.NormFloat64()) / float64(len(reads))
	owed := [2]float64{d.Float64(), d.Float64()}
	for _, r := range reads {
		if m.random {
			owed[r.side] = d.Float64()
		}
		if owed[r.side] += share; owed[r.side] >= 1 {
			owed[r.side]--
			r.at *= 2 / reads[len(reads)-1].at
			kept = append(kept, r)
		}
	}
	return kept
}

// score plays each tag by itself, and returns the percentages that gave one pass to out, and anything else but none.
func score(t *testing.T, name string, tags int, reads func(dice) []read) (right, wrong float64) {
	d, tags := dice{rand.New(rand.NewPCG(1, 2))}, tags**scale
	for range tags {
		passes := slices.DeleteFunc(newRig(door).play(reads(d)).end().events, func(e event.Event) bool { return e.Type != event.TagPassed })
		if len(passes) == 1 && passes[0].To == "out" {
			right += 100 / float64(tags)
		} else if len(passes) > 0 {
			wrong += 100 / float64(tags)
		}
	}
	t.Logf("%-36s %5.1f%% to out, %5.2f%% otherwise", name, right, wrong)
	return right, wrong
}

// models has the least percentage of walks that is to be found, whole and squeezed.
var models = []struct {
	name string
	model
	whole, squeezed float64
}{
	{"box", model{lobe: box}, 95, 82},
	{"bell", model{lobe: bell}, 95, 85},
	{"path loss", model{lobe: pathLoss}, 95, 90},
	{"random reads", model{lobe: bell, random: true}, 94, 65},
	{"fading", model{lobe: bell, fading: true}, 94, 85},
	{"10 dB lopsided", model{lobe: pathLoss, lopsided: 10}, 90, 80},
	{"40 reads a second", model{lobe: bell, rate: 10}, 95, 85},
	{"short range", model{lobe: pathLoss, deafAt: -62}, 94, 80},
	{"no dBm", model{lobe: pathLoss, deafAt: -55, noDBm: true}, 15, 20},
	{"no dBm, heard all the way", model{lobe: bell, noDBm: true}, 0, 0},
}

func TestWalks(t *testing.T) {
	t.Parallel()
	for _, m := range models {
		if right, wrong := score(t, m.name, 200, m.walk); right < m.whole || wrong > 0 {
			t.Errorf("%s: too few or wrong", m.name)
		}
		squeezed := func(d dice) []read { return m.squeeze(d, m.walk(d)) }
		if right, wrong := score(t, m.name+", squeezed", 200, squeezed); right < m.squeezed || wrong > 0 {
			t.Errorf("%s, squeezed: too few or wrong", m.name)
		}
	}
}

func wantFewPasses(t *testing.T, name string, percent float64, tags int, reads func(dice) []read) {
	t.Helper()
	if one, other := score(t, name, tags, reads); one+other > percent {
		t.Errorf("%s: more than %v%% pass", name, percent)
	}
}

func TestTagsThatStand(t *testing.T) {
	t.Parallel()
	for name, m := range map[string]model{
		"even": {}, "random": {random: true}, "fading": {fading: true}, "lopsided": {lopsided: 10},
		"short range": {deafAt: -60}, "no dBm": {random: true, noDBm: true},
	} {
		for span, c := range map[string]struct {
			seconds float64
			tags    int
		}{"1 s": {1, 2000}, "2 s": {2, 1000}, "4 s": {4, 500}, "10 s": {10, 100}, "a minute": {60, 10}, "an hour": {3600, 1}} {
			wantFewPasses(t, name+" for "+span, 2, c.tags, func(d dice) []read { return m.reads(d, c.seconds, [2][]float64{}) })
		}
	}
}

// The reader gives each of four antennas a second in turn, and a turn may miss the tag.
func TestTagsThatRestInASlowAntennaCycle(t *testing.T) {
	t.Parallel()
	resting := func(seconds, missed float64) func(dice) []read {
		return func(d dice) (reads []read) {
			turns := [2]float64{0, 1.25 * float64(1+d.IntN(3))}
			for cycle := 0.0; cycle < seconds; cycle += 5 {
				for side, turn := range turns {
					if d.Float64() < missed {
						continue
					}
					level := d.between(-72, -63)
					for range 1 + d.IntN(25) {
						reads = append(reads, read{at: cycle + turn + d.Float64(), side: side, dBm: level + d.NormFloat64()})
					}
				}
			}
			return reads
		}
	}
	wantFewPasses(t, "alone for 30 s", 2, 400, resting(30, 0.1))
	for _, c := range []struct{ seconds, missed float64 }{{40, 0.3}, {46 * 60, 0.3}} {
		tags := *scale * max(2, 6000/int(c.seconds))
		d, reads := dice{rand.New(rand.NewPCG(1, 2))}, make([][]read, tags)
		for n := range reads {
			reads[n] = ofTag(uint32(n), resting(c.seconds, c.missed)(d))
		}
		counts := newRig(door).play(reads...).end().Stats()[0].Counts
		passes := int(counts[in].Tags + counts[out].Tags)
		if t.Logf("%d tags, %+v: %d passes", tags, c, passes); passes > tags/50 {
			t.Error("more than 2% pass")
		}
	}
}

func TestTagsThatTurnBack(t *testing.T) {
	t.Parallel()
	for _, m := range models[:6] {
		wantFewPasses(t, m.name+", at the far side", 5, 100, func(d dice) []read {
			first, step := d.margin(), d.between(2, 4)
			return m.reads(d, first+2*step+d.margin(), [2][]float64{{first, first + 2*step}, {first + step}})
		})
		wantFewPasses(t, m.name+", at the near side", 5, 100, func(d dice) []read {
			return m.reads(d, 10, [2][]float64{{d.between(2, 8)}, nil})
		})
	}
}
