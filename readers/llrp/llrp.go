// Package llrp drives the fixed UHF readers that speak the Low Level Reader Protocol 1.0.1,
// such as those of Impinj and Zebra.
package llrp

import (
	"errors"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

// Protocol is LLRP.
var Protocol = &readers.Protocol{
	Name:        "llrp",
	Links:       []readers.LinkKind{readers.TCP, readers.TLS, readers.Listen},
	Ports:       map[readers.LinkKind]int{readers.TCP: 5084, readers.TLS: 5085},
	Commands:    slices.Concat(readerCommands, tagCommands),
	Assumptions: []*readers.Assumption{soleClient, antennasConnected, tagsRepeat, tidLength, clockIsSet, impinjExtends},
	Options:     func() any { return new(options) },
	New:         newDriver,
	Explain:     newExplainer,
}

type options struct {
	Power        *float64           `json:"power_dbm" doc:"The transmit power. The default is as the reader is set."`
	AntennaPower map[uint16]float64 `json:"antenna_power_dbm,omitempty" doc:"The power of single antennas, by number. It overrides power_dbm."`
	UseAntennas  []uint16           `json:"use_antennas,omitempty" range:"1..255" doc:"The antennas to scan with. The default is all."`
	Session      *uint8             `json:"session" range:"0..3" doc:"The Gen2 session. The default is 0, or with presence off as the reader is set."`
	ReadTID      bool               `json:"read_tid" default:"false" doc:"Read the TID with each tag, which slows the inventory."`
	TIDWords     uint16             `json:"tid_words" default:"6" range:"2..32" doc:"How many 16-bit words of the TID to read."`
	HoldReports  bool               `json:"hold_reports" default:"true" doc:"Have the reader keep its reads while the link is lost."`
}

const (
	greetingTimeout = 5 * time.Second
	probeTimeout    = 3 * time.Second // for the greeting, which every other kind of device lets pass
	silenceLimit    = 9 * time.Second
	portsInterval   = 30 * time.Second
)

type driver struct {
	*readers.Conn
	options

	// The conversation.
	stream   stream
	reports  reportParser
	greeting *notification
	asked    *exchange
	lastID   uint32
	heardAt  time.Time
	bulk     int   // counts the bytes of held reports and of long messages
	broken   error // why it cannot go on

	// What is known of the reader.
	caps     capabilities
	radio    radio
	extended bool         // Impinj's extensions are on
	antennas map[int]bool // whether each is connected
	inputs   map[int]bool // whether each is high
	portsAt  time.Time    // when they are next asked for

	takeover
	scanner
	pulses map[int]time.Time // when each output is to go off
}

func newDriver(c *readers.Conn) readers.Driver {
	return &driver{
		Conn: c, options: *c.Settings.Options.(*options),
		antennas: map[int]bool{}, inputs: map[int]bool{}, pulses: map[int]time.Time{},
	}
}

// awaitGreeting sends nothing: the reader speaks first.
func (d *driver) awaitGreeting(timeout time.Duration) error {
	err := d.await(timeout, func() bool { return d.greeting != nil })
	if errors.Is(err, readers.ErrTimeout) {
		return readers.Timeout.Errorf("no LLRP greeting came: check the port, whether it needs tls://, and that LLRP is on in the reader")
	}
	if err != nil {
		return err
	}
	switch outcome := *d.greeting.attempt; outcome {
	case accepted:
		return nil
	case clientConnected, readerDialedOut:
		return readers.Busy.Errorf("%s; an LLRP reader takes only one, so stop the other program", attemptText(outcome))
	default:
		return errors.New(attemptText(outcome))
	}
}

func (d *driver) Open() (event.Device, error) {
	if err := d.awaitGreeting(greetingTimeout); err != nil {
		return event.Device{}, err
	}
	device, err := d.setUp()
	if err != nil {
		_ = d.tell(closeConnection) // so that the reader takes the next connection at once
	}
	return device, err
}

func (d *driver) Probe() (event.Device, error) {
	if err := d.awaitGreeting(probeTimeout); err != nil {
		return event.Device{}, err
	}
	defer d.hangUp()
	return d.identify()
}

func (d *driver) identify() (event.Device, error) {
	caps, err := d.getCapabilities()
	if err != nil {
		return event.Device{}, err
	}
	current, err := d.getConfig(answerTimeout, identification)
	return describe(caps, current), d.Optional(err)
}

func describe(caps capabilities, current config) event.Device {
	return event.Device{Model: caps.Model, Firmware: caps.Firmware, Serial: current.ID.String()}
}

func (d *driver) Tend() (time.Duration, error) {
	if d.broken != nil {
		return 0, d.broken
	}
	if err := d.Optional(d.endPulses(time.Now())); err != nil {
		return 0, err
	}
	// One poll at a time, so that a dead link is noticed between them.
	var err error
	switch now := time.Now(); {
	case !now.Before(d.checkAt):
		err = d.checkInventory()
	case !now.Before(d.portsAt):
		err = d.Optional(d.pollPorts())
	}
	wait := min(time.Until(d.checkAt), time.Until(d.portsAt))
	for _, end := range d.pulses {
		wait = min(wait, time.Until(end))
	}
	return wait, err
}

// pollPorts asks for what a reader may not tell by itself: its temperature, and an antenna that was plugged in again.
func (d *driver) pollPorts() error {
	const temperature uint32 = 2004
	d.portsAt = time.Now().Add(portsInterval)
	current, err := d.getConfig(pollTimeout, wholeConfig)
	if err != nil {
		return err
	}
	d.notePorts(current)
	if d.extended && current.celsius == nil {
		current, err = d.getConfig(pollTimeout, configState, impinjParam(impinjRequestedData, temperature)...)
	}
	if err == nil && current.celsius != nil {
		d.Temperature(*current.celsius)
	}
	return err
}

// Ping needs only one question, since an answer carries its request's id. Any message shows that the reader is there.
func (d *driver) Ping() error {
	began := time.Now()
	timeout := min(max(silenceLimit-began.Sub(d.heardAt), time.Second), answerTimeout)
	_, err := d.getConfig(timeout, configState)
	if err == nil || readers.AsError(err).Code != readers.Offline && !d.heardAt.Before(began) {
		return nil
	}
	return err
}

func (d *driver) Close() error {
	defer d.hangUp()
	if err := errors.Join(d.endPulses(time.Now().Add(time.Hour)), d.clear()); err != nil || d.Examining() {
		return err
	}
	// The next client may neither answer keepalives nor ask for held reports.
	return d.Optional(d.setConfig(slices.Concat(keepaliveSpec(0), d.holdSpec(false))))
}

func (d *driver) hangUp() {
	_, _ = d.ask(pollTimeout, closeConnection) // the reader may close before its answer is through
}
