package baracoda

import (
	"bytes"
	"encoding/binary"
	"errors"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

const (
	answerTimeout = 2500 * time.Millisecond
	pingTimeout   = 3 * time.Second
	probeTimeout  = 2 * time.Second
	eraseTimeout  = 5 * time.Second
)

var errEcho error = readers.Offline.Errorf("the link echoes what is sent: turn echo off in the adapter or serial server")

// exchange is the request whose answer is awaited.
type exchange struct {
	code    byte
	done    bool
	frame   []byte // the whole answer
	refusal error
}

func (d *driver) onFrame(f []byte) {
	d.Heard()
	x := d.asked
	sequence, payload := d.stream.unpack(f)
	switch c := f[0]; {
	case isCapture(c):
		d.examineCapture(f)
		d.onCapture(capture{c, sequence, payload})
	case isControl(c):
		d.onControl(c, f[2])
	case isOffer(f):
		d.onOffer(int(binary.BigEndian.Uint16(f[len(uploadOffer):])))
	case x == nil || x.done || c&^1 != x.code&^1:
		d.FrameError(readers.Unexpected)
	default:
		x.done, x.frame = true, bytes.Clone(f)
	}
}

// onControl takes the scanner's word on a request that wanted an ACK.
func (d *driver) onControl(c, sequence byte) {
	x := d.asked
	if x == nil || x.code&1 == 0 {
		return
	}
	switch c {
	case nack:
		x.done, x.refusal = true, readers.DeviceError.Device(c, "the scanner answered with NACK")
	case syn:
		d.sequence = sequence
		x.done, x.refusal = true, readers.DeviceError.Device(c,
			"the scanner expected another sequence number, which the next command will have")
	}
}

// exchange sends a frame once, and returns its answer's payload, and any tag memory that came before it.
func (d *driver) exchange(c byte, payload []byte, timeout time.Duration) ([]byte, *dump, error) {
	request := encode(c, payload)
	frame, tagMemory, err := d.roundTrip(request, timeout)
	if err == nil && bytes.Equal(frame, request) {
		err = d.ruleOutEcho(code(c))
	}
	if err != nil {
		return nil, tagMemory, err
	}
	sequence, answer := d.stream.unpack(frame)
	if frame[0]&1 == 1 && !d.awaitsACK(sequence) {
		d.acknowledge(sequence)
	}
	return answer, tagMemory, nil
}

// roundTrip sends a request, and returns the frame that answers it.
func (d *driver) roundTrip(request []byte, timeout time.Duration) ([]byte, *dump, error) {
	d.stream.expect(request)
	tagMemory := d.stream.dump
	if err := d.Send(request); err != nil {
		return nil, tagMemory, err
	}
	frame, err := d.awaitAnswer(request[0], tagMemory, timeout)
	return frame, tagMemory, err
}

// awaitAnswer starts its timeout again while tag memory keeps arriving.
func (d *driver) awaitAnswer(c byte, tagMemory *dump, timeout time.Duration) (frame []byte, err error) {
	x := &exchange{code: c}
	d.asked = x
	for err == nil && !x.done {
		before := tagMemory.received()
		err = d.Await(timeout, func() bool { return x.done || tagMemory.received() > before })
	}
	d.asked, d.askedAt = nil, time.Now()
	return x.frame, errors.Join(err, x.refusal)
}

// ruleOutEcho follows an answer that equals its request, as "done" does after "turn this on".
// No scanner has an empty version, so the answer to that question tells.
func (d *driver) ruleOutEcho(c code) error {
	switch c {
	case opGetVersion:
		return errEcho
	case opReset: // the scanner is switching off
		return nil
	}
	return d.Ping()
}

// ask sends a command, and returns its answer after any sub-command.
func (d *driver) ask(c code, payload []byte) ([]byte, error) {
	timeout := answerTimeout
	switch c {
	case opSetOperatingMode, opEraseFlash, opReset, opRestoreBatch, opEraseStored, opEndUpload:
		timeout = eraseTimeout
	}
	switch {
	case c>>8 == bluetooth:
		return d.askBluetooth(c, payload)
	case c > 0xFF:
		return d.askPart(c, payload, timeout)
	}
	answer, _, err := d.exchange(byte(c), payload, timeout)
	return answer, err
}

func (d *driver) askPart(c code, payload []byte, timeout time.Duration) ([]byte, error) {
	answer, _, err := d.exchange(byte(c>>8), wire.Marshal(byte(c), payload), timeout)
	if err != nil {
		return nil, err
	}
	return after(answer, byte(c))
}

// after returns what follows the echo of a sub-command. A part that is not there answers with a zero.
func after(answer []byte, echo ...byte) ([]byte, error) {
	if bytes.Equal(answer, []byte{0}) {
		return nil, readers.Unsupported.Device(0, "this scanner does not have that part or command")
	}
	rest, ok := bytes.CutPrefix(answer, echo)
	if !ok {
		return nil, readers.DeviceError.Errorf("the scanner answered another command")
	}
	return rest, nil
}

// call sends args, and reads an R from the answer.
func call[R any](d *driver, c code, args ...any) (result R, err error) {
	answer, err := d.ask(c, wire.Marshal(args...))
	if err != nil {
		return result, err
	}
	return wire.Unmarshal[R](answer)
}

// order is a call whose answer only says whether it worked.
func (d *driver) order(c code, args ...any) error {
	return succeeded(call[uint8](d, c, args...))
}

func succeeded(status uint8, err error) error {
	if err == nil && status&1 == 0 {
		return readers.DeviceError.Device(status, "the scanner refused the command")
	}
	return err
}

// refused reports whether the scanner answered, and said no.
func refused(err error) bool { return err != nil && readers.AsError(err).DeviceCode != nil }

// optional runs each step, and forgives a scanner that refuses or ignores it, as other models do.
func (d *driver) optional(steps ...func() error) error {
	for _, step := range steps {
		if err := d.Optional(step()); err != nil {
			return err
		}
	}
	return nil
}

// get declares a command that sends nothing, and gets the fields of R.
func get[R any](c code, name, summary string) readers.Command {
	return portable.Query(name, c.String(), summary, func(d *driver) (R, error) { return call[R](d, c) })
}

// set declares a command that sends the fields of A.
func set[A any](c code, name string, level readers.Level, summary string) readers.Command {
	return portable.Order(name, level, c.String(), summary, func(d *driver, a A) error { return d.order(c, a) })
}

// selection is the byte that changes some of several switches, lowest bit first.
// From the bit keep on, it has a bit for each that is to stay as it is.
func selection(keep int, switches ...*bool) (b byte) {
	for i, on := range switches {
		if on == nil {
			b |= 1 << (keep + i)
		} else if *on {
			b |= 1 << i
		}
	}
	return b
}
