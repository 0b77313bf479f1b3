package rules

import (
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

// inputs is what a reader has last said of its digital inputs.
type inputs struct {
	pins    map[int]pin
	current bool // it said so on the present connection
}

type pin struct {
	high  bool
	since time.Time
}

// update takes a report, and returns the levels that have just changed. The first report of a connection
// has none, since nobody knows when its levels came about.
func (in *inputs) update(report *event.Inputs, now time.Time) (changes []Level) {
	if in.pins == nil {
		in.pins = map[int]pin{}
	}
	// A reader that cannot say which of its pins are inputs lists only the high ones, so any other is low.
	for _, number := range slices.Concat(report.High, report.Low) {
		if _, known := in.pins[number]; !known {
			in.pins[number] = pin{since: now}
		}
	}
	for number, was := range in.pins {
		if high := slices.Contains(report.High, number); high != was.high {
			in.pins[number] = pin{high, now}
			changes = append(changes, Level{number, high})
		}
	}
	if !in.current {
		in.current = true
		return nil
	}
	return changes
}

// at reports whether an input was last seen at a level, and since when.
func (in *inputs) at(l Level) (since time.Time, ok bool) {
	p, known := in.pins[l.Input]
	return p.since, known && p.high == l.High
}
