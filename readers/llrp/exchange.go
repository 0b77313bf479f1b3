package llrp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

const (
	answerTimeout  = 5 * time.Second
	pollTimeout    = 2500 * time.Millisecond // short, so that a dead link is noticed in time
	antennaTimeout = 15 * time.Second        // for a reader that tests its antennas before it answers (Octane 3.1.2)

	// An answer may be queued behind megabytes of held reports. While at least bulkStep bytes of
	// those arrive during a wait, it is repeated, up to maxWaits times.
	bulkStep = 4096
	maxWaits = 24
)

// exchange is the request whose answer is awaited.
type exchange struct {
	id     uint32
	answer *message
}

func (d *driver) Receive(c readers.Chunk) {
	if d.broken != nil {
		return
	}
	if c.End {
		d.salvage()
		return
	}
	before := len(d.stream.rest)
	err := d.stream.feed(c.Data, func(m message) {
		d.heard(c.At)
		d.onMessage(m)
	})
	if err != nil {
		d.FrameError(readers.Malformed)
		d.broken = readers.Offline.Errorf("%v", err) // every wait and every Tend now returns it
		d.Wake()
	}
	progress := len(d.stream.rest)/bulkStep > before/bulkStep // of one long message
	if progress {
		d.heard(c.At)
	}
	if progress || !d.tookOver {
		d.bulk += len(c.Data)
	}
}

func (d *driver) heard(at time.Time) {
	d.Heard()
	d.heardAt = at
}

// salvage takes the whole reads out of a report that the link was lost in. The reader will not send them again.
func (d *driver) salvage() {
	if m, ok := d.stream.unfinished(); ok {
		d.FrameError(readers.Truncated)
		if m.kind == tagReport {
			_ = d.reports.parse(m.body, d.onRead) // it is known to be cut short
		}
	}
}

func (d *driver) onMessage(m message) {
	switch {
	case m.kind == tagReport:
		d.released = true
		if d.reports.parse(m.body, d.onRead) != nil {
			d.FrameError(readers.Malformed)
		}
	case m.kind == eventNotification:
		d.onNotification(m.body)
	case m.kind == keepalive:
		_ = d.Send(encode(keepaliveAck, m.id)) // a failed link ends the conversation by itself
	case d.asked != nil && d.asked.id == m.id:
		d.asked.answer = &message{m.kind, m.id, bytes.Clone(m.body)}
	default:
		d.FrameError(readers.Unexpected)
	}
}

// await is Conn.Await, which also ends when the stream is broken.
func (d *driver) await(timeout time.Duration, done func() bool) error {
	if err := d.Await(timeout, func() bool { return d.broken != nil || done() }); err != nil || done() {
		return err
	}
	return d.broken
}

// tell sends a message that has no answer.
func (d *driver) tell(kind messageType, fields ...any) error {
	d.lastID++
	return d.Send(encode(kind, d.lastID, fields...))
}

// exchange sends a message, and returns the answer that has its id.
func (d *driver) exchange(versionAndType uint16, body []byte, timeout time.Duration) (message, error) {
	d.lastID++
	x := &exchange{id: d.lastID}
	d.asked = x
	defer func() { d.asked = nil }()
	if err := d.Send(frame(versionAndType, x.id, body)); err != nil {
		return message{}, err
	}
	for waits := 1; ; waits++ {
		before := d.bulk
		err := d.await(timeout, func() bool { return x.answer != nil })
		if err == nil {
			return *x.answer, nil
		}
		if !errors.Is(err, readers.ErrTimeout) || d.bulk-before < bulkStep || waits == maxWaits {
			return message{}, fmt.Errorf("%s: %w", messageType(versionAndType&typeMask), err)
		}
	}
}

// ask sends a request, and returns what follows the answer's status.
func (d *driver) ask(timeout time.Duration, kind messageType, fields ...any) ([]byte, error) {
	answer, err := d.exchange(version|uint16(kind), wire.Marshal(fields...), timeout)
	if err != nil {
		return nil, err
	}
	return afterStatus(kind, answer)
}

// order is a request whose answer is only a status.
func (d *driver) order(kind messageType, fields ...any) error {
	_, err := d.ask(answerTimeout, kind, fields...)
	return err
}

// fetch is a request whose answer parse reads.
func fetch[T any](d *driver, timeout time.Duration, parse func(*decoder) T, kind messageType, fields ...any) (result T, err error) {
	body, err := d.ask(timeout, kind, fields...)
	if err != nil {
		return result, err
	}
	if result, err = decode(body, parse); err != nil {
		return result, fmt.Errorf("%s: %w", kind, err)
	}
	return result, nil
}

// raw takes a type in two bytes, with or without the version bits before it, and then a body.
func (d *driver) raw(a portable.Raw) ([]byte, error) {
	if len(a.Data) < 2 {
		return nil, readers.BadRequest.Errorf("data: must be the message type in two bytes, and then the body")
	}
	first, body := binary.BigEndian.Uint16(a.Data), []byte(a.Data[2:])
	if first <= typeMask {
		first |= version
	}
	if kind := messageType(first ^ version); kind == getReport || kind == enableEvents || kind == keepaliveAck {
		return []byte{}, d.tell(kind, body)
	}
	answer, err := d.exchange(first, body, a.Timeout)
	return wire.Marshal(answer.kind, answer.body), err
}
