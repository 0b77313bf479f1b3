// Package readers is what the agent and the protocol drivers share: the driver interface, the
// command table, and the loop in which one goroutine holds the whole conversation with a device.
package readers

import (
	"log/slog"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/loans"
)

// Protocol describes one family of readers.
type Protocol struct {
	Name     string
	Links    []LinkKind       // the ways in which its devices can be reached
	Ports    map[LinkKind]int // for an address that names no port
	Baud     int              // the usual serial speed, if its devices have a serial port
	Handheld bool             // dedupe and presence are off by default
	Passive  bool             // its devices only send: nothing can be asked of them, and silence is no fault
	Holds    bool             // its devices store every read while the link is down, repeats too, and need no Sync for them
	Commands []Command

	// Identify is the request with which the driver asks a serial device what it is. No device
	// answers it with a copy, so a link on which a copy comes back fails, and names the echo.
	Identify []byte
	// Assumptions lists what the driver takes for granted, and reports Findings about.
	Assumptions []*Assumption

	// Options returns a pointer to an empty struct of the protocol's own config keys. If that has the method
	// Repeats() bool and it returns true, the reader gets dedupe and presence although the protocol is Handheld.
	Options func() any
	// New returns a driver for one connection. It sends nothing yet.
	New func(*Conn) Driver
	// Explain returns a function that puts one recorded conversation into words, a line for
	// each frame that a chunk completes.
	Explain func() func(toDevice bool, c Chunk) []string
}

// Driver holds the conversation with one device, for one connection.
//
// One goroutine calls all methods and command handlers, so a driver needs no locks. Only Receive is
// called while another method waits in the Conn. A method that gets ErrTimeout returns it rather
// than ask again, because the late answer could be taken for the next one.
//
// A driver may also have these methods:
//
//	Setting(name string) Setting            // for Conn.Borrow; the zero Setting for a name that it does not know
//	SwitchOutput(number int, on bool) error // for Conn.SetOutput; it sends the request, and keeps no note of it
//	ScansByItself() bool                    // if so, it is paused for the presets even if the config leaves it alone
//	SlowToStop() time.Duration              // how much longer than others the device may be silent at a stop
//	Examine() error                         // tries the Assumptions after the first Open, if the sink is an Examiner
type Driver interface {
	// Receive parses what the device sent, emits its events and notes its answers. It never waits.
	Receive(Chunk)
	// Open prepares the device and identifies it. It is called again after a command that Reopens,
	// and after Conn.Restarted.
	Open() (event.Device, error)
	// SetInventory starts or stops continuous inventory.
	SetInventory(on bool) error
	// Tend does the periodic work that is due, and says how long until there is more.
	// After an error it is called again; the third error in a row ends the connection.
	Tend() (time.Duration, error)
	// Ping asks harmless questions, of which one differs from the last request. Devices answer in order, so
	// afterwards the device is known to be there, and no earlier answer can still be on its way.
	Ping() error
	// Close takes leave of the device. It has been asked to stop its inventory, and to take its settings back.
	Close() error
	// Probe identifies the device in place of Open, and changes nothing on it. Until it has an
	// answer, what it sends must be harmless to the devices of every other protocol too.
	// It may set in Settings.Options what it has found out.
	Probe() (event.Device, error)
}

// Settings is a reader's configuration, as far as a driver needs it.
type Settings struct {
	Options   any            // what Protocol.Options returned, filled in
	Inventory bool           // start continuous inventory
	Stopped   bool           // a command stopped it, so stop a device that scans by itself too
	Refresh   time.Duration  // presence needs each tag in the field reported this often; 0 if it is off
	Zone      *time.Location // of the device's clock
	SyncClock bool           // keep the device's clock set
	Memory    *Memory        // the same for every connection to this reader; nil remembers nothing
	Loans     *loans.Account // where borrowed settings are noted; with nil, only this connection gives them back
	Log       *slog.Logger

	// Visit is for a look at a device that keeps no event. The driver changes no saved setting and
	// erases nothing, no preset runs, and the receipts from Sync are never good.
	Visit bool
}

// Sink takes everything that a reader reports. No method waits for a disk or a broker.
type Sink interface {
	// Emit takes an event whose Type and Time are set. It borrows e and its bytes for the call.
	Emit(e *event.Event)
	// Seen says that a tag is in the field, for presence only: it is not a new read.
	Seen(tag event.Tag, antenna int)
	// Sync yields nil once all that was emitted so far would survive a power cut,
	// or an error if some of it was dropped.
	Sync() <-chan error

	// Online is called when the device is identified and set up.
	Online(event.Device)
	// Inventory is called when a command has started or stopped continuous inventory.
	Inventory(on bool)
	// Watching says whether a tag's silence now means that it is absent.
	Watching(on bool)

	// Heard is called when good frames have arrived.
	Heard(at time.Time)
	// Traffic counts bytes.
	Traffic(received, sent int)
	// FrameError counts input that was skipped.
	FrameError(kind FrameError)
	// Temperature reports the device's own temperature.
	Temperature(celsius float64)
}

// FrameError is a kind of input that had to be skipped.
type FrameError string

// The kinds of frame error.
const (
	Noise      FrameError = "noise"      // a run of bytes outside any frame
	Checksum   FrameError = "checksum"   // a frame that failed its check
	Malformed  FrameError = "malformed"  // a sound frame whose content makes no sense
	Truncated  FrameError = "truncated"  // a frame or transfer that was never finished
	Unexpected FrameError = "unexpected" // an answer that nothing waits for, or an unknown code
)
