package idblue

import (
	"bytes"
	"errors"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

const (
	answerTimeout     = 2 * time.Second
	flashTimeout      = 4 * time.Second
	eraseTimeout      = 18 * time.Second
	heartbeatInterval = time.Second // the device drops the channel after 3 s
)

// exchange is the request whose answer is awaited.
type exchange struct {
	code   code
	answer []byte // the whole packet
}

func (x *exchange) answered() bool { return x.answer != nil }

// take reports whether a packet answers the exchange.
func (x *exchange) take(packet []byte) bool {
	if x == nil || x.answer != nil || about(packet) != x.code {
		return false
	}
	x.answer = bytes.Clone(packet)
	return true
}

// about returns the command that a packet answers or refuses.
func about(packet []byte) code {
	c, payload := decode(packet)
	if c == nack {
		return code(payload[0])
	}
	return c
}

// split also accepts a code that is not known, or NO_OP, but only while it is awaited.
func (d *driver) split(b []byte) (int, readers.FrameError) {
	if _, known := answerSizes[code(b[0])]; !known && d.asked != nil && d.asked.code == code(b[0]) {
		return splitAny(b)
	}
	return split(b)
}

// send writes packets, and has a heartbeat follow unless something else does.
func (d *driver) send(packets []byte) error {
	d.beat.Reset(heartbeatInterval)
	return d.Send(packets)
}

func (d *driver) sendHeartbeat() {
	if d.enabled {
		_ = d.send(encode(heartbeat, nil)) // a failed link ends the wait that this runs in
	}
}

// exchange sends packets, and returns the packet that answers or refuses command c.
func (d *driver) exchange(c code, packets []byte, timeout time.Duration) ([]byte, error) {
	x := &exchange{code: c}
	d.asked = x
	defer func() { d.asked = nil }()
	err := d.send(packets)
	if err == nil {
		err = d.Await(timeout, x.answered)
	}
	if errors.Is(err, readers.ErrTimeout) && c != enableChannel {
		err = d.awaitBehindScan(x)
	}
	return x.answer, err
}

// awaitBehindScan allows for a press of the button with no tag near: the device then says nothing, and
// takes no command, for its RFID timeout. A device that has been silent for longer than that is not waited for.
func (d *driver) awaitBehindScan(x *exchange) error {
	for limit := time.Now().Add(d.airTimeout); ; {
		longestSilence := heartbeatInterval + d.airTimeout + answerTimeout
		wait := min(time.Until(limit), longestSilence-time.Since(d.heardAt))
		if wait <= 0 {
			return readers.ErrTimeout
		}
		if err := d.Await(wait, x.answered); !errors.Is(err, readers.ErrTimeout) {
			return err
		}
	}
}

// halt ends the scan, if there is one, since every other command would queue behind it.
func (d *driver) halt() error {
	if !d.busy {
		return nil
	}
	_, err := d.exchange(setScanning, stopScanning, d.StopTimeout) // a refusal means that there was none
	d.busy, d.scanning = err != nil, false
	return err
}

// ask returns the payload of a command's answer; or of its NACK, beside the error.
func (d *driver) ask(c code, payload []byte, timeout time.Duration) ([]byte, error) {
	if err := d.halt(); err != nil {
		return nil, err
	}
	packet, err := d.exchange(c, encode(c, payload), timeout)
	if err != nil {
		return nil, err
	}
	got, answer := decode(packet)
	if got == nack {
		return answer, refusal(answer)
	}
	return answer, nil
}

// call sends args, and reads an R from the answer.
func call[R any](d *driver, c code, args ...any) (result R, err error) {
	answer, err := d.ask(c, wire.Marshal(args...), d.timeout(c))
	if err != nil {
		return result, err
	}
	return wire.Unmarshal[R](answer)
}

func (d *driver) timeout(c code) time.Duration {
	switch c {
	case saveProperties, setPIN, setName:
		return flashTimeout
	case clearEntries:
		return eraseTimeout
	}
	if c.overTheAir() {
		return d.airTimeout + answerTimeout
	}
	return answerTimeout
}

// order is a call whose answer says nothing more.
func (d *driver) order(c code, args ...any) error {
	_, err := call[readers.Nothing](d, c, args...)
	return err
}

// tell sends a command that gets no answer.
func (d *driver) tell(c code) error {
	if err := d.halt(); err != nil {
		return err
	}
	return d.send(encode(c, nil))
}

// refused reports whether err is a NACK.
func refused(err error) bool { return err != nil && readers.AsError(err).DeviceCode != nil }

// command declares a command that sends the fields of A, and gets the fields of R.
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
	if len(a.Data) > 1+maxPayload {
		return nil, readers.BadRequest.Errorf("data: must be a command byte and up to %d of payload", maxPayload)
	}
	c := code(a.Data[0])
	if c == factoryReset {
		if err := d.collectAll(); err != nil {
			return nil, err
		}
	}
	answer, err := d.ask(c, a.Data[1:], a.Timeout)
	if refused(err) {
		c, err = nack, nil
	}
	return wire.Marshal(c, answer), err
}
