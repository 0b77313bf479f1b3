package idblue

import (
	"fmt"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/frames"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// unawaited are the requests that may be sent without waiting for their answers.
var unawaited = []code{heartbeat, getStatus, getEntryCount, setScanning, enableChannel}

func (d *driver) onPacket(packet []byte) {
	c, payload := decode(packet)
	d.heardAt = time.Now()
	marked := d.marked
	d.marked = c == asyncMarker || marked && c == noOp
	switch c {
	case getStatus:
		d.noteBattery(int(payload[0]))
	case enableChannel:
		d.enabledAt = d.heardAt
	case getEntryCount:
		d.noteCount(int(payload[0])<<8 | int(payload[1]))
	}
	switch {
	case c == asyncMarker:
	case marked && c == buttonPress:
		d.Emit(event.Event{Type: event.ReaderButton})
	case marked && about(packet).overTheAir(): // anything else has only outlived the marker's own packet
		d.onScan(c, payload)
	case d.asked.take(packet):
	case c == getTagID: // its marker was damaged, and it is a true read in any case
		d.onScan(c, payload)
	case !slices.Contains(unawaited, about(packet)):
		d.FrameError(readers.Unexpected)
	}
}

func (d *driver) noteBattery(percent int) {
	if percent <= 100 && (d.battery == nil || d.battery.Percent != percent) {
		d.battery = &event.Battery{Percent: percent}
		d.Wake()
	}
}

// onScan takes the outcome of one attempt of a scan, in any connected mode.
func (d *driver) onScan(c code, payload []byte) {
	d.busy = true
	switch {
	case c == nack:
		d.onScanFailure(payload)
	case parseScan(&d.read, c, payload, d.Settings.Zone):
		if d.readAt.IsZero() {
			d.Confirm(uidForm, "read the tag %s", d.read.Tag.ID)
		}
		d.readAt = time.Now()
		d.Emit(d.read)
	default:
		d.FrameError(readers.Malformed)
	}
}

// onScanFailure reports a failure once, unless it is part of scanning.
func (d *driver) onScanFailure(payload []byte) {
	if failure := payload[1]; !slices.Contains([]byte{generalFailure, timedOut, incomplete, duplicateTag, d.fault}, failure) {
		d.fault = failure
		fault := &event.Fault{Code: payload[1:2], Message: refusal(payload).Message}
		d.Emit(event.Event{Type: event.ReaderFault, Details: event.Details{Fault: fault}})
	}
}

// parseScan fills e from a packet of a connected mode, or from a stored entry.
// It reuses the bytes of e's id, and e's memory points into payload.
func parseScan(e *event.Event, c code, payload []byte, zone *time.Location) bool {
	if len(payload) <= stampSize || len(payload) <= stampSize+int(payload[stampSize]) {
		return false
	}
	end := stampSize + 1 + int(payload[stampSize])
	id, rest := e.Tag.ID[:0], payload[end:]
	id = append(id, payload[stampSize+1:end]...)
	if len(id) == 0 || slices.Max(id) == 0 {
		return false
	}
	slices.Reverse(id)
	*e = event.Event{Type: event.TagRead, DeviceTime: deviceTime(payload, zone), Tag: event.Tag{ID: id, Technology: event.ISO15693}}
	blocks := func(count int, data []byte) *event.Memory {
		return &event.Memory{Block: event.Number(int(rest[0])), Offset: event.Number(int(rest[0]) * len(data) / count), Data: data}
	}
	switch {
	case c == getTagID && len(rest) == 0:
	case c == readBlock && len(rest) > 1:
		e.Memory = blocks(1, rest[1:])
	case c == readBlocks && len(rest) > 2 && rest[1] > 0 && len(rest[2:])%int(rest[1]) == 0:
		e.Memory = blocks(int(rest[1]), rest[2:])
	case c == writeBlock && len(rest) == 1:
		e.Type, e.Memory = event.TagWritten, &event.Memory{Block: event.Number(int(rest[0]))}
	case c == getEntry && len(rest) > 0:
		e.Stored, e.Memory = true, &event.Memory{Block: event.Number(0), Offset: event.Number(0), Data: rest[:1]}
	default:
		return false
	}
	return true
}

// deviceTime reads a timestamp, whose year is 0 until the clock has been set.
func deviceTime(b []byte, zone *time.Location) event.Time {
	if len(b) < stampSize || b[0] == 0 {
		return event.Time{}
	}
	return portable.DeviceTime(2000+int(b[0]), int(b[1]), int(b[2]), int(b[3]), int(b[4]), int(b[5]), zone)
}

func newExplainer() func(bool, readers.Chunk) []string {
	requests, answers := frames.Explainer(splitAny, explain), frames.Explainer(split, explain)
	return func(toDevice bool, c readers.Chunk) []string {
		if toDevice {
			return requests(toDevice, c)
		}
		return answers(toDevice, c)
	}
}

func explain(toDevice bool, packet []byte) string {
	c, payload := decode(packet)
	name := func(c code) string {
		if own, ok := ownNames[c]; ok {
			return own
		}
		return portable.Names(commands, c.String())
	}
	var e event.Event
	switch {
	case !toDevice && c == nack:
		return fmt.Sprintf("%s %s refused with %02X: %s", about(packet), name(about(packet)), payload[1], refusal(payload))
	case !toDevice && parseScan(&e, c, payload, time.UTC):
		return fmt.Sprintf("%s %s: tag %s (%X)", c, name(c), e.Tag.ID, payload)
	case len(payload) == 0:
		return fmt.Sprintf("%s %s", c, name(c))
	}
	return fmt.Sprintf("%s %s: %X", c, name(c), payload)
}

// ownNames are for the codes that no command stands for, or that many do.
var ownNames = map[code]string{
	asyncMarker: "the next packet is an event", buttonPress: "button", enableChannel: "enable channel",
	getProperty: "get property", setProperty: "set property", setScanning: "set scanning",
}
