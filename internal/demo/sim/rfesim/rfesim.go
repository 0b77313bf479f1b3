// Package rfesim simulates an RFE reader with two antennas and sixteen pins.
package rfesim

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

const (
	cycle    = 100 * time.Millisecond
	bootTime = 300 * time.Millisecond
)

// Quirks are the ways in which models and firmware differ.
type Quirks struct {
	PCPrefix       bool // ids start with the PC word
	Pending        bool // tag commands answer with a pending id first
	Old            bool // no heartbeat with state, and no answer to unknown commands or about pins
	QuietBoot      bool // no interrupt after a restart
	Early          bool // an early edition: no answer about the state, the heartbeat, the parameters or the pins
	BareRounds     bool // with PCPrefix, single inventories and tag commands still use the bare EPC, as in the manual
	NoRSSI         bool // parameter 2 does not add the signal strength
	IgnoresEcho    bool // a duplex heartbeat that is sent back does not keep the inventory running
	TogglesPins    bool // the mask of 05-03 names the pins that change direction, as in the manual's example
	WritesToDepart int  // the tag leaves the field after this many writes; 0 for never
}

// Reader is the simulated device.
type Reader struct {
	field sim.Field
	hook  sim.Hook

	mu       sync.Mutex
	quirks   Quirks
	host     io.Writer
	input    []byte
	changes  int
	settings map[uint16][]byte // by the code that reads them
	saved    map[uint16][]byte
	params   map[uint16][]byte
	levels   uint32
	notify   uint64
	ticket   byte
	deferred []byte // a pending result
	bootedAt time.Time

	scanning bool
	scanEnds time.Time
	reported map[*sim.Tag]bool
	placed   map[*sim.Tag]byte // the only antenna that sees a tag

	heartbeat      byte
	interval       time.Duration
	beatAt, echoAt time.Time
}

// New returns a reader with its factory settings.
func New() *Reader {
	r := &Reader{saved: factorySettings(), placed: map[*sim.Tag]byte{}}
	r.reset()
	return r
}

func (r *Reader) reset() {
	r.settings, r.params = maps.Clone(r.saved), map[uint16][]byte{2: {0}, 3: {0}, 5: {0x17, 0x85}}
	r.scanning, r.heartbeat, r.notify, r.input, r.deferred = false, 0, 0, nil, nil
}

func (r *Reader) locked(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

// Serve implements sim.Device.
func (r *Reader) Serve(conn io.ReadWriter) {
	r.locked(func() { r.host, r.input = r.hook.Output(conn), nil })
	sim.Loop(conn, &r.mu, cycle, r.receive, r.tick)
	r.locked(func() { r.host = nil })
}

// Field implements sim.Device.
func (r *Reader) Field() *sim.Field { return &r.field }

// Hook decides how requests are treated. They are named as in the manual, such as "01-07",
// and the cyclic inventory's are "50-02 start" and "50-02 stop".
func (r *Reader) Hook() *sim.Hook { return &r.hook }

// State describes all that a host can change.
func (r *Reader) State() (text string) {
	r.locked(func() {
		text = fmt.Sprintf("%X %X pins %X %X heartbeat %d scanning %t", r.settings, r.params, r.levels, r.notify, r.heartbeat, r.scanning)
	})
	return text + r.Saved()
}

// Saved describes the settings in flash.
func (r *Reader) Saved() (text string) {
	r.locked(func() { text = fmt.Sprintf("%X", r.saved) })
	return text
}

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
func (r *Reader) Restart() { r.locked(r.reboot) }

func (r *Reader) reboot() {
	r.reset()
	r.bootedAt = time.Now().Add(bootTime)
}

// SetQuirks makes the reader another model.
func (r *Reader) SetQuirks(q Quirks) { r.locked(func() { r.quirks = q }) }

// Place has only one antenna see a tag. Other tags are seen by all.
func (r *Reader) Place(tag *sim.Tag, antenna byte) { r.locked(func() { r.placed[tag] = antenna }) }

// Stall ends the cyclic inventory unasked, with or without the interrupt that says so.
func (r *Reader) Stall(announce bool) {
	r.locked(func() {
		r.scanning = false
		if announce {
			r.send(stateChanged, []byte{r.state()})
		}
	})
}

// SetInput drives an input pin, 12 to 15 from the factory.
func (r *Reader) SetInput(pin int, high bool) {
	r.locked(func() {
		r.levels &^= 1 << pin
		if high {
			r.levels |= 1 << pin
		}
		r.send(pinsChanged, binary.BigEndian.AppendUint32(nil, r.levels))
	})
}

// High reports a pin's level.
func (r *Reader) High(pin int) (high bool) {
	r.locked(func() { high = r.levels>>pin&1 == 1 })
	return high
}

// Frame returns a frame as a reader sends it.
func Frame(code uint16, payload []byte) []byte {
	frame := []byte{'R', 'F', 'E', 1, byte(code >> 8), byte(code), 2, byte(len(payload))}
	if len(payload) > 0 {
		frame = slices.Concat(frame, []byte{3}, payload)
	}
	sum := byte(4)
	for _, b := range frame {
		sum ^= b
	}
	return append(frame, 4, sum)
}

func (r *Reader) send(code uint16, payload []byte) {
	if r.host != nil {
		_, _ = r.host.Write(Frame(code, payload)) // never fails
	}
}

// receive accepts exactly the bytes that Frame would give, and skips all others.
func (r *Reader) receive(data []byte) {
	if !r.bootedAt.IsZero() {
		return
	}
	for r.input = append(r.input, data...); len(r.input) >= 10; {
		size := 10
		if length := int(r.input[7]); length > 0 {
			size += 1 + length
		}
		if !bytes.HasPrefix(r.input, []byte("RFE")) {
			r.input = r.input[1:]
			continue
		}
		if len(r.input) < size {
			return
		}
		code, payload := binary.BigEndian.Uint16(r.input[4:]), r.input[9:][:r.input[7]]
		if !bytes.Equal(r.input[:size], Frame(code, payload)) {
			r.input = r.input[1:]
			continue
		}
		r.input = r.input[size:]
		r.request(code, bytes.Clone(payload))
	}
}

func (r *Reader) request(code uint16, payload []byte) {
	name := fmt.Sprintf("%02X-%02X", code>>8, code&0xFF)
	switch {
	case code == inventoryCyclic && bytes.HasPrefix(payload, []byte{0}):
		name += " stop"
	case code == inventoryCyclic:
		name += " start"
	}
	switch r.hook.React(name) {
	case sim.Refuse:
		if code != heartbeatSignal {
			r.send(code, []byte{notSupported})
		}
	case sim.Answer, sim.Delay:
		r.execute(code, payload)
	}
}

func (r *Reader) tick() {
	now := time.Now()
	if !r.bootedAt.IsZero() && now.After(r.bootedAt) {
		r.bootedAt = time.Time{}
		if !r.quirks.QuietBoot {
			r.send(booted, []byte{1})
		}
	}
	if r.deferred != nil {
		r.send(operationResult, r.deferred)
		r.deferred = nil
	}
	duplex := r.heartbeat == 2 || r.heartbeat == 4
	if !r.scanEnds.IsZero() && now.After(r.scanEnds) || duplex && now.Sub(r.echoAt) > r.interval+2*cycle {
		r.scanning = false
	}
	if r.heartbeat != 0 && now.Sub(r.beatAt) >= r.interval {
		r.beatAt = now
		r.send(heartbeatSignal, []byte{0, r.state()}[:1+r.heartbeat/3])
	}
	if r.scanning {
		r.scan()
	}
}

func (r *Reader) state() byte {
	if r.scanning {
		return 0x10
	}
	return 0
}
