// Package idbluesim simulates an IDBLUE R8.HF on USB, for ISO 15693 tags with 4-byte blocks.
package idbluesim

import (
	"bytes"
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
}

// Reader is the simulated device.
type Reader struct {
	field sim.Field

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
	r.properties, r.clockAt, r.input, r.accessed = maps.Clone(r.saved), time.Time{}, nil, map[*sim.Tag]time.Time{}
	r.deafUntil = time.Now().Add(after)
	r.activeAt = r.deafUntil
}

func (r *Reader) dropChannel() {
	r.channel, r.scanning, r.queue, r.slow = false, false, nil, nil
	r.admit()
}

func (r *Reader) locked(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.expire()
	f()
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
		r.host = conn
		if settled := time.Now().Add(settleTime); settled.After(r.deafUntil) {
			r.deafUntil = settled
		}
	})
	sim.Loop(conn, &r.mu, cycle, r.receive, r.tick)
	r.locked(func() { r.host = nil })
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

// Packet returns a packet as a reader sends it.
func Packet(code byte, payload ...byte) []byte {
	packet := append([]byte{code, byte(len(payload) >> 8), byte(len(payload))}, payload...)
	var sum byte
	for _, b := range packet {
		sum ^= b
	}
	return append(packet, sum)
}

func nack(code, failure byte, information ...byte) []byte {
	return Packet(0x1F, append([]byte{code, failure}, information...)...)
}

func (r *Reader) send(packet []byte) {
	if r.host != nil && packet != nil {
		_, _ = r.host.Write(packet) // never fails
	}
}

// receive waits for as many bytes as a length announces, however long that takes,
// and drops one byte at a time after a bad packet.
func (r *Reader) receive(data []byte) {
	if r.expire(); time.Now().Before(r.deafUntil) {
		return
	}
	for r.input = append(r.input, data...); len(r.input) >= 3; {
		size := 4 + int(r.input[1])<<8 + int(r.input[2])
		switch {
		case size > 256:
			r.input = r.input[1:]
		case len(r.input) < size:
			return
		case !bytes.Equal(r.input[:size], Packet(r.input[0], r.input[3:size-1]...)):
			if r.channel {
				r.send(nack(r.input[0], 0x07))
			}
			r.input = r.input[1:]
		default:
			packet := bytes.Clone(r.input[:size])
			r.input = r.input[size:]
			r.accept(packet)
		}
	}
}

func (r *Reader) accept(packet []byte) {
	code := packet[0]
	if r.channel = r.channel || r.quirks.Old; !r.channel && code != 0x97 {
		return
	}
	if r.heardAt = time.Now(); code != 0x96 {
		r.activeAt = r.heardAt
	}
	switch {
	case r.scanning && bytes.Equal(packet, Packet(0x32, 0)), code == 0x96 && r.quirks.PromptHeartbeats:
		r.send(r.execute(code, packet[3:len(packet)-1]))
	case len(r.queue) == queueLimit:
		r.send(nack(code, 0x55))
	default:
		r.queue = append(r.queue, packet)
	}
	r.work()
}

// work runs the commands that have queued, until one of them takes its time.
func (r *Reader) work() {
	for len(r.queue) > 0 && !r.scanning && r.slow == nil {
		packet := r.queue[0]
		r.queue = r.queue[1:]
		r.send(r.execute(packet[0], packet[3:len(packet)-1]))
	}
}

// after holds an answer back, and with it every later command.
func (r *Reader) after(d time.Duration, answer []byte) []byte {
	r.slow, r.slowUntil = answer, time.Now().Add(d)
	return nil
}

func (r *Reader) tick() {
	if r.expire(); r.slow != nil && !time.Now().Before(r.slowUntil) {
		r.send(r.slow)
		r.slow = nil
	}
	if r.scanning {
		r.scan()
	}
	r.work()
}
