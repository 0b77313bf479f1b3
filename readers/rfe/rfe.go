// Package rfe drives the UHF readers of iDTRONIC and RF-Embedded that speak the Reader-Host-Protocol.
package rfe

import (
	"errors"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/frames"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// Protocol is the RFE protocol.
var Protocol = &readers.Protocol{
	Name:     "rfe",
	Links:    readers.SerialLinks(),
	Baud:     115200,
	Commands: slices.Concat(readerCommands, radioCommands, pinCommands, tagCommands),
	Identify: encode(getSerialNumber, nil),
	Options:  func() any { return new(options) },
	New:      newDriver,
	Explain:  func() func(bool, readers.Chunk) []string { return frames.Explainer(split, explain) },
}

type options struct {
	PCPrefix  string `json:"pc_prefix" default:"auto" enum:"auto,always,never" doc:"Whether the reader puts the PC word before each id."`
	Heartbeat string `json:"heartbeat" default:"on" enum:"on,duplex,off" doc:"With duplex, the reader stops scanning when the agent is gone."`
	RSSI      bool   `json:"rssi" default:"true" doc:"Ask the reader to add the signal strength to each read."`
}

const (
	heartbeatInterval = 2 * time.Second
	paramRSSI         = uint16(0x0002)
	paramReportOnce   = uint16(0x0003)
)

type driver struct {
	*readers.Conn
	options
	receive func(readers.Chunk)
	asked   *exchange
	read    event.Event // the last read, parsed in place

	heartbeat   heartbeat // as the reader was last told
	heartbeatAt time.Time
	restarted   bool // the reader has forgotten its setup
	idle        bool // its heartbeat says that it does not scan
	reportsOnce bool
	startedAt   time.Time // of the cyclic inventory
	bareIDs     bool      // the last 96-bit id came without its PC word
	state       string
	inputs      []int
	pulses      map[int]time.Time // when each output is to go off
}

func newDriver(c *readers.Conn) readers.Driver {
	d := &driver{Conn: c, options: *c.Settings.Options.(*options), pulses: map[int]time.Time{}}
	d.receive = frames.Receiver(c, split, d.onFrame)
	return d
}

func (d *driver) Receive(c readers.Chunk) { d.receive(c) }

func (d *driver) Open() (event.Device, error) {
	// A reader left scanning by an earlier run is stopped, so that it takes its setup calmly.
	if err := d.Optional(d.SetInventory(false)); err != nil {
		return event.Device{}, err
	}
	device, err := d.identify()
	if err != nil {
		return device, err
	}
	return device, d.setUp()
}

// setUp tells the reader what it forgets at a restart. None of it is saved to flash.
func (d *driver) setUp() error {
	d.restarted = false
	for _, step := range []func() error{d.startHeartbeat, d.enableRSSI, d.learnReporting, d.learnInputs} {
		if err := d.Optional(step()); err != nil {
			return err
		}
	}
	return nil
}

func (d *driver) startHeartbeat() error {
	modes := map[string][]string{"on": {"state", "on"}, "duplex": {"duplex_state", "duplex"}, "off": {"off"}}[d.Heartbeat]
	d.heartbeat = heartbeat{Mode: "off"}
	var err error
	for _, mode := range modes { // the modes that carry the state came with later firmware
		err = d.setHeartbeat(heartbeat{mode, uint16(heartbeatInterval.Milliseconds())})
		if err == nil || errors.Is(err, readers.ErrTimeout) {
			break
		}
	}
	return err
}

func (d *driver) enableRSSI() error {
	if !d.RSSI {
		return nil
	}
	return d.order(setParam, param{paramAddress{paramRSSI}, paramValue{event.Hex{1}}})
}

func (d *driver) learnReporting() error {
	value, err := call[paramValue](d, getParam, paramAddress{paramReportOnce})
	d.reportsOnce = number(value.Data) == 1
	return err
}

func (d *driver) SetInventory(on bool) error {
	err := d.order(inventoryCyclic, on)
	d.idle, d.startedAt = false, time.Now()
	return err
}

func (d *driver) Tend() (time.Duration, error) {
	interval := time.Duration(d.heartbeat.IntervalMS) * time.Millisecond
	if d.restarted || d.heartbeat.Mode != "off" && time.Since(d.heartbeatAt) > 3*interval {
		if err := d.setUp(); err != nil {
			return 0, err
		}
		d.idle = true
	}
	wait, err := d.endPulses(heartbeatInterval)
	if err != nil || !d.Settings.Inventory {
		return wait, err
	}
	// A reader that reports each tag once per inventory reports them all again when it starts anew.
	if refresh := d.Settings.Refresh; d.reportsOnce && refresh > 0 {
		if time.Since(d.startedAt) >= refresh {
			if err := d.SetInventory(false); err != nil {
				return 0, err
			}
			d.idle = true
		} else {
			refresh -= time.Since(d.startedAt)
		}
		wait = min(wait, refresh)
	}
	if d.idle {
		err = d.SetInventory(true)
	}
	return wait, err
}

func (d *driver) Ping() error {
	if _, err := d.ask(getSerialNumber, nil); err != nil {
		return err
	}
	state, err := d.ask(getState, nil)
	d.noteState(state)
	return err
}

func (d *driver) Close() error {
	for pin := range d.pulses {
		d.pulses[pin] = time.Now() // nobody would end it later
	}
	if _, err := d.endPulses(0); err != nil || d.heartbeat.Mode == "off" {
		return err
	}
	return d.setHeartbeat(heartbeat{Mode: "off", IntervalMS: d.heartbeat.IntervalMS})
}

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
