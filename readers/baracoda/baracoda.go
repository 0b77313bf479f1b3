// Package baracoda drives Baracoda DualRunners, Bluetooth handhelds that read barcodes and HF tags.
package baracoda

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// Protocol is the DualRunners protocol.
var Protocol = &readers.Protocol{
	Name:     "baracoda",
	Links:    readers.SerialLinks(),
	Baud:     115200,
	Handheld: true,
	Commands: commands,
	Options:  func() any { return new(options) },
	New:      newDriver,
	Explain:  explainer,

	Identify:    encode(byte(opGetVersion), nil),
	Assumptions: assumptions,
}

var commands = slices.Concat(
	scannerCommands, signalCommands, captureCommands, decoderCommands, bluetoothCommands, rfidCommands,
)

type options struct {
	FrameFormat   string `json:"frame_format" default:"ack" enum:"ack,framed,raw,keep" doc:"The format that the scanner is switched to. Only with ack does it keep a capture until the agent has stored it."`
	SequenceByte  string `json:"sequence_byte" default:"first" enum:"first,last" doc:"Where the sequence number is in a frame's payload."`
	EraseUnlocked bool   `json:"erase_unlocked" default:"false" doc:"Erase without locking capture first, for a scanner that has no lock. A scan made at that moment is lost."`
	ShortAIM      bool   `json:"short_aim" default:"false" doc:"The AIM identifiers of linear barcodes other than Code 39 and Code 128 have two bytes."`
}

const (
	pollInterval = 10 * time.Second
	turn         = 250 * time.Millisecond // of the driver's own work, after which commands and ACKs come first
)

// memory is what the driver knows of a scanner from one connection to the next.
type memory struct {
	serial     string
	userLocked bool // by lock_capture
	published  publishedBatch
}

type driver struct {
	*readers.Conn
	options
	memory  *memory
	stream  *stream
	quiet   *time.Timer
	heardAt time.Time // of the last chunk

	asked            *exchange
	askedAt          time.Time // when the last exchange ended
	sequence         byte      // of our next request that wants an ACK
	bluetoothLengths *bool     // whether Bluetooth sub-commands have a length of their own, once known

	format       string // of captures; empty while it is not known
	formatChosen bool   // frame_format has been applied, so what a command sets afterwards stands
	layout       layout
	layoutSteps  stepList // that are left of reading the layout
	learntAt     time.Time
	deliveries
	upload upload

	opened        bool
	inLock        bool // whileLocked is running
	unlocks       bool // the scanner has taken the command to unlock
	hidesScanMode bool
	polls         stepList // that are left of the present round
	polledAt      time.Time
	clockSetAt    time.Time
}

func newDriver(c *readers.Conn) readers.Driver {
	d := &driver{Conn: c, options: *c.Settings.Options.(*options), memory: readers.Remembered[memory](c)}
	d.layout.shortAIM = d.ShortAIM
	d.holding = true
	d.stream = newStream(d.onFrame, d.onLoose)
	d.stream.sequenceLast = d.SequenceByte == "last"
	d.quiet = c.Alarm(func() {
		if time.Since(d.heardAt) >= pause {
			d.stream.pause()
		}
	})
	return d
}

func (d *driver) Receive(c readers.Chunk) {
	if c.End {
		d.stream.pause()
		d.release()
		d.rememberReceipts()
	} else if d.stream.feed(c.Data) {
		d.heardAt = time.Now()
		d.quiet.Reset(pause)
	}
}

func (d *driver) Open() (event.Device, error) {
	d.holding, d.format = true, ""
	device, err := d.identify()
	if err != nil {
		return device, err
	}
	d.Identified(device)
	if device.Serial != "" {
		if d.memory.serial != "" && d.memory.serial != device.Serial {
			*d.memory = memory{}
		}
		d.memory.serial = device.Serial
	}
	if err := d.optional(d.openingSteps()...); err != nil {
		return device, err
	}
	d.opened = true
	d.relearnLayout()
	return device, d.learnLayout(time.Second) // a slow scanner comes online first, and Tend reads the rest
}

func (d *driver) openingSteps() stepList {
	switch {
	case d.opened: // what a command has set stands
		return stepList{d.learnFormat}
	case d.Settings.Visit:
		return stepList{d.learnFormat, d.learnBacklog}
	}
	return stepList{d.resetLock, d.learnFormat, d.identifyProtocols, d.chooseFormat, d.learnBacklog, d.checkReceipts, d.checkShutdownTimer}
}

func (d *driver) Tend() (time.Duration, error) {
	if err := d.tendLock(); err != nil {
		return 0, err
	}
	if d.holding {
		return time.Millisecond, d.learnLayout(turn)
	}
	if d.Settings.Visit {
		return d.lookForTag()
	}
	if err := d.settle(); err != nil {
		return 0, err
	}
	if len(d.polls) == 0 && time.Since(d.polledAt) >= pollInterval {
		d.polledAt = time.Now()
		d.polls = stepList{d.keepClock, d.pollBattery, d.pollFormat, d.pollScanMode, d.pollStore}
	}
	if err := d.advance(&d.polls, turn); err != nil {
		return 0, err
	}
	if err := d.tendUpload(); err != nil || !d.settled() || len(d.polls) > 0 {
		return time.Millisecond, err
	}
	wait := time.Until(d.polledAt.Add(pollInterval))
	if d.upload.open {
		wait = min(wait, time.Second) // to notice that it stands still
	}
	return wait, nil
}

// stepList is work that is done a few requests at a time. A step that the scanner refuses or ignores is left out.
type stepList []func() error

// advance takes steps until none is left, or limit has passed.
func (d *driver) advance(s *stepList, limit time.Duration) error {
	for began := time.Now(); len(*s) > 0 && time.Since(began) < limit; {
		step := (*s)[0]
		*s = (*s)[1:]
		if err := d.Optional(step()); err != nil {
			return err
		}
	}
	return nil
}

func (d *driver) keepClock() error {
	if !d.Settings.SyncClock || !portable.CanSetClock() || time.Since(d.clockSetAt) < portable.ClockInterval {
		return nil
	}
	d.clockSetAt = time.Now()
	return d.setClock(time.Now())
}

func (d *driver) pollBattery() error {
	s, err := call[status](d, opGetStatus)
	if err == nil && s.BatteryPercent <= 100 {
		battery := event.Battery{Percent: int(s.BatteryPercent), Charging: s.Charging}
		d.Emit(event.Event{Type: event.ReaderBattery, Details: event.Details{Battery: &battery}})
	}
	return err
}

// Ping asks for the version, and a second question if an earlier request for the version is still unanswered.
func (d *driver) Ping() error {
	_, _, err := d.exchange(byte(opGetVersion), nil, pingTimeout)
	if errors.Is(err, readers.ErrTimeout) {
		return readers.Offline.Errorf("the reader is silent: %v", err)
	}
	if err == nil && d.stream.owes(byte(opGetVersion)) {
		_, err = d.ask(opGetStatus, nil)
	}
	d.stream.forget()
	if errors.Is(err, readers.ErrTimeout) {
		return nil
	}
	return err
}

func (d *driver) Close() error {
	d.release()
	if d.Settings.Visit {
		return nil
	}
	for began := time.Now(); !d.settled() && time.Since(began) < time.Second; {
		if err := d.settle(); err != nil {
			return err
		}
	}
	return d.endUpload()
}

func (d *driver) Probe() (event.Device, error) {
	product, _, err := d.exchange(byte(opGetVersion), nil, probeTimeout)
	if err != nil {
		return event.Device{}, err
	}
	if !strings.Contains(strings.ToLower(string(product)), "baracoda") {
		return event.Device{}, readers.DeviceError.Errorf("the device's version does not name Baracoda")
	}
	return d.identify()
}
