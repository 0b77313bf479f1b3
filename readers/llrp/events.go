package llrp

import (
	"slices"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

func (d *driver) onRead(r *read) {
	stored := !d.tookOver || slices.Contains(d.leftovers, r.roSpec)
	if !stored {
		d.clock.observe(r.seen(), d.heardAt)
		d.onAntennaRead(r.antenna)
	}
	e, ok := r.event(&d.clock)
	e.Stored = stored
	if kHz := d.radio.frequencies[r.antenna]; r.channel >= 1 && r.channel <= len(kHz) {
		e.FrequencyKHz = int(kHz[r.channel-1])
	}
	if len(r.user) > 0 {
		d.user = event.Memory{Bank: "user", Offset: event.Number(2 * int(d.UserFirst)), Data: r.user}
		e.Memory = &d.user
	}
	switch {
	case !ok:
		d.FrameError(readers.Malformed)
	case d.run.owns(r):
		d.run.take(e, r.result)
	default:
		d.Emit(e)
		d.checkTID(r.result)
	}
}

func (d *driver) onNotification(body []byte) {
	n, err := decode(body, parseNotification)
	if err != nil {
		d.FrameError(readers.Malformed)
		return
	}
	if d.tookOver || d.greeting == nil {
		d.clock.observe(n.at, d.heardAt)
	}
	switch {
	case n.attempt == nil:
		d.released = true
	case *n.attempt == anotherTried:
		n.faults = append(n.faults, attemptText(anotherTried))
	case d.greeting == nil:
		d.greeting = &n
	}
	about := event.Event{DeviceTime: d.clock.time(n.at), Stored: !d.tookOver}
	if n.input != nil && n.input.port <= maxPorts {
		d.inputs[n.input.port] = port{on: n.input.on, changedAt: d.heardAt}
		d.publishInputs(about)
	}
	if n.antenna != nil && n.antenna.port <= maxPorts {
		d.onAntennaEvent(*n.antenna, about.DeviceTime)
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
