// Package bluebox drives iDTRONIC's BLUEBOX UHF readers, in whole SAE J1939 messages.
package bluebox

import (
	"fmt"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

var commands = slices.Concat(readerCommands, pageCommands, radioCommands, storeCommands, tagCommands, firmwareCommands)

// Protocol is the BLUEBOX protocol.
var Protocol = &readers.Protocol{
	Name:        "bluebox",
	Links:       readers.BusLinks(),
	Commands:    commands,
	Assumptions: assumptions,
	Options:     func() any { return new(options) },
	New:         newDriver,
	Explain:     func() func(bool, readers.Chunk) []string { return explain },
}

type options struct {
	Mode         string        `json:"mode" default:"auto" enum:"auto,queue,buffer,inventory,spontaneous" doc:"Where reads come from. With auto, the queue if the reader is in continuous mode, else inventory."`
	Fields       []string      `json:"fields,omitempty" enum:"type,rssi,max_rssi,antenna,direction,time,count" doc:"The optional fields that the reader is set to send with each tag."`
	PollInterval time.Duration `json:"poll_interval" default:"250ms" range:"50ms..2s" doc:"How often the reader is asked for tags."`
	Records      bool          `json:"records" default:"false" doc:"Publish the reader's record database, and unqueue each record once it is stored."`
}

type driver struct {
	*readers.Conn
	options
	asked  exchange
	chores []chore
	status status // as last polled

	volatile  volatile
	restarted bool // and Open has not run since

	bufferLayout, queueLayout, inventoryLayout layout
	heads                                      map[string]string // the PC word and any XPC words last seen with each id

	queue, records store
	backlog        int      // the most queue entries that may still be from before this connection
	announced      []notice // spontaneous messages whose queue entries are still to come
	dequeued       []notice // queue entries whose spontaneous messages may still come
	surveyed       bool     // the tags that were in the field on connecting have been published

	image    []byte // firmware, as loaded so far
	upgraded bool
}

func newDriver(c *readers.Conn) readers.Driver {
	d := &driver{Conn: c, options: *c.Settings.Options.(*options), heads: map[string]string{}, backlog: queueCapacity}
	d.bufferLayout = bufferSizes.layout(d.Fields)
	d.queueLayout = queueSizes.layout(d.Fields)
	d.inventoryLayout = inventorySizes.layout(d.Fields)
	d.queue = store{peek: d.peekQueue, publish: d.publishQueued, release: d.releaseQueued}
	d.records = store{peek: d.peekRecord, publish: d.publishRecord, release: d.releaseRecord}
	d.chores = d.listChores()
	return d
}

func (d *driver) Open() (event.Device, error) {
	if d.restarted {
		d.volatile, d.restarted = volatile{}, false
	}
	d.volatile.rfConfirmed, d.status.activity = false, activity{} // what a command has changed is no sign of a restart
	device, err := d.identify()
	if err != nil {
		return device, err
	}
	if _, err = d.getStatus(); err == nil && d.volatile.radio != nil { // a command may have changed it
		err = d.watchRadio()
	}
	return device, err
}

func (d *driver) Probe() (event.Device, error) { return d.identify() }

// continuous reports whether the reader scans by itself. A mode that needs it to overrules the status.
func (d *driver) continuous() bool {
	return d.status.Continuous || d.Mode == "queue" || d.Mode == "spontaneous"
}

// ScansByItself has the RF paused for the presets, even if the config leaves it alone.
func (d *driver) ScansByItself() bool { return d.continuous() && d.status.RF }

// mode resolves auto.
func (d *driver) mode() string {
	switch {
	case d.Mode == "inventory", d.Mode == "auto" && !d.continuous():
		return "inventory"
	case d.Settings.Visit: // which cannot get past the first entry of the queue without erasing it
		return "buffer"
	case d.Mode == "auto":
		return "queue"
	}
	return d.Mode
}

// SetInventory has nothing to say to a reader that scans only when it is polled.
func (d *driver) SetInventory(on bool) error {
	d.volatile.rfConfirmed = false
	if !d.continuous() {
		return nil
	}
	err := d.Borrow(readers.Scanning, wire.Marshal(on))
	switch {
	case refused(err) && d.Mode == "inventory": // whatever its status says, the reader is not in continuous mode
		return nil
	case refused(err) && on:
		d.Contradict(modeBit, `mode = "inventory"`, "the reader refuses to turn continuous scanning on")
		return fmt.Errorf(`%w; if it is not in continuous mode, set mode = "inventory"`, err)
	}
	return err
}

// Setting has the RF of a reader in continuous mode, whose own state is the one last polled.
func (d *driver) Setting(name string) readers.Setting {
	if name != readers.Scanning {
		return readers.Setting{}
	}
	return readers.Setting{Default: wire.Marshal(d.status.RF), Set: func(value []byte) error {
		c := radioOff
		if string(value) == "\x01" {
			c = radioOn
		}
		err := d.order(c)
		if err == nil {
			d.status.RF = c == radioOn
		}
		return err
	}}
}

func (d *driver) Ping() error {
	for _, c := range []code{readVersion, readStatus} {
		if _, err := d.exchange(c, nil, answerTimeout, nil); err != nil {
			return err
		}
	}
	return nil
}

func (d *driver) Close() error {
	for _, s := range []*store{&d.queue, &d.records} {
		if s.held != nil {
			if _, err := d.releaseHeld(s); err != nil {
				return err
			}
		}
	}
	return nil
}
