package llrp

import (
	"maps"
	"slices"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

func (d *driver) onRead(r *read) {
	e, ok := r.event()
	e.Stored = !d.tookOver || slices.Contains(d.leftovers, r.roSpec)
	if channels := d.radio.channels[r.antenna]; r.channel >= 1 && r.channel <= len(channels) {
		e.FrequencyKHz = int(channels[r.channel-1])
	}
	switch {
	case !ok:
		d.FrameError(readers.Malformed)
	case d.run.owns(r):
		d.run.take(e, r.result)
	default:
		d.Emit(e)
		if d.Examining() {
			d.checkTID(r.result)
		}
	}
}

func (d *driver) onNotification(body []byte) {
	n, err := decode(body, parseNotification)
	if err != nil {
		d.FrameError(readers.Malformed)
		return
	}
	switch {
	case n.attempt == nil:
		d.released = true
	case *n.attempt == anotherTried:
		n.faults = append(n.faults, attemptText(anotherTried))
	case d.greeting == nil:
		d.greeting = &n
	}
	about := event.Event{DeviceTime: n.at, Stored: !d.tookOver}
	if n.input != nil && n.input.port <= maxPorts {
		d.inputs[n.input.port] = n.input.on
		d.emitInputs(about)
	}
	if n.antenna != nil {
		d.noteAntenna(*n.antenna, about)
	}
	if n.roSpec != nil && !n.roSpec.started {
		d.onROSpecEnd(n.roSpec.id)
	}
	for _, text := range n.faults {
		e := about
		e.Type, e.Fault = event.ReaderFault, &event.Fault{Message: text}
		d.Emit(e)
	}
}

func (d *driver) emitInputs(e event.Event) {
	e.Type, e.Inputs = event.ReaderInputs, &event.Inputs{High: []int{}, Low: []int{}}
	for _, port := range slices.Sorted(maps.Keys(d.inputs)) {
		if d.inputs[port] {
			e.Inputs.High = append(e.Inputs.High, port)
		} else {
			e.Inputs.Low = append(e.Inputs.Low, port)
		}
	}
	d.Emit(e)
}

// noteAntenna publishes the state of an antenna in use, when it is first known and when it changes.
func (d *driver) noteAntenna(change portChange, e event.Event) {
	if was, known := d.antennas[change.port]; known && was == change.on || !slices.Contains(d.radio.antennas, change.port) {
		return
	}
	d.antennas[change.port] = change.on
	e.Type, e.Antenna, e.State = event.ReaderAntenna, change.port, event.Lost
	if change.on {
		e.State = event.Connected
	}
	d.Emit(e)
}

// notePorts takes the states of the antennas and the inputs from the reader's configuration.
func (d *driver) notePorts(c config) {
	for _, a := range c.Antennas {
		if a.Connected != nil {
			d.noteAntenna(portChange{a.Antenna, *a.Connected}, event.Event{})
		}
	}
	for _, port := range c.Inputs.High {
		d.inputs[port] = true
	}
	for _, port := range c.Inputs.Low {
		d.inputs[port] = false
	}
}
