package sim

import (
	"math"
	"math/rand/v2"
	"time"
)

// Walk is a tag's way past antennas that all hear it all the time, faintly unless it is beside one.
type Walk struct {
	Past  []int         // the antennas, in their order
	Step  time.Duration // from one to the next; the walk starts and ends half a step from one
	Noise float64       // the standard deviation of a read, in dB
}

func (w Walk) signals(elapsed time.Duration) Signals {
	const far, beside = -60, -37 // dBm
	signals := Signals{}
	for i, antenna := range w.Past {
		steps := float64(elapsed)/float64(w.Step) - (float64(i) + 0.5)
		dBm := far + (beside-far)*math.Exp(-12*steps*steps)
		if other, heard := signals[antenna]; !heard || dBm > other {
			signals[antenna] = dBm
		}
	}
	for antenna := range signals {
		signals[antenna] += w.Noise * rand.NormFloat64()
	}
	return signals
}

// Carry brings tags into a Placer's field, along the walk, and out again. It returns early when stop is closed.
func (w Walk) Carry(field *Field, placer Placer, stop <-chan struct{}, tags ...*Tag) {
	place := func(elapsed time.Duration) {
		for _, tag := range tags {
			placer.Place(tag, w.signals(elapsed))
		}
	}
	place(0)
	field.Add(tags...)
	defer func() {
		for _, tag := range tags {
			field.Remove(tag)
			placer.Place(tag, nil)
		}
	}()
	// It goes by ticks and not by the clock, so that on a busy machine it slows down and skips nothing.
	const tick = 50 * time.Millisecond
	for elapsed := tick; elapsed < time.Duration(len(w.Past))*w.Step; elapsed += tick {
		select {
		case <-time.After(tick):
			place(elapsed)
		case <-stop:
			return
		}
	}
}
