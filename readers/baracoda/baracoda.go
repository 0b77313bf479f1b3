// Package baracoda drives Baracoda DualRunners, Bluetooth handhelds that read barcodes and HF tags.
package baracoda

import (
	"cmp"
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
}

var commands = slices.Concat(scannerCommands, signalCommands, captureCommands, decoderCommands, bluetoothCommands, rfidCommands)

type options struct {
	FrameFormat  string `json:"frame_format" default:"ack" enum:"ack,framed,raw,keep" doc:"The format that the scanner is switched to. Only with ack does it keep a capture until the agent has stored it."`
	SequenceByte string `json:"sequence_byte" default:"first" enum:"first,last" doc:"Where the sequence number is in a frame's payload."`
}

const pollInterval = 10 * time.Second

type driver struct {
	*readers.Conn
	options
	stream  *stream
	quiet   *time.Timer
	heardAt time.Time // of the last chunk

	asked            *exchange
	sequence         byte  // of our next request that wants an ACK
	bluetoothLengths *bool // whether Bluetooth sub-commands have a length of their own, once known

	format   string // of captures; empty while it is not known
	layout   layout
	learntAt time.Time
	deliveries
	upload upload

	opened     bool
	found      scanMode // when inventory was off
	duplicates duplicates
	lifted     bool // duplicate suppression is off for the sake of presence
	polledAt   time.Time
	clockSetAt time.Time
}

func newDriver(c *readers.Conn) readers.Driver {
	d := &driver{Conn: c, options: *c.Settings.Options.(*options)}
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
	} else if d.stream.feed(c.Data) {
		d.heardAt = time.Now()
		d.quiet.Reset(pause)
	}
}

func (d *driver) Open() (event.Device, error) {
	d.holding, d.format = true, ""
	defer d.release()
	device, err := d.identify()
	if err != nil {
		return device, err
	}
	steps := []func() error{d.learnFormat, d.learnScanMode, d.learnDuplicates}
	if !d.opened { // later, what a command has set stands
		steps = append(steps, d.identifyProtocols, d.chooseFormat, d.learnBacklog)
	}
	d.opened = true
	return device, d.optional(append(steps, d.learnLayout)...)
}

func (d *driver) learnScanMode() error {
	now, err := call[scanMode](d, opGetScanMode)
	if err == nil && now.Mode != d.resting().Mode {
		d.found = now
	}
	return err
}

func (d *driver) setScanMode(m scanMode) error {
	err := d.order(opSetScanMode, m)
	if err == nil {
		d.found = m
	}
	return err
}

// resting is the scan mode that was found, unless that scans by itself.
func (d *driver) resting() scanMode {
	if d.found.Mode == "disabled" || d.found.Mode == "aiming_trigger" {
		return d.found
	}
	return scanMode{Mode: "trigger"}
}

func (d *driver) learnDuplicates() (err error) {
	if !d.lifted {
		d.duplicates, err = call[duplicates](d, opDuplicates)
	}
	return err
}

// identifyProtocols has the scanner name each tag's protocol, which gives its technology.
func (d *driver) identifyProtocols() error {
	now, err := call[enabled](d, opProtocolIdentifier)
	if err != nil || now.Enabled {
		return err
	}
	return d.order(opProtocolIdentifier, true)
}

func (d *driver) SetInventory(on bool) error {
	mode := d.resting()
	if on {
		mode = scanMode{Mode: "autoscan"}
	}
	if err := d.order(opSetScanMode, mode); err != nil {
		return err
	}
	lift := on && d.Settings.Refresh > 0 && cmp.Or(d.duplicates.Mode, "off") != "off"
	if lift == d.lifted {
		return nil
	}
	setting := d.duplicates
	if d.lifted = lift; lift {
		setting.Mode = "off"
	}
	return d.optional(func() error { return d.order(opDuplicates, setting) })
}

func (d *driver) Tend() (time.Duration, error) {
	if d.holding {
		err := d.optional(d.learnLayout)
		if d.release(); err != nil {
			return 0, err
		}
	}
	if err := d.settle(); err != nil {
		return 0, err
	}
	if time.Since(d.polledAt) >= pollInterval {
		if err := d.optional(d.keepClock, d.pollBattery, d.pollFormat, d.pollScanMode, d.pollStore); err != nil {
			return 0, err
		}
		d.polledAt = time.Now()
	}
	if err := d.optional(d.tendUpload); err != nil || !d.settled() {
		return time.Millisecond, err
	}
	return time.Until(d.polledAt.Add(pollInterval)), nil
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

// pollScanMode starts the inventory again after a restart, of which the scanner says nothing.
func (d *driver) pollScanMode() error {
	if !d.Settings.Inventory {
		return nil
	}
	now, err := call[scanMode](d, opGetScanMode)
	if err != nil || now.Mode == "autoscan" {
		return err
	}
	return d.SetInventory(true)
}

func (d *driver) Ping() error {
	for _, c := range []code{opGetVersion, opGetStatus} {
		if _, err := d.ask(c, nil); err != nil {
			return err
		}
	}
	d.stream.forget()
	return nil
}

func (d *driver) Close() error {
	d.release()
	for began := time.Now(); !d.settled() && time.Since(began) < time.Second; {
		if err := d.settle(); err != nil {
			return err
		}
	}
	if d.upload.running {
		if err := d.endUpload(); err != nil {
			return err
		}
	}
	if d.Settings.Inventory && d.found.Mode == "smart_autoscan" {
		return d.order(opSetScanMode, d.found)
	}
	return nil
}

func (d *driver) Probe() (event.Device, error) {
	v, err := call[version](d, opGetVersion)
	if err != nil {
		return event.Device{}, err
	}
	if !strings.Contains(strings.ToLower(v.Version), "baracoda") {
		return event.Device{}, readers.DeviceError.Errorf("the device's version does not name Baracoda")
	}
	return d.identify()
}
