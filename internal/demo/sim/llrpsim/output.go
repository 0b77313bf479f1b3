package llrpsim

import (
	"slices"
	"time"
)

const maxHeld = 20000 // rounds' reports and events

// buffered is reports that wait in the reader for a moment.
type buffered struct {
	messages []byte
	due      time.Time
}

func (r *Reader) notification(event []byte) []byte {
	timestamp := "UTCTimestamp"
	if !r.model.clock {
		timestamp = "Uptime"
	}
	return Message(notificationType, 0, build("NotificationData", build(timestamp, r.clock()), event))
}

func (r *Reader) notify(kind int, event []byte) {
	if r.events[kind] {
		r.tell(event)
	}
}

// tell sends an event at once, or else holds it. An Impinj holds no events.
func (r *Reader) tell(event []byte) {
	if c := r.client; c != nil && !c.holding {
		c.send(r.notification(event))
	} else if r.model.maker != Impinj {
		r.keep(r.notification(event))
	}
}

// deliver sends, holds or drops reports. What is sent is gone from the reader.
func (r *Reader) deliver(messages []byte) {
	switch c := r.client; {
	case c == nil || c.holding:
		r.keep(messages)
	case r.quirks.ReportDelay > 0:
		c.buffer = append(c.buffer, buffered{messages, time.Now().Add(r.quirks.ReportDelay)})
	default:
		c.send(messages)
	}
}

func (c *client) sendDue() {
	for ; len(c.buffer) > 0 && !c.buffer[0].due.After(time.Now()); c.buffer = c.buffer[1:] {
		c.send(c.buffer[0].messages)
	}
}

func (r *Reader) keep(messages []byte) {
	switch {
	case r.client == nil && !r.hold:
	case len(r.held) >= maxHeld:
		r.overflowed = true
	default:
		r.held = append(r.held, messages)
		if len(r.held) == maxHeld*9/10 {
			r.notify(bufferWarnings, build("BufferWarning", 90))
		}
	}
}

func (r *Reader) release() {
	if r.overflowed && r.model.maker != Impinj {
		r.held = append(r.held, r.notification(build("BufferOverflow")))
	}
	held := slices.Concat(r.held...)
	r.client.holding, r.held, r.overflowed = false, nil, false
	if len(held) > 0 {
		r.deliver(held)
	}
}

// clock returns the reader's time in microseconds.
func (r *Reader) clock() int64 {
	switch uptime := time.Since(r.bootedAt) + r.drift; {
	case !r.model.clock:
		return uptime.Microseconds()
	case r.quirks.UnsetClock:
		return time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC).Add(uptime).UnixMicro()
	}
	return time.Now().Add(r.quirks.ClockAhead + r.drift).UnixMicro()
}
