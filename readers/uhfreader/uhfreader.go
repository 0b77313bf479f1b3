// Package uhfreader drives the UHFReader18 and UHFReader288 families: Chafon's older readers, and their many rebrands.
package uhfreader

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/frames"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// Protocol is the UHFReader protocol.
var Protocol = &readers.Protocol{
	Name:        "uhfreader",
	Links:       readers.SerialLinks(),
	Baud:        57600,
	Commands:    commands,
	Identify:    encode(everyReader, getInfo, nil),
	Assumptions: []*readers.Assumption{knownLayout, pushesIDs, portable.Addressing},
	Options:     func() any { return new(options) },
	New:         newDriver,
	Explain:     func() func(bool, readers.Chunk) []string { return frames.Explainer(split, explain) },
}

var (
	knownLayout = &readers.Assumption{Text: "The reader lists its tags as an 18 or a 288 does.", Key: "model"}
	pushesIDs   = &readers.Assumption{Text: "A reader in push mode sends the EPC of each tag, again and again, on this link.", Key: "mode"}
)

type options struct {
	Power *float64 `json:"power_dbm" doc:"The transmit power, in whole dBm. The default is as the reader is set."`
	Model string   `json:"model" default:"auto" enum:"auto,18,288" doc:"The model whose layout of frames the reader has."`
	Mode  string   `json:"mode" default:"auto" enum:"auto,poll" doc:"With poll, push mode is off while the agent is connected."`
}

const (
	answerTimeout = time.Second
	slowTimeout   = 2 * time.Second // of the proof of life, and of a command to a tag beyond the scan time
)

type driver struct {
	*readers.Conn
	options
	receive  func(readers.Chunk)
	layout   layout
	scanTime time.Duration // the longest that the reader works at a command
	asked    exchange
	received bool // any byte, since the last request
	power    portable.Transmitter
	scanner
}

// exchange is the request whose answer is awaited.
type exchange struct {
	waiting bool
	command byte
	answer  []byte // the command, the status and the data
	frames  int    // of an inventory's answer, so far
}

func newDriver(c *readers.Conn) readers.Driver {
	d := &driver{Conn: c, options: *c.Settings.Options.(*options)}
	if d.Model != "auto" {
		d.layout = layout(d.Model)
	}
	d.receive = frames.Receiver(c, split, d.onFrame)
	return d
}

func (d *driver) Receive(c readers.Chunk) {
	d.received = true
	d.receive(c)
}

func (d *driver) onFrame(frame []byte) {
	address, command, data := decode(frame)
	switch {
	case string(frame) == keepAlive:
		return
	case len(data) == 0 || address == everyReader:
		d.FrameError(readers.Unexpected) // a request
		return
	case command == pushed:
		d.onPushed(data[0], data[1:])
		return
	case command == inventory && carriesTags(data[0]):
		d.onTags(data[1:])
	}
	switch x := &d.asked; {
	case !x.waiting || command != x.command && command != unrecognised:
		d.FrameError(readers.Unexpected)
	case command == inventory && data[0] == moreFollows:
		x.frames++
	default:
		x.waiting, x.answer = false, append(append(x.answer, command), data...)
	}
}

// exchange returns the command, the status and the data of the last frame that answers a request.
// They are valid until the next request.
func (d *driver) exchange(timeout time.Duration, command byte, data []byte) ([]byte, error) {
	x := &d.asked
	*x, d.received = exchange{waiting: true, command: command, answer: x.answer[:0]}, false
	err := d.Send(encode(everyReader, command, data))
	for err == nil && x.waiting {
		frames := x.frames
		err = d.Await(timeout, func() bool { return !x.waiting || x.frames > frames && frames < mostFrames })
	}
	if x.waiting && !d.received && command <= lockTag {
		d.Restarted() // a missed round or command to a tag is the only sign of a restart
	}
	x.waiting = false
	return x.answer, err
}

// mostFrames of one answer each get the whole timeout.
const mostFrames = 1000

// ask returns the data of the answer, or the reader's refusal.
func (d *driver) ask(timeout time.Duration, command byte, args ...any) ([]byte, error) {
	answer, err := d.exchange(timeout, command, wire.Marshal(args...))
	switch {
	case err != nil:
		return nil, err
	case answer[1] != success:
		return nil, failure(answer[1:])
	}
	return bytes.Clone(answer[2:]), nil
}

func (d *driver) order(command byte, args ...any) error {
	_, err := d.ask(answerTimeout, command, args...)
	return err
}

// refusedWith reports whether the reader answered with one of these statuses.
func refusedWith(err error, statuses ...byte) bool {
	if err == nil {
		return false
	}
	status := readers.AsError(err).DeviceCode
	return status != nil && bytes.IndexByte(statuses, byte(*status)) >= 0
}

// info is the answer to 21.
type info struct {
	Major, Minor, Type, AirProtocols uint8
	Top, Bottom                      uint8 // channels, each below two bits of the region
	Power, ScanTime                  uint8
	More                             []byte // a 288 has four bytes
}

// info asks twice, since a request is lost if it comes while the reader is working.
func (d *driver) info(timeout time.Duration) (info, error) {
	answer, err := d.ask(timeout, getInfo)
	if errors.Is(err, readers.ErrTimeout) {
		answer, err = d.ask(timeout, getInfo)
	}
	if err != nil {
		return info{}, err
	}
	return wire.Unmarshal[info](answer)
}

func (d *driver) identify(timeout time.Duration) (event.Device, error) {
	i, err := d.info(timeout)
	if err != nil {
		return event.Device{}, err
	}
	model := layout18
	if len(i.More) >= 4 { // only a hint
		model = layout288
	}
	d.layout = cmp.Or(d.layout, model)
	d.scanTime = time.Duration(cmp.Or(i.ScanTime, 255)) * 100 * time.Millisecond // 0 is no limit
	return event.Device{
		Model: "UHFReader" + string(model), Firmware: fmt.Sprintf("%d.%d", i.Major, i.Minor), Hardware: fmt.Sprintf("type %02X", i.Type),
	}, nil
}

func (d *driver) Open() (event.Device, error) {
	device, err := d.identify(slowTimeout)
	if err != nil {
		return device, err
	}
	d.Identified(device)
	if err := d.learnMode(); err != nil {
		return device, err
	}
	if d.Mode == "poll" && (d.pushes || d.Borrowed(modeSetting)) && !d.Settings.Visit {
		if err := d.withoutPushing(func(mode []byte) error { return d.Borrow(modeSetting, mode) }); err != nil {
			return device, err
		}
	}
	d.power = portable.Transmitter{Conn: d.Conn, Wanted: d.Power, Encode: encodePower}
	if d.Settings.Visit && (d.layout == layout18 || d.pushes) { // that would change a saved setting
		d.power.Wanted = nil
	}
	return device, d.power.Keep()
}

func (d *driver) Probe() (event.Device, error) { return d.identify(answerTimeout / 2) }

// Ping may take the late answer to another 21 for its own, which does no harm. A refusal shows life too.
func (d *driver) Ping() error {
	_, err := d.info(slowTimeout)
	if errors.Is(err, readers.ErrTimeout) {
		return err
	}
	return d.Optional(err)
}

func (d *driver) Close() error { return nil }
