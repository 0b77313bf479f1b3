// Package rfe drives the UHF readers of iDTRONIC and RF-Embedded that speak the Reader-Host-Protocol.
package rfe

import (
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/frames"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// Protocol is the RFE protocol.
var Protocol = &readers.Protocol{
	Name:        "rfe",
	Links:       readers.SerialLinks(),
	Baud:        115200,
	Commands:    slices.Concat(readerCommands, radioCommands, pinCommands, tagCommands),
	Identify:    encode(getSerialNumber, nil),
	Assumptions: assumptions,
	Options:     func() any { return new(options) },
	New:         newDriver,
	Explain:     func() func(bool, readers.Chunk) []string { return frames.Explainer(split, explain) },
}

type options struct {
	PCPrefix  string `json:"pc_prefix" default:"auto" enum:"auto,always,never" doc:"Whether the reader puts the PC word before each id."`
	Heartbeat string `json:"heartbeat" default:"on" enum:"on,duplex,off" doc:"With duplex, the reader stops scanning when the agent is gone."`
	RSSI      bool   `json:"rssi" default:"true" doc:"Ask the reader to add the signal strength to each read."`
}

const (
	paramRSSI       = uint16(0x0002)
	paramReportOnce = uint16(0x0003)

	mostFailures = 3 // of an optional request in a row, after which it is left out for the rest of the connection
)

type driver struct {
	*readers.Conn
	options
	receive  func(readers.Chunk)
	asked    *exchange
	missed   code         // the last request, if it timed out
	failures map[code]int // of optional requests, in a row
	read     event.Event  // the last read, parsed in place

	heartbeat   heartbeat // as the reader was last told
	heartbeatAt time.Time // of the last one since then
	scan        scan
	reportsOnce bool
	bareIDs     bool // the last 96-bit id came without its PC word
	sightings   sightings
	state       string
	inputs      inputs
	volatile    map[code][]byte // the settings as they were left; nil after a change, and without presets
	exam        *examination    // nil unless an Examiner looks on
}

func newDriver(c *readers.Conn) readers.Driver {
	d := &driver{
		Conn: c, options: *c.Settings.Options.(*options), heartbeat: heartbeat{Mode: "off"},
		failures: map[code]int{}, sightings: newSightings(),
	}
	d.receive = frames.Receiver(c, split, d.onFrame)
	return d
}

func (d *driver) Receive(c readers.Chunk) { d.receive(c) }

// Open also tells the reader what it forgets at a restart. None of that is saved to flash.
func (d *driver) Open() (event.Device, error) {
	d.heartbeatAt = time.Time{}
	// A reader left scanning by an earlier run is stopped, so that it takes its setup calmly.
	if err := d.Optional(d.order(inventoryCyclic, false)); err != nil {
		return event.Device{}, err
	}
	device, err := d.identify()
	if err != nil {
		return device, err
	}
	d.Identified(device)
	d.inputs.known, d.volatile = false, nil
	return device, d.tryEach(
		step{setHeartbeat, d.startHeartbeat},
		step{setParam, d.enableRSSI},
		step{getParam, d.learnReporting},
		step{getGPIO, d.pollInputs},
	)
}

// try makes a request that the reader can do without, and reports whether that went well.
// It returns an error only if the reader is gone.
func (d *driver) try(c code, request func() error) (ok bool, err error) {
	if d.failures[c] == mostFailures {
		return false, nil
	}
	failure := request()
	if failure == nil {
		delete(d.failures, c)
		return true, nil
	}
	if err := d.Optional(failure); err != nil {
		return false, err
	}
	d.failures[c]++
	if d.failures[c] == 1 {
		d.Settings.Log.Info("the reader does not take an optional request", "request", c.String(), "error", failure)
	}
	return false, nil
}

// step is an optional request.
type step struct {
	code    code
	request func() error
}

func (d *driver) tryEach(steps ...step) error {
	for _, s := range steps {
		if _, err := d.try(s.code, s.request); err != nil {
			return err
		}
	}
	return nil
}

func (d *driver) learnReporting() error {
	value, err := call[paramValue](d, getParam, paramAddress{paramReportOnce})
	d.reportsOnce = number(value.Data) == 1
	return err
}

func (d *driver) Tend() (time.Duration, error) {
	if d.heartbeatsMissed() >= missedHeartbeats {
		d.Restarted()
		return 0, nil
	}
	for _, chore := range []func() error{d.examineTag, d.noteVolatile, d.tendInputs} {
		if err := chore(); err != nil {
			return 0, err
		}
	}
	if !d.Settings.Inventory {
		return heartbeatInterval, nil
	}
	wait, err := d.watchScan()
	return min(wait, heartbeatInterval), err
}

// Ping relies on the serial number alone, since that is all that every edition is sure to give.
func (d *driver) Ping() error {
	if d.missed == getSerialNumber { // its late answer would pass for the next one's
		_, _ = d.ask(getReaderType, nil)
	}
	_, err := d.ask(getSerialNumber, nil)
	return err
}

func (d *driver) Close() error { return nil }

// Probe hides its first request in a Baracoda version request. Every RFE frame starts with 0x52,
// which to a Baracoda scanner starts a setting; an RFE reader skips the three bytes before it.
func (d *driver) Probe() (event.Device, error) {
	const baracodaVersion = uint8(0x76)
	request := encode(getSerialNumber, nil)
	wrapped := wire.Marshal(baracodaVersion, uint16(len(request)), request)
	if _, err := d.exchange(getSerialNumber, wrapped, answerTimeout); err != nil {
		return event.Device{}, err
	}
	return d.identify()
}
