package rfe

import (
	"bytes"
	"cmp"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

const (
	answerTimeout  = time.Second
	pendingTimeout = 10 * time.Second
)

// slowAnswers has the timeouts of the commands that go over the air or to flash,
// and of the proof of life, which may have to wait behind a late answer.
var slowAnswers = map[code]time.Duration{
	getSerialNumber:        4 * time.Second,
	inventorySingle:        4 * time.Second,
	readFromTag:            4 * time.Second,
	writeToTag:             4 * time.Second,
	customTagCommand:       4 * time.Second,
	readMultiple:           4 * time.Second,
	lockTag:                2 * time.Second,
	killTag:                2 * time.Second,
	restoreFactorySettings: 2 * time.Second,
	saveSettings:           2 * time.Second,
}

// exchange is the request whose answer is awaited.
type exchange struct {
	code    code
	ticket  []byte // the id of a pending result, once the reader has given one
	answers [][]byte
}

// take reports whether a frame belongs to the exchange.
func (x *exchange) take(c code, payload []byte) bool {
	switch {
	case x == nil:
		return false
	case x.ticket != nil:
		if c != operationResult || !bytes.HasPrefix(payload, x.ticket) {
			return false
		}
		x.answers = append(x.answers, bytes.Clone(payload[1:]))
	case c != x.code:
		return false
	case c.group() == tagGroup && len(payload) == 2 && payload[0] == pending:
		x.ticket = bytes.Clone(payload[1:])
	default:
		x.answers = append(x.answers, bytes.Clone(payload))
	}
	return true
}

// exchange sends a frame, and returns the payload of the answer with code c.
func (d *driver) exchange(c code, frame []byte, timeout time.Duration) ([]byte, error) {
	d.asked, d.missed = &exchange{code: c}, 0
	if c.sets() {
		d.volatile = nil
	}
	if err := d.Send(frame); err != nil {
		return nil, err
	}
	return d.nextAnswer(timeout)
}

// nextAnswer waits for one more answer to the last request, also for one that is pending.
func (d *driver) nextAnswer(timeout time.Duration) ([]byte, error) {
	x := d.asked
	err := d.Await(timeout, func() bool { return len(x.answers) > 0 || x.ticket != nil })
	if err == nil {
		err = d.Await(pendingTimeout, func() bool { return len(x.answers) > 0 })
	}
	if err != nil {
		d.asked, d.missed = nil, x.code
		return nil, err
	}
	answer := x.answers[0]
	x.answers = x.answers[1:]
	if x.code != inventorySingle {
		d.asked = nil
	}
	return answer, nil
}

func (d *driver) ask(c code, payload []byte) ([]byte, error) {
	if len(payload) > maxPayload {
		return nil, readers.BadRequest.Errorf("args: need %d bytes, and a frame holds %d", len(payload), maxPayload)
	}
	return d.exchange(c, encode(c, payload), cmp.Or(slowAnswers[c], answerTimeout))
}

// call sends args, and reads an R after the answer's return code.
func call[R any](d *driver, c code, args ...any) (result R, err error) {
	answer, err := d.ask(c, wire.Marshal(args...))
	if err == nil {
		answer, err = afterStatus(answer)
	}
	if err != nil {
		return result, err
	}
	return wire.Unmarshal[R](answer)
}

// order is a call whose answer is only a return code.
func (d *driver) order(c code, args ...any) error {
	_, err := call[readers.Nothing](d, c, args...)
	return err
}

// refused reports whether the reader itself said no, and so did nothing.
func refused(err error) bool { return err != nil && readers.AsError(err).DeviceCode != nil }

// fetch reads an R from an answer that has no return code, unless it is a refusal.
func fetch[R any](d *driver, c code) (result R, err error) {
	answer, err := d.ask(c, nil)
	if len(answer) == 1 && answer[0] == notSupported {
		_, err = afterStatus(answer)
	}
	if err != nil {
		return result, err
	}
	return wire.Unmarshal[R](answer)
}

// command declares a command that sends the fields of A, and gets a return code and the fields of R.
func command[A, R any](c code, name string, level readers.Level, summary string) readers.Command {
	return readers.Declare(name, level, c.String(), summary, func(d *driver, a A) (R, error) { return call[R](d, c, a) })
}

func get[R any](c code, name, summary string) readers.Command {
	return command[readers.Nothing, R](c, name, readers.Read, summary)
}

func set[A any](c code, name string, level readers.Level, summary string) readers.Command {
	return command[A, readers.Nothing](c, name, level, summary)
}

// bare declares a query whose answer has no return code.
func bare[R any](c code, name, summary string) readers.Command {
	return portable.Query(name, c.String(), summary, func(d *driver) (R, error) { return fetch[R](d, c) })
}

func (d *driver) raw(a portable.Raw) ([]byte, error) {
	if len(a.Data) < 2 || len(a.Data) > 2+maxPayload {
		return nil, readers.BadRequest.Errorf("data: must be two command bytes and up to %d of payload", maxPayload)
	}
	c := code(number(a.Data[:2]))
	answer, err := d.exchange(c, encode(c, a.Data[2:]), a.Timeout)
	return wire.Marshal(c, answer), err
}
