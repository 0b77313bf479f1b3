package agent

import (
	"slices"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

// inputFilter passes on one reader's reader.inputs events: the present levels once it is online,
// and after that each change that has lasted for the debounce time. Each input settles by itself.
type inputFilter struct {
	debounce time.Duration
	emit     func(*event.Event)

	mu       sync.Mutex
	online   bool
	latest   *event.Event        // the last report on this connection, or nil
	high     []int               // as passed on
	settling map[int]*time.Timer // by input, for those that latest has at another level
}

// take borrows a report for the call.
func (f *inputFilter) take(e *event.Event) {
	f.mu.Lock()
	defer f.mu.Unlock()
	first, report := f.latest == nil, *e
	report.Inputs = &event.Inputs{High: slices.Clone(e.Inputs.High), Low: slices.Clone(e.Inputs.Low)}
	f.latest = &report
	switch {
	case !f.online:
	case first || f.debounce == 0:
		f.pass(report, report.Inputs.High)
	default:
		for _, input := range slices.Concat(f.high, report.Inputs.High) {
			f.settle(input, report)
		}
		for input := range f.settling {
			f.settle(input, report)
		}
	}
}

// settle starts an input's timer when it leaves the level that was passed on, and stops it when it returns.
func (f *inputFilter) settle(input int, report event.Event) {
	high := slices.Contains(report.Inputs.High, input)
	switch timer := f.settling[input]; {
	case high == slices.Contains(f.high, input):
		if timer != nil {
			timer.Stop()
			delete(f.settling, input)
		}
	case timer == nil:
		f.settling[input] = time.AfterFunc(f.debounce, func() {
			f.mu.Lock()
			defer f.mu.Unlock()
			if f.settling[input] != timer { // it was stopped too late
				return
			}
			delete(f.settling, input)
			settled := slices.DeleteFunc(slices.Clone(f.high), func(other int) bool { return other == input })
			if high {
				settled = append(settled, input)
			}
			f.pass(report, settled)
		})
		timer = f.settling[input]
	}
}

// pass emits a report, with these inputs as high and its others as low.
func (f *inputFilter) pass(report event.Event, high []int) {
	f.high = append([]int{}, high...)
	low := append([]int{}, slices.Concat(report.Inputs.High, report.Inputs.Low)...)
	low = slices.DeleteFunc(low, func(input int) bool { return slices.Contains(high, input) })
	slices.Sort(f.high)
	slices.Sort(low)
	report.Inputs = &event.Inputs{High: f.high, Low: low}
	f.emit(&report)
}

// open passes on the levels that came while the reader was set up.
func (f *inputFilter) open() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.online, f.settling = true, map[int]*time.Timer{}
	if f.latest != nil {
		f.latest.Time = event.At(time.Now()) // so that it is not before reader.online
		f.pass(*f.latest, f.latest.Inputs.High)
	}
}

// close forgets the levels when a connection ends.
func (f *inputFilter) close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, timer := range f.settling {
		timer.Stop()
	}
	f.online, f.latest, f.settling = false, nil, nil
}
