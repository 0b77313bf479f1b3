package llrp

import (
	"maps"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

// lateReads is how long after the loss of an antenna its last reads may still arrive.
const lateReads = 2 * time.Second

// ports is what is known of the antennas and the inputs, by number.
type ports struct {
	antennas      map[int]port
	inputs        map[int]port
	shownAntennas map[int]bool // as last published
	shownInputs   bool         // on this connection
	pollsAntennas bool
}

type port struct {
	on        bool // an antenna is connected, or an input high
	changedAt time.Time
	reads     bool // the antenna has read a tag while the reader called it lost
}

// learn takes a state from the answer to a question, unless an event has told of a change since that was asked.
func learn(known map[int]port, number int, on bool, asked time.Time) (changed bool) {
	old, isKnown := known[number]
	if number > maxPorts || !old.changedAt.Before(asked) || old.reads && !on {
		return false
	}
	known[number] = port{on: on, changedAt: asked}
	return !isKnown || old.on != on
}

func (d *driver) learnAntennas(c config, asked time.Time) {
	for _, a := range c.Antennas {
		if a.Connected != nil {
			learn(d.antennas, a.Antenna, *a.Connected, asked)
		}
	}
}

func (d *driver) pollAntennas() error {
	if !d.pollsAntennas {
		return nil
	}
	asked := time.Now()
	current, err := d.getConfig(pollTimeout, antennaStates)
	d.learnAntennas(current, asked)
	d.publishAntennas(event.Time{})
	return err
}

func (d *driver) onAntennaEvent(change portChange, at event.Time) {
	d.antennas[change.port] = port{on: change.on, changedAt: d.heardAt}
	d.publishAntennas(at)
}

// onAntennaRead believes a read more than the reader, whose test for an antenna fails at low power (Octane 3.1.9).
func (d *driver) onAntennaRead(number int) {
	if a, known := d.antennas[number]; !a.on && number >= 1 && number <= d.caps.Antennas && d.heardAt.Sub(a.changedAt) > lateReads {
		d.antennas[number] = port{on: true, changedAt: d.heardAt, reads: known}
		d.publishAntennas(event.Time{})
	}
}

// publishAntennas publishes the state of each antenna in use, when it is first known and when it changes.
// It waits for the held events, which end in the present state.
func (d *driver) publishAntennas(at event.Time) {
	for _, number := range d.radio.antennas {
		a, known := d.antennas[number]
		if was, shown := d.shownAntennas[number]; !d.tookOver || !known || shown && was == a.on {
			continue
		}
		d.shownAntennas[number] = a.on
		e := event.Event{Type: event.ReaderAntenna, DeviceTime: at, Antenna: number, Details: event.Details{State: event.Lost}}
		if a.on {
			e.State = event.Connected
		}
		d.Emit(e)
	}
}

func (d *driver) learnInputs(c config, asked time.Time) (changed bool) {
	for _, number := range slices.Concat(c.Inputs.High, c.Inputs.Low) {
		changed = learn(d.inputs, number, slices.Contains(c.Inputs.High, number), asked) || changed
	}
	return changed
}

// pollInputs publishes the levels on each connection, since an Impinj holds no events (Octane 3.1.15),
// and later if a change was missed.
func (d *driver) pollInputs() error {
	if d.caps.Inputs == 0 {
		return nil
	}
	asked := time.Now()
	current, err := d.getConfig(pollTimeout, inputStates)
	if changed := d.learnInputs(current, asked); len(d.inputs) > 0 && (changed || !d.shownInputs) {
		d.shownInputs = true
		d.publishInputs(event.Event{})
	}
	return err
}

func (d *driver) publishInputs(e event.Event) {
	e.Type, e.Inputs = event.ReaderInputs, &event.Inputs{High: []int{}, Low: []int{}}
	for _, number := range slices.Sorted(maps.Keys(d.inputs)) {
		if d.inputs[number].on {
			e.Inputs.High = append(e.Inputs.High, number)
		} else {
			e.Inputs.Low = append(e.Inputs.Low, number)
		}
	}
	d.Emit(e)
}
