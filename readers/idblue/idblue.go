// Package idblue drives the IDBLUE R8.HF pen reader.
package idblue

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/frames"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// Protocol is the IDBLUE protocol.
var Protocol = &readers.Protocol{
	Name:     "idblue",
	Links:    readers.SerialLinks(),
	Baud:     57600,
	Handheld: true,
	Commands: commands,
	Options:  func() any { return new(options) },
	New:      newDriver,
	Explain:  newExplainer,

	Identify:    enableRequest,
	Assumptions: assumptions,
}

var commands = append(
	pausing(slices.Concat(readerCommands, propertyCommands, entryCommands, tagCommands)),
	portable.StartInventory("32"), portable.StopInventory("32"),
)

// pausing marks commands as pausing inventory, which all do: they would queue behind the scan.
func pausing(all []readers.Command) []readers.Command {
	for i, c := range all {
		all[i] = c.That(max(c.Effect, readers.Pauses))
	}
	return all
}

type options struct {
	CollectStored bool          `json:"collect_stored" default:"true" doc:"Publish the scans made offline, and then erase them from the reader."`
	CheckInterval time.Duration `json:"check_interval" default:"5s" range:"1s..50s" doc:"How often the battery is read and the scan is started anew."`
	StopTimeout   time.Duration `json:"stop_timeout" default:"2s" range:"1s..20s" doc:"How long the reader may take to end a scan."`
}

const (
	settleTime        = 500 * time.Millisecond // the device is deaf for this long after a connection
	enableTimeout     = 500 * time.Millisecond
	longestAirTimeout = 16 * time.Second
)

var (
	stopScanning  = encode(setScanning, []byte{0})
	enableRequest = encode(enableChannel, []byte{1})
)

type driver struct {
	*readers.Conn
	options
	receive func(readers.Chunk)
	asked   *exchange
	beat    *time.Timer
	read    event.Event // the last read, parsed in place

	enabled  bool // the channel, which then needs heartbeats
	marked   bool // the next packet is asynchronous
	busy     bool // a scan may be running, ours or the user's
	scanning bool // the scan of continuous inventory has been started
	fault    byte // the last failure of a scan
	battery  *event.Battery

	airTimeout time.Duration    // the RFID timeout
	failures   map[property]int // in a row, of the properties that a scan can do without
	store      store

	heardAt, enabledAt, checkedAt, readAt, clockAt time.Time
}

func newDriver(c *readers.Conn) readers.Driver {
	d := &driver{
		Conn: c, options: *c.Settings.Options.(*options),
		airTimeout: longestAirTimeout, failures: map[property]int{},
	}
	d.CollectStored = d.CollectStored && !c.Settings.Visit
	d.receive = frames.Receiver(c, d.split, d.onPacket)
	d.beat = c.Alarm(d.sendHeartbeat)
	return d
}

func (d *driver) Receive(c readers.Chunk) { d.receive(c) }

func (d *driver) Open() (event.Device, error) {
	if err := d.openChannel(); err != nil {
		return event.Device{}, err
	}
	d.Identified(event.Device{})     // it has no serial number, and from here on it must be left in order
	d.airTimeout = longestAirTimeout // until it is read, since a command may have changed it
	d.enabled, d.busy, d.checkedAt = true, true, time.Time{}
	device, err := d.identify()
	for _, step := range []func() error{d.learnAirTimeout, d.syncClock} {
		if err == nil {
			err = d.Optional(step())
		}
	}
	if err == nil && d.Settings.Visit { // which may ask for a press of the button
		err = d.borrowMode()
	}
	return device, err
}

func (d *driver) openChannel() error {
	if d.enabled { // unless raw has closed it
		return d.send(enableRequest)
	}
	if err := d.Sleep(settleTime); err != nil {
		return err
	}
	// A scan left by an earlier run would hold up the answer. Firmware before 4.1 may give none.
	if err := d.send(stopScanning); err != nil {
		return err
	}
	if err := d.enable(); !errors.Is(err, readers.ErrTimeout) {
		return err
	}
	return nil
}

// enable opens the channel. Stray bytes in the device's parser may swallow a request, or announce
// a long packet: the last try is enough requests to fill any.
func (d *driver) enable() (err error) {
	for _, times := range []int{1, 1, maxPacket/len(enableRequest) + 2} {
		_, err = d.exchange(enableChannel, bytes.Repeat(enableRequest, times), enableTimeout)
		if !errors.Is(err, readers.ErrTimeout) {
			break
		}
	}
	return err
}

// disable closes the channel. The manual warns that leaving before the answer can lock the device up.
func (d *driver) disable() error {
	if err := d.halt(); err != nil {
		return err
	}
	d.enabled = false
	if err := d.order(enableChannel, false); !refused(err) {
		return err
	}
	return nil
}

func (d *driver) SetInventory(on bool) error {
	d.busy = d.busy || !on
	if err := d.halt(); err != nil {
		return err
	}
	if err := d.giveBack(); err != nil || !on {
		return err
	}
	return d.startScan()
}

func (d *driver) startScan() error {
	if err := d.borrowForScan(); err != nil {
		return err
	}
	err := d.order(setScanning, true)
	d.busy, d.scanning = true, err == nil
	return err
}

func (d *driver) Tend() (time.Duration, error) {
	if d.battery != nil {
		d.Emit(event.Event{Type: event.ReaderBattery, Details: event.Details{Battery: d.battery}})
	}
	for _, step := range []func() error{d.tendClock, d.takeEntries, d.check, d.resume, d.settleEntries, d.resume} {
		if err := step(); err != nil {
			return 0, err
		}
	}
	wait := d.CheckInterval - time.Since(d.checkedAt)
	if d.collecting() {
		wait = min(wait, entryTurn)
	}
	if d.scanning && d.Settings.Refresh > 0 {
		wait = min(wait, d.Settings.Refresh/2)
	}
	return wait, nil
}

// resume puts the device back to what it does between commands.
func (d *driver) resume() error {
	switch {
	case !d.Settings.Inventory:
		return d.giveBack()
	case !d.scanning:
		return d.startScan()
	}
	return nil
}

// check asks for the entry count and the battery, which also keeps the device awake, as heartbeats
// do not. It awaits no answer, so as not to cut into a scan of the user's. Our own scan it ends,
// to be started anew: the button may have ended it without a word, as when reads have dried up.
func (d *driver) check() error {
	refresh := d.Settings.Refresh
	dried := d.scanning && refresh > 0 && d.readAt.After(d.checkedAt) && time.Since(d.readAt) >= refresh/2
	if !dried && time.Since(d.checkedAt) < d.CheckInterval {
		return nil
	}
	if d.scanning {
		if err := d.halt(); err != nil {
			return err
		}
	}
	d.checkedAt = time.Now()
	return d.send(append(encode(getEntryCount, nil), encode(getStatus, nil)...))
}

func (d *driver) tendClock() error {
	if time.Since(d.clockAt) < portable.ClockInterval {
		return nil
	}
	return d.Optional(d.syncClock())
}

func (d *driver) syncClock() error {
	if !d.Settings.SyncClock || !portable.CanSetClock() {
		return nil
	}
	d.clockAt = time.Now()
	return d.setClock(d.clockAt)
}

// Ping first ends any scan, which may be what holds the answers back. A refusal is an answer too.
func (d *driver) Ping() error {
	d.busy, d.scanning = false, false
	d.Wake()
	question := slices.Concat(stopScanning, encode(getProperty, wire.Marshal(connectedMode)))
	_, err := d.exchange(getProperty, question, d.StopTimeout)
	if err == nil {
		_, err = d.exchange(getStatus, encode(getStatus, nil), answerTimeout)
	}
	if errors.Is(err, readers.ErrTimeout) {
		return readers.Offline.Errorf("the reader is silent: %v", err)
	}
	return err
}

// SlowToStop allows for a stop_timeout above the default.
func (d *driver) SlowToStop() time.Duration { return max(d.StopTimeout-answerTimeout, 0) }

func (d *driver) Close() error {
	return errors.Join(d.settle(time.Second, answerTimeout), d.disable())
}

func (d *driver) Probe() (event.Device, error) {
	err := d.Sleep(settleTime)
	if err == nil {
		err = d.enable()
	}
	if err != nil {
		return event.Device{}, err
	}
	device, err := d.identify()
	return device, errors.Join(err, d.disable())
}
