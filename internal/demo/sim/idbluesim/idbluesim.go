// Package idbluesim simulates an IDBLUE R8.HF on USB, for ISO 15693 tags with 4-byte blocks.
package idbluesim

import (
	"fmt"
	"io"
	"maps"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

const (
	cycle        = 100 * time.Millisecond
	settleTime   = 500 * time.Millisecond
	channelLimit = 3 * time.Second
	offTime      = 5 * time.Second // until someone presses the power button
	queueLimit   = 32
)

// Quirks are the ways in which firmware may differ, and faults.
type Quirks struct {
	PromptHeartbeats bool // heartbeats do not queue behind a scan or a slow command
	Old              bool // on Bluetooth with firmware 4.0: no channel, no heartbeat, and no answer about the scan timeout
	TakesPIN         bool // SET_BT_PIN is no longer reserved
	SlowErase        bool // erasing takes the full 16 s
	NoErase          bool // erasing is refused
	ShortWrites      bool // a write that stops part-way is a success with fewer blocks
	BlocksToDepart   int  // the tag leaves the field after this many blocks are written; 0 for never

	NoModeZero           bool          // the connected mode 00 is refused
	NoRemoteScan         bool          // only the button starts a scan
	NoLengthLimit        bool          // it waits for a packet of any length, also above 256 bytes
	EntriesFromOne       bool          // stored scans are numbered from 1
	QueuedHeartbeatsLost bool          // a heartbeat that queues behind a continuous scan does not keep the channel open
	StopTime             time.Duration // that it takes to end a continuous scan
}

// Reader is the simulated device.
type Reader struct {
	field sim.Field
	hook  sim.Hook

	mu      sync.Mutex
	quirks  Quirks
	host    io.Writer
	input   []byte // outlasts a host, as the device cannot tell one from the next
	queue   [][]byte
	changes int

	properties, saved map[byte][]byte
	name              []byte
	battery           byte
	clockAt           time.Time // when the clock was set to its property's value

	channel            bool
	deafUntil          time.Time
	heardAt, activeAt  time.Time
	slow               []byte // the answer to the command under way
	slowUntil          time.Time
	scanning           bool
	attemptAt, foundAt time.Time
	tickedAt           time.Time // how far a scan without a host has come
	accessed           map[*sim.Tag]time.Time

	entries, arriving []entry
	counted           bool // the last command counted the entries
	recording         bool
	released          [][]byte
}

// New returns a reader with its factory settings, switched on, whose clock is not set.
func New() *Reader {
	r := &Reader{battery: 87}
	r.factoryReset()
	r.boot(0)
	return r
}

func (r *Reader) boot(after time.Duration) {
	r.dropChannel()
	r.scanning = false
	r.properties, r.clockAt, r.input, r.accessed = maps.Clone(r.saved), time.Time{}, nil, map[*sim.Tag]time.Time{}
	r.deafUntil = time.Now().Add(after)
	r.activeAt = r.deafUntil
}

func (r *Reader) dropChannel() {
	r.channel, r.queue, r.slow = false, nil, nil
	r.admit()
}

func (r *Reader) locked(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.catchUp()
	r.expire()
	f()
}

// catchUp does what a scan would have done since the host left, since nothing ticks without one.
// It takes the field to have been as it is now.
func (r *Reader) catchUp() {
	if r.host != nil {
		return
	}
	for ; r.scanning && time.Since(r.tickedAt) >= cycle; r.tickedAt = r.tickedAt.Add(cycle) {
		if r.tickedAt.Sub(r.heardAt) > channelLimit {
			r.dropChannel()
		}
		r.scan(r.tickedAt)
	}
}

// expire drops a channel whose host is silent, and turns an idle device off.
func (r *Reader) expire() {
	if r.channel && !r.quirks.Old && time.Since(r.heardAt) > channelLimit {
		r.dropChannel()
	}
	if idle := time.Duration(r.value(deviceTimeout)) * time.Minute; r.channel && idle > 0 && time.Since(r.activeAt) > idle {
		r.boot(offTime)
	}
}

// Serve implements sim.Device.
func (r *Reader) Serve(conn io.ReadWriter) {
	r.locked(func() {
		r.host = r.hook.Output(conn)
		if settled := time.Now().Add(settleTime); settled.After(r.deafUntil) {
			r.deafUntil = settled
		}
	})
	sim.Loop(conn, &r.mu, cycle, r.receive, r.tick)
	r.locked(func() { r.host, r.tickedAt = nil, time.Now() })
}

// Field implements sim.Device.
func (r *Reader) Field() *sim.Field { return &r.field }

// Scanning implements sim.Device.
func (r *Reader) Scanning() (on bool) {
	r.locked(func() { on = r.scanning })
	return on
}

// Changes implements sim.Device.
func (r *Reader) Changes() (n int) {
	r.locked(func() { n = r.changes })
	return n
}

// Hook decides how the reader reacts to each request.
func (r *Reader) Hook() *sim.Hook { return &r.hook }

// State describes all that a host can change, but for the clock.
func (r *Reader) State() (text string) {
	r.locked(func() {
		properties := maps.Clone(r.properties)
		delete(properties, clock)
		text = fmt.Sprint(properties, r.channel, r.scanning)
	})
	return text + r.Saved()
}

// Saved describes the settings that outlast a restart.
func (r *Reader) Saved() (text string) {
	r.locked(func() { text = fmt.Sprint(r.saved, string(r.name)) })
	return text
}

// Restart implements sim.Device.
func (r *Reader) Restart() { r.locked(func() { r.boot(settleTime) }) }

// SetQuirks makes the reader another model.
func (r *Reader) SetQuirks(q Quirks) { r.locked(func() { r.quirks = q }) }

// SetBattery sets the charge.
func (r *Reader) SetBattery(percent byte) { r.locked(func() { r.battery = percent }) }

// Connected reports whether the channel is enabled.
func (r *Reader) Connected() (on bool) {
	r.locked(func() { on = r.channel })
	return on
}

// Property returns a property's present value, and the one in flash.
func (r *Reader) Property(code byte) (now, saved []byte) {
	r.locked(func() { now, saved = r.properties[code], r.saved[code] })
	return now, saved
}

func (r *Reader) tick() {
	r.expire()
	if r.slow != nil && !time.Now().Before(r.slowUntil) {
		r.send(r.slow)
		r.slow = nil
	}
	if r.scanning {
		r.scan(time.Now())
	}
	r.work()
}
