package bluebox

import (
	"bytes"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

const (
	answerTimeout = 2 * time.Second
	airTimeout    = 4 * time.Second
	sweepTimeout  = 40 * time.Second // a sweep takes 500 ms for each dB
	longestList   = 4096             // messages; a reader that sends more is not going to stop
)

// timeout is longer for the commands that go over the air or to flash.
func (c code) timeout() time.Duration {
	switch c {
	case readTag, writeTag, lockTag, killTag, blockWriteTag, writeEPC, readQT, writeQT,
		readSensorCode, readOnChipRSSI, readTemperatureCode, readRSSIPower, readReflectedPower:
		return airTimeout
	case tuneAntennas, testPower, testSensitivity, resetRecords, writeFirmware:
		return sweepTimeout
	}
	return answerTimeout
}

// exchange is the request whose answer is awaited.
type exchange struct {
	code   code
	open   bool
	each   func(report []byte) // takes the tags of a list, whose last message is then the answer
	heard  int
	answer []byte // from the status on
}

func (d *driver) Receive(c readers.Chunk) {
	if c.End {
		return
	}
	body, skip := unwrap(c)
	if skip != "" {
		d.FrameError(skip)
		return
	}
	d.Heard()
	switch x, answer := &d.asked, body[1:]; {
	case c.Broadcast:
		d.onSpontaneous(body)
	case !x.open || code(body[0]) != x.code:
		d.FrameError(readers.Unexpected)
	case x.each != nil && len(answer) > 0 && answer[0] == success && !endsList(answer):
		x.heard++
		x.each(answer[1:])
	default:
		x.open, x.answer = false, bytes.Clone(answer)
	}
}

// exchange sends a request, and returns its answer from the status on. Each message of a list has its own timeout.
func (d *driver) exchange(c code, payload []byte, timeout time.Duration, each func([]byte)) ([]byte, error) {
	x := &d.asked
	*x = exchange{code: c, open: true, each: each}
	defer func() { x.open = false }()
	err := d.Send(encode(c, payload))
	for err == nil && x.open {
		heard := x.heard
		if heard > longestList {
			return nil, readers.ErrTimeout
		}
		err = d.Await(timeout, func() bool { return !x.open || x.heard > heard })
	}
	return x.answer, err
}

// ask sends args, and returns what follows the answer's status.
func (d *driver) ask(c code, args ...any) ([]byte, error) {
	answer, err := d.exchange(c, wire.Marshal(args...), c.timeout(), nil)
	if err != nil {
		return nil, err
	}
	return afterStatus(c, answer)
}

// call sends args, and reads an R after the answer's status.
func call[R any](d *driver, c code, args ...any) (result R, err error) {
	answer, err := d.ask(c, args...)
	if err != nil {
		return result, err
	}
	return wire.Unmarshal[R](answer)
}

// order is a call whose answer is only a status.
func (d *driver) order(c code, args ...any) error {
	_, err := d.ask(c, args...)
	return err
}

// command declares a command that sends the fields of A, and gets a status and the fields of R.
func command[A, R any](c code, name string, level readers.Level, summary string) readers.Command {
	return readers.Declare(name, level, c.String(), summary, func(d *driver, a A) (R, error) { return call[R](d, c, a) })
}

func get[R any](c code, name, summary string) readers.Command {
	return command[readers.Nothing, R](c, name, readers.Read, summary)
}

func set[A any](c code, name string, level readers.Level, summary string) readers.Command {
	return command[A, readers.Nothing](c, name, level, summary)
}

func (d *driver) raw(a portable.Raw) ([]byte, error) {
	answer, err := d.exchange(code(a.Data[0]), a.Data[1:], a.Timeout, nil)
	return append([]byte{a.Data[0]}, answer...), err
}
