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
	Holds:       true,
	Commands:    slices.Concat(readerCommands, tagCommands),
	Assumptions: []*readers.Assumption{soleClient, antennasConnected, tagsRepeat, tidLength, clockIsRight, makerExtends},
	Options:     func() any { return new(options) },
	New:         newDriver,
	Explain:     newExplainer,
}

const (
	greetingTimeout = 5 * time.Second
	probeTimeout    = 4 * time.Second // an Impinj may test its last connection for 3.5 s before it greets (Octane 2)
	silenceLimit    = 9 * time.Second
	pollInterval    = 30 * time.Second
)

type driver struct {
	*readers.Conn
	options // with what set_radio has changed
	memory  *memory

	// The conversation.
	stream   stream
	reports  reportParser
	user     event.Memory // of the read being published
	greeting *notification
	asked    *exchange
	lastID   uint32
	heardAt  time.Time
	bulk     int   // counts the bytes of held reports and of long messages
	broken   error // why it cannot go on

	// What is known of the reader.
	caps       capabilities
	extensions uint32 // the maker whose extensions are in use, or 0
	found      config // on connecting
	settings   map[string][]byte
	radio      radio
	clock      clock
	pollAt     time.Time

	// What has been told of the assumptions.
	clockIsOff, sawTID, sawShortTID bool

	ports
	takeover
	scanner
}

// memory outlasts a connection.
type memory struct {
	lastSpecID uint32
	override   *override
}

func newDriver(c *readers.Conn) readers.Driver {
	return &driver{
		Conn: c, options: *c.Settings.Options.(*options), memory: readers.Remembered[memory](c),
		ports: ports{antennas: map[int]port{}, inputs: map[int]port{}, shownAntennas: map[int]bool{}},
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
	if err != nil && !d.began {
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
	// One poll at a time, so that a dead link is noticed between them.
	var err error
	switch now := time.Now(); {
	case !now.Before(d.checkAt):
		err = d.checkInventory()
	case !now.Before(d.pollAt):
		err = d.Optional(d.poll())
	}
	return min(time.Until(d.checkAt), time.Until(d.pollAt)), err
}

// poll asks for what a reader may not tell by itself. It goes on after a refusal.
func (d *driver) poll() (err error) {
	d.pollAt = time.Now().Add(pollInterval)
	d.clock.renew()
	d.checkClock()
	for _, ask := range []func() error{d.pollInputs, d.pollAntennas, d.pollTemperature} {
		if err = ask(); err != nil && !refused(err) {
			break
		}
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
	if err := d.clear(); err != nil {
		return err
	}
	if lag := reportLag - time.Since(d.stoppedAt); lag > 0 {
		_ = d.Sleep(lag) // for the last reads; the reader is as it should be, whatever becomes of the link
	}
	return nil
}

func (d *driver) hangUp() {
	_, _ = d.ask(pollTimeout, closeConnection) // the reader may close before its answer is through
}
