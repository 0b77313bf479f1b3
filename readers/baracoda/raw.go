package baracoda

import (
	"bytes"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// raw keeps the promises of the named commands: it erases no capture in passing, and the driver respects a lock that it sets.
func (d *driver) raw(a portable.Raw) (answer []byte, err error) {
	c, payload := code(a.Data[0]&^1), []byte(a.Data[1:])
	send := func() (err error) {
		answer, err = d.sendRaw(a.Data[0], payload, a.Timeout)
		return err
	}
	switch {
	case isControl(a.Data[0]), isCapture(a.Data[0]):
		return nil, readers.BadRequest.Errorf("data: starts with the code of a control message or a capture, not of a command")
	case erasesInPassing(c, payload):
		err = d.afterDraining(send)
		return answer, err
	case c == opEraseStored, c == opEraseFlash:
		d.forgetStored()
	}
	err = send()
	if err == nil && c == opLockCapture && len(payload) == 1 && bytes.HasSuffix(answer, []byte{1}) {
		d.noteLock(payload[0] == 1)
	}
	return answer, err
}

func (d *driver) sendRaw(c byte, payload []byte, timeout time.Duration) ([]byte, error) {
	if c&1 == 1 {
		payload = d.number(payload)
	}
	answer, tagMemory, err := d.exchange(c, payload, timeout)
	if tagMemory != nil {
		return wire.Marshal(tagMemory.bytes, c, answer), err
	}
	return wire.Marshal(c, answer), err
}

// number adds our next sequence number to a payload.
func (d *driver) number(payload []byte) []byte {
	at := 0
	if d.stream.sequenceLast {
		at = len(payload)
	}
	numbered := slices.Insert(slices.Clone(payload), at, d.sequence)
	d.sequence++
	return numbered
}
