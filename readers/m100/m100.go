// Package m100 drives UHF modules with the M100 chip, which are sold as R200, YRM100 and JRD-4035, among others.
package m100

import (
	"bytes"
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/frames"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// Protocol is the M100 protocol.
var Protocol = &readers.Protocol{
	Name:        "m100",
	Links:       readers.SerialLinks(),
	Baud:        115200,
	Commands:    commands,
	Identify:    encode(startBB, stop, nil),
	Assumptions: []*readers.Assumption{tagCRC, portable.Addressing},
	Options:     func() any { return new(options) },
	New:         newDriver,
	Explain:     func() func(bool, readers.Chunk) []string { return frames.Explainer(split, explain) },
}

var tagCRC = &readers.Assumption{Text: "A read ends with the CRC of the tag's PC word and EPC.", Key: "check_crc"}

type options struct {
	Power    *float64 `json:"power_dbm" doc:"The transmit power. The default is as the module is set."`
	CheckCRC bool     `json:"check_crc" default:"true" doc:"Drop a read that fails the tag's own CRC."`
}

const (
	greetTimeout  = 500 * time.Millisecond
	answerTimeout = time.Second
	slowTimeout   = 4 * time.Second // of a command to a tag, and of the proof of life, which may wait behind a late answer

	roundGap     = 150 * time.Millisecond // without a tag, after which a round is over
	silenceLimit = 2 * time.Second        // even an empty round is reported, so a module that says nothing has stopped
	renewAfter   = 5 * time.Minute        // the most rounds that can be asked for last about half an hour
)

type driver struct {
	*readers.Conn
	options
	portable.Reads
	receive func(readers.Chunk)
	start   byte // of each frame
	heard   bool // the module has shown which start it uses

	asked  exchange
	active bool // a round has been reported since the last Tend
	power  portable.Transmitter

	startedAt, activeAt time.Time // of continuous inventory
}

// exchange is the request whose answer is awaited.
type exchange struct {
	waiting bool
	command byte
	answer  []byte // the command and the payload
}

func newDriver(c *readers.Conn) readers.Driver {
	d := &driver{Conn: c, options: *c.Settings.Options.(*options), start: startBB}
	d.receive = frames.Receiver(c, split, d.onFrame)
	return d
}

func (d *driver) Receive(c readers.Chunk) { d.receive(c) }

func (d *driver) onFrame(frame []byte) {
	kind, command, payload := decode(frame)
	if kind == request {
		d.FrameError(readers.Unexpected)
		return
	}
	d.start, d.heard = frame[0], true
	isRead := kind == notice && (command == oneRound || command == manyRounds)
	isRound := isRead || command == failed && len(payload) > 0 && (payload[0] == emptyRound || payload[0] == channelsBusy)
	if d.active = d.active || isRound; isRead {
		d.onRead(payload)
	}
	if d.asked.waiting && d.asked.takes(command, payload, isRead) {
		d.asked.waiting, d.asked.answer = false, append([]byte{command}, payload...)
	} else if !isRound {
		d.FrameError(readers.Unexpected)
	}
}

// takes reports whether a frame answers the request. An error does not name its command, so its code has to tell.
func (x exchange) takes(command byte, payload []byte, isRead bool) bool {
	switch {
	case isRead, command == failed && bytes.HasPrefix(payload, []byte{emptyRound}):
		return x.command == oneRound || x.command == manyRounds
	case command == failed: // identify and stop are sent while other errors may still be on their way
		return len(payload) > 0 && (payload[0] == unknownCommand || x.command != identify && x.command != stop)
	}
	return command == x.command || x.command == setSelectMode && command == setSelect
}

func (d *driver) onRead(payload []byte) {
	read, crcHolds, ok := parseRead(payload)
	if ok && d.OnTrial && crcHolds {
		d.Confirm(tagCRC, "it holds for %s", read.Tag.ID)
	} else if ok && d.OnTrial {
		d.Contradict(tagCRC, "check_crc = false", "it fails for %s", read.Tag.ID)
	}
	switch {
	case !ok:
		d.FrameError(readers.Malformed)
	case !crcHolds && d.CheckCRC:
		d.FrameError(readers.Checksum)
	default:
		d.Take(d.Conn, read)
	}
}

// exchange sends a frame, and returns the command and the payload of its answer.
func (d *driver) exchange(command byte, frame []byte, timeout time.Duration) ([]byte, error) {
	d.asked = exchange{waiting: true, command: command}
	err := d.Send(frame)
	if err == nil {
		err = d.Await(timeout, func() bool { return !d.asked.waiting })
	}
	d.asked.waiting = false
	return d.asked.answer, err
}

// ask returns the payload of the answer, or the module's error.
func (d *driver) ask(timeout time.Duration, command byte, args ...any) ([]byte, error) {
	answer, err := d.exchange(command, encode(d.start, command, wire.Marshal(args...)), timeout)
	if errors.Is(err, readers.ErrTimeout) && command != identify {
		d.Restarted() // as a module with a weak supply does when it starts to send
	}
	switch {
	case err != nil:
		return nil, err
	case answer[0] == failed && answer[1] != emptyRound && (answer[1] != channelsBusy || command != manyRounds):
		return nil, failure(answer[1])
	}
	return answer[1:], nil
}

// order is for a request whose answer is a zero.
func (d *driver) order(command byte, args ...any) error {
	answer, err := d.ask(answerTimeout, command, args...)
	if err == nil && string(answer) != "\x00" {
		return readers.DeviceError.Errorf("the module answered command %02X with %X", command, answer)
	}
	return err
}

// greet sends a request in each framing until the module answers. It asks twice, since a sleeping module loses the first.
func (d *driver) greet(command byte, wrap func([]byte) []byte) (err error) {
	for range 4 {
		if _, err = d.exchange(command, wrap(encode(d.start, command, nil)), greetTimeout); !errors.Is(err, readers.ErrTimeout) {
			return err
		}
		if !d.heard {
			d.start ^= startBB ^ startAA
		}
	}
	return readers.Offline.Errorf("%v", err)
}

// Open first stops a module that an earlier run has left scanning.
func (d *driver) Open() (device event.Device, err error) {
	d.power = portable.Transmitter{Conn: d.Conn, Wanted: d.Power, Encode: encodePower}
	if err := d.greet(stop, bytes.Clone); err != nil {
		return device, err
	}
	if device, err = d.identify(); err != nil {
		return device, err
	}
	d.Identified(device)
	return device, d.power.Keep()
}

// identify leaves out what a module does not tell.
func (d *driver) identify() (event.Device, error) {
	var texts [2]string // of the hardware and the software
	for i := range texts {
		answer, err := d.ask(answerTimeout, identify, uint8(i))
		if text, ok := bytes.CutPrefix(answer, []byte{byte(i)}); ok {
			texts[i] = strings.ToValidUTF8(strings.Trim(string(text), "\x00 "), "?")
		} else if err := d.Optional(err); err != nil {
			return event.Device{}, err
		}
	}
	return event.Device{Model: cmp.Or(texts[0], "M100"), Firmware: texts[1]}, nil
}

// Probe hides its request in a Baracoda version request, and asks for the power, since the request to identify
// starts an IDBLUE command. A module that is scanning may not answer, and is known by its reports.
func (d *driver) Probe() (event.Device, error) {
	const baracodaVersion = uint8(0x76)
	err := d.greet(getPower, func(f []byte) []byte { return wire.Marshal(baracodaVersion, uint16(len(f)), f) })
	switch {
	case err == nil:
		return d.identify()
	case d.active:
		return event.Device{Model: "M100"}, nil
	}
	return event.Device{}, err
}

func (d *driver) SetInventory(on bool) error {
	if !on {
		return d.order(stop)
	}
	_, err := d.ask(silenceLimit, manyRounds, uint8(oneRound), uint16(0xFFFF))
	if err == nil {
		d.startedAt, d.activeAt = time.Now(), time.Now()
	}
	return err
}

// Round takes a pause for the end of the round, which has no mark.
func (d *driver) Round() ([]event.Event, error) {
	if err := d.power.Keep(); err != nil {
		return nil, err
	}
	return d.Gather(func() error {
		_, err := d.ask(silenceLimit, oneRound)
		for began := time.Now(); err == nil && d.active && time.Since(began) < slowTimeout; {
			d.active = false
			err = d.Sleep(roundGap)
		}
		return err
	})
}

func (d *driver) Tend() (time.Duration, error) {
	if d.active {
		d.active, d.activeAt = false, time.Now()
	}
	switch {
	case !d.Settings.Inventory:
		return time.Hour, nil
	case time.Since(d.activeAt) >= silenceLimit:
		d.Restarted() // nothing else would tell of a restart
	case time.Since(d.startedAt) >= renewAfter || d.HasTagToTry():
		err := d.SetInventory(false)
		if err == nil && d.HasTagToTry() {
			err = d.TryTag(d.Conn, d)
		}
		if err == nil {
			err = d.SetInventory(true)
		}
		return silenceLimit / 4, err
	}
	return silenceLimit / 4, nil
}

// Ping may take the late answer to another request to identify for its own, which does no harm.
func (d *driver) Ping() error {
	_, err := d.exchange(identify, encode(d.start, identify, []byte{0}), slowTimeout)
	return err
}

func (d *driver) Close() error { return nil }
