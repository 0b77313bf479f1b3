package portal

import (
	"flag"
	"fmt"
	"slices"
	"testing"
)

var scale = flag.Int("scale", 1, "multiplies the number of simulated tags")

// score plays the visits of one tag, 6 to 15 s apart. It returns the passes to out and to in, as percentages of the visits.
func score(t *testing.T, name string, visits int, visit func(random) []read) (right, wrong float64) {
	r, portal, start := seeded(), newRig(door), 0.0
	visits *= *scale
	for range visits {
		reads, end := visit(r), start
		for i := range reads {
			reads[i].at += start
			end = max(end, reads[i].at)
		}
		portal.play(reads).events, start = nil, end+r.between(6, 15)
	}
	counts := portal.end().Stats()[0].Counts
	right, wrong = 100*float64(counts[out].Tags)/float64(visits), 100*float64(counts[in].Tags)/float64(visits)
	t.Logf("%-48s %5.1f%% to out, %5.2f%% to in", name, right, wrong)
	return right, wrong
}

func TestWalks(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name string
		scene
		whole, brief float64 // the least percentage that is to be found, as it is and squeezed
	}{
		{"even reads", scene{step: evenly}, 98, 82},
		{"random reads", scene{}, 95, 80},
		{"bursts", scene{step: inBursts}, 94, 78},
		{"40 reads a second", scene{rate: 10}, 98, 80},
		{"flat peaks", scene{shape: flatTop}, 90, 78},
		{"path loss", scene{shape: falling}, 97, 87},
		{"narrow peaks", scene{width: 0.6}, 82, 65},
		{"peaks at the very ends", scene{margins: [2]float64{0, 0.01}}, 85, 68},
		{"peaks far from the ends", scene{margins: [2]float64{0.2, 0.35}}, 94, 73},
		{"up to 30 s", scene{longest: 30}, 94, 60},
		{"heavy tails", scene{heavyTails: true}, 95, 80},
		{"slow fading", scene{fading: 1}, 85, 78},
		{"unequal antennas", scene{unequal: 10}, 90, 80},
		{"short range", scene{shape: falling, deafAt: -62}, 93, 80},
		{"no dBm", scene{shape: falling, deafAt: -55, noDBm: true}, 0, 30}, // whole, its lone reads far out hide the order
	} {
		if right, wrong := score(t, c.name, 100/int(max(c.rate/3, 1)), c.walk); right < c.whole || wrong > 0.2 {
			t.Errorf("%s: too few or wrong", c.name)
		}
		// A walk that has lost both peaks to the thinning is noise, which now and then points the wrong way.
		if right, wrong := score(t, c.name+", squeezed", 400/int(max(c.rate, 1)), c.squeezed); right < c.brief || wrong > 1 {
			t.Errorf("%s, squeezed: too few or wrong", c.name)
		}
	}
}

// Its peaks are so narrow that too much smoothing would flatten them.
func TestABriskWalkIsFound(t *testing.T) {
	t.Parallel()
	right, _ := score(t, "3 s, at 10 reads a second", 500, func(r random) (reads []read) {
		for at := r.between(0, 0.1); at < 3; at += 0.1 {
			for side, beside := range []float64{0.75, 2.25} {
				reads = append(reads, read{at: at, side: side, dBm: -60 + rounded((at-beside)/0.5, 23) + 3*r.NormFloat64()})
			}
		}
		return reads
	})
	if right < 99.5 {
		t.Error("too few")
	}
}

func wantFewPasses(t *testing.T, name string, percent float64, visits int, visit func(random) []read) {
	t.Helper()
	if one, other := score(t, name, visits, visit); one+other > percent {
		t.Errorf("%s: more than %v%% pass", name, percent)
	}
}

func TestTagsThatStand(t *testing.T) {
	t.Parallel()
	for name, s := range map[string]scene{
		"even": {step: evenly}, "random": {}, "heavy tails": {heavyTails: true}, "fading": {step: evenly, fading: 0.3},
		"unequal": {step: evenly, unequal: 10}, "short range": {deafAt: -60}, "no dBm": {noDBm: true},
	} {
		for _, seconds := range []float64{1, 2, 4, 10, 60, 300} {
			percent := 2.0
			if seconds == 1 && s.step == nil { // a few reads at random times may all come on one side first
				percent = 4
			}
			wantFewPasses(t, fmt.Sprint(name, " for ", seconds, " s"), percent, max(1, int(1200/seconds/max(1, seconds/4))),
				func(r random) []read { return s.reads(r, seconds, [2][]float64{}) })
		}
	}
}

func TestTagsThatRestInASlowAntennaCycle(t *testing.T) {
	t.Parallel()
	for _, missed := range []float64{0.1, 0.5} {
		for _, seconds := range []float64{2, 5, 10, 30, 46 * 60} {
			r, tags := seeded(), make([][]read, *scale*max(1, int(1000/max(10, seconds))))
			var turns [2]float64
			for n := range tags {
				if n%20 == 0 {
					first := r.between(0, 5)
					turns = [2]float64{first, first + 1.25*float64(1+r.IntN(3))}
				}
				tags[n] = ofTag(uint32(n), resting(r, turns, seconds, missed))
			}
			for _, together := range []int{1, 20} {
				passes := 0
				for group := range slices.Chunk(tags, together) {
					counts := newRig(door).play(group...).end().Stats()[0].Counts
					passes += int(counts[in].Tags + counts[out].Tags)
				}
				t.Logf("%v s, %v of turns missed, %d together: %d of %d pass", seconds, missed, together, passes, len(tags))
				if passes > len(tags)/50 {
					t.Error("more than 2% pass")
				}
			}
		}
	}
}

func TestTagsThatTurnBack(t *testing.T) {
	t.Parallel()
	for name, s := range map[string]scene{
		"even": {step: evenly}, "random": {}, "flat peaks": {step: evenly, shape: flatTop}, "path loss": {step: evenly, shape: falling},
		"fading": {step: evenly, fading: 0.3}, "unequal": {step: evenly, unequal: 10},
	} {
		wantFewPasses(t, name+", at the far side", 5, 100, func(r random) []read {
			first, step := r.between(0, 2), r.between(2, 4)
			return s.reads(r, first+2*step+r.between(0, 2), [2][]float64{{first, first + 2*step}, {first + step}})
		})
		wantFewPasses(t, name+", at the near side", 5, 100, func(r random) []read {
			return s.reads(r, 10, [2][]float64{{r.between(2, 8)}, nil})
		})
	}
}
