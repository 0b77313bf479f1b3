package rfe

import (
	"fmt"
	"slices"
	"strings"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// interrupts are the frames that a reader sends unasked. A handler gets at least size bytes.
var interrupts = map[code]struct {
	name   string
	size   int
	handle func(*driver, []byte)
}{
	heartbeatSignal:       {"heartbeat", 0, (*driver).onHeartbeat},
	cyclicRead:            {"tag", 1, (*driver).onRead},
	stateChanged:          {"state changed", 1, (*driver).onState},
	statusRegisterChanged: {"status register changed", 4, (*driver).onStatusRegister},
	booted:                {"boot", 1, (*driver).onBoot},
	notified:              {"notification", 1, (*driver).onNotification},
	operationResult:       {"pending result", 2, func(d *driver, _ []byte) { d.FrameError(readers.Unexpected) }},
	pinsChanged:           {"pins changed", 4, (*driver).onPins},
}

func (d *driver) onFrame(frame []byte) {
	c, payload := decode(frame)
	if c == getGPIO {
		d.onPins(payload)
	}
	if d.asked.take(c, payload) {
		return
	}
	switch interrupt, known := interrupts[c]; {
	case !known:
		d.FrameError(readers.Unexpected)
	case len(payload) < interrupt.size:
		d.FrameError(readers.Malformed)
	default:
		interrupt.handle(d, payload)
	}
}

func (d *driver) onRead(record []byte) {
	d.scan.active = true
	if !d.parseRecord(&d.read, record) {
		return
	}
	if d.exam != nil {
		d.examineRead(&d.read)
	}
	if d.acceptID(&d.read, hasPC(d.read.Tag.ID, d.PCPrefix)) {
		d.Emit(d.read)
	}
}

// parseRecord returns false for the mark at the end of a round, and counts any other record with no id.
func (d *driver) parseRecord(e *event.Event, record []byte) bool {
	ok := parseTagInfo(e, record)
	if !ok && (len(record) == 0 || record[0] != fieldRoundEnd) {
		d.FrameError(readers.Malformed)
	}
	return ok
}

// acceptID turns the reader's name for a tag into its id, and notes what commands need to reach the tag.
// It counts a tag with an empty EPC, and returns false for it.
func (d *driver) acceptID(e *event.Event, startsWithPC bool) bool {
	if startsWithPC && !splitPC(&e.Tag) {
		d.FrameError(readers.Malformed)
		return false
	}
	if len(e.Tag.ID) == 12 {
		d.bareIDs = !startsWithPC
	}
	d.sightings.note(e.Tag.ID, e.Antenna)
	return true
}

func (d *driver) onState(payload []byte) {
	if s, _ := wire.Unmarshal[state](payload); s.State != d.state {
		d.state = s.State
		d.Emit(event.Event{Type: event.ReaderState, Details: event.Details{State: s.State}})
	}
}

func (d *driver) onStatusRegister(register []byte) {
	fault := event.Fault{Code: register, Message: "the status register shows an error"}
	if slices.Max(register) == 0 {
		fault.Message, fault.Cleared = "the status register is clear", true
	}
	d.Emit(event.Event{Type: event.ReaderFault, Details: event.Details{Fault: &fault}})
}

func (d *driver) onBoot(payload []byte) {
	if finished := payload[0] != 0; finished {
		d.Emit(event.Event{Type: event.ReaderRestarted})
		d.Restarted()
	}
}

func (d *driver) onNotification(payload []byte) {
	note := event.Notification{ID: int(payload[0]), Data: payload[1:]}
	d.Emit(event.Event{Type: event.ReaderNotification, Details: event.Details{Notification: &note}})
}

func explain(toDevice bool, frame []byte) string {
	c, payload := decode(frame)
	var read event.Event
	if c == cyclicRead && parseTagInfo(&read, payload) {
		return fmt.Sprintf("%s tag %s, antenna %d, signal %s", c, read.Tag.ID, read.Antenna, read.Signal.Raw)
	}
	name := interrupts[c].name
	if name == "" {
		name = portable.Names(slices.Concat(readerCommands, radioCommands, pinCommands, tagCommands), c.String())
	}
	if !toDevice && len(payload) == 1 && failures[payload[0]].message != "" && c.group() != identityGroup {
		return fmt.Sprintf("%s %s %X: %s", c, name, payload, failures[payload[0]].message)
	}
	return strings.TrimSpace(fmt.Sprintf("%s %s %X", c, name, payload))
}
