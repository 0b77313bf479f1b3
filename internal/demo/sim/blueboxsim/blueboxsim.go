// Package blueboxsim simulates an SLCAN adapter, the J1939 bus behind it, and BLUEBOX readers on that bus.
package blueboxsim

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/link/j1939"
)

// Setup is the reader's model, and the settings whose parameter bits the manual does not give.
type Setup struct {
	OnDemand    bool // not in continuous mode
	Spontaneous bool

	Type, RSSI, MaxRSSI, Antenna, Gate, Time, Count bool // the optional fields

	WrongModeBit   bool   // bit 4 of the status is the opposite of continuous mode
	Reflected      []byte // I, Q and G of the RF measurements
	NoClock        bool
	Ignores        []byte // codes that get no answer
	Refuses        []byte // codes that get a NAK
	WritesToDepart int    // the tag leaves the field after this many writes; 0 for never
}

// Reader is one simulated reader.
type Reader struct {
	*bus
	field   sim.Field
	hook    sim.Hook
	address byte // the one it claims first
	node    *j1939.Node
	setup   Setup
	changes int

	outbox     []answer
	sending    bool
	busyUntil  time.Time // answers wait for a sweep
	restarting bool      // once the outbox is empty
	losses     map[byte]int

	general  []byte
	ram, rom map[byte][]byte
	rf       bool
	inputs   byte
	outputs  [2]time.Time // until when each is on
	clock    time.Duration

	buffer   []*sighting
	queue    []entry
	tracking bool // Store has been used
	released [][]byte
	records  [][]byte
	unqueued int // records; also the index of the first unread one
	qt       map[*sim.Tag][]byte

	image, installed []byte
}

type answer struct {
	to   byte
	data []byte
}

// New returns a reader at address 235, in continuous mode, alone on its bus.
func New() *Reader { return new(bus).Add(235) }

// Add puts one more reader on the same bus.
func (b *bus) Add(address byte) *Reader {
	r := &Reader{bus: b, address: address, losses: map[byte]int{}, qt: map[*sim.Tag][]byte{}}
	r.restoreDefaults()
	r.powerUp()
	b.locked(func() { b.readers = append(b.readers, r) })
	return r
}

func (r *Reader) powerUp() {
	name := j1939.Movable | 7<<21 | j1939.Name(r.address)
	r.node = j1939.NewNode(j1939.Config{Name: name, Address: r.address, Deliver: r.deliver})
	r.outbox, r.sending, r.busyUntil, r.restarting = nil, false, time.Time{}, false
	r.ram, r.rf, r.outputs, r.buffer, r.queue, r.image = maps.Clone(r.rom), true, [2]time.Time{}, nil, nil, nil
}

// Message returns data with its length first, as a reader sends it.
func Message(data ...[]byte) []byte {
	body := slices.Concat(data...)
	return append(binary.LittleEndian.AppendUint16(nil, uint16(len(body))), body...)
}

// deliver takes a request only if its length is exact, or it is one frame padded with FF.
func (r *Reader) deliver(m j1939.Message) {
	if m.PGN != j1939.ProprietaryA || m.Destination == j1939.Global || len(m.Data) < 8 || r.restarting {
		return
	}
	end := 2 + int(binary.LittleEndian.Uint16(m.Data))
	if end < 3 || len(m.Data) != max(end, 8) || len(bytes.TrimLeft(m.Data[end:], "\xFF")) > 0 {
		return
	}
	code := m.Data[2]
	answers := [][]byte{{nak}}
	switch reaction := r.hook.React(fmt.Sprintf("%02X", code)); {
	case reaction == sim.Ignore, slices.Contains(r.setup.Ignores, code):
		return
	case reaction != sim.Refuse:
		answers = r.execute(code, m.Data[3:end])
	}
	if r.losses[code] > 0 {
		r.losses[code]--
		return
	}
	for _, a := range answers {
		r.outbox = append(r.outbox, answer{m.Source, Message([]byte{code}, a)})
	}
}

// advance starts the next answer or the restart, and reports whether it did.
func (r *Reader) advance(now time.Time) bool {
	switch {
	case r.sending || now.Before(r.busyUntil) || now.Before(r.hook.HeldUntil()):
		return false
	case len(r.outbox) > 0:
		next := r.outbox[0]
		r.outbox = r.outbox[1:]
		r.sending = r.node.Send(j1939.ProprietaryA, next.to, next.data, func(err error) {
			r.sending = false
			if err != nil { // the host has gone
				r.outbox = nil
			}
		}) == nil
	case r.restarting:
		r.powerUp()
	default:
		return false
	}
	return true
}

// Field implements sim.Device.
func (r *Reader) Field() *sim.Field { return &r.field }

// Hook decides how requests are treated. They are named by their code, such as "3A".
func (r *Reader) Hook() *sim.Hook { return &r.hook }

// State describes all that a host can change, but for the clock.
func (r *Reader) State() (text string) {
	r.locked(func() {
		text = fmt.Sprintf("%X RF %t outputs %t %t ", r.ram, r.rf, time.Until(r.outputs[0]) > 0, time.Until(r.outputs[1]) > 0)
	})
	return text + r.Saved()
}

// Saved describes the settings in ROM.
func (r *Reader) Saved() (text string) {
	r.locked(func() { text = fmt.Sprintf("%X %X", r.general, r.rom) })
	return text
}

// Scanning implements sim.Device.
func (r *Reader) Scanning() (on bool) {
	r.locked(func() { on = r.scanning() })
	return on
}

func (r *Reader) scanning() bool { return r.rf && !r.setup.OnDemand }

// Changes implements sim.Device.
func (r *Reader) Changes() (n int) {
	r.locked(func() { n = r.changes })
	return n
}

// Restart implements sim.Device. The queue is lost, and the records are not.
func (r *Reader) Restart() { r.locked(r.powerUp) }

// Configure makes the reader another model, or sets it up otherwise.
func (r *Reader) Configure(s Setup) { r.locked(func() { r.setup = s }) }

// Address is where the reader is now.
func (r *Reader) Address() (address byte) {
	r.locked(func() { address = r.node.Address() })
	return address
}

// LoseAnswer has the next request with this code carried out, and not answered.
func (r *Reader) LoseAnswer(code byte) { r.locked(func() { r.losses[code]++ }) }

// SetInput drives input 1 or 2.
func (r *Reader) SetInput(input int, high bool) {
	r.locked(func() {
		r.inputs &^= 1 << (input - 1)
		if high {
			r.inputs |= 1 << (input - 1)
		}
	})
}

// Store queues one scan of a tag, as if it was made while no host was there. A full queue drops it.
func (r *Reader) Store(id []byte) {
	r.locked(func() {
		r.tracking = true
		r.enqueue(entry{bytes.Clone(id), r.report(sim.NewGen2(id).Reply())})
	})
}

// StoreGarbage queues an entry of exactly these bytes.
func (r *Reader) StoreGarbage(report []byte) { r.locked(func() { r.enqueue(entry{report: report}) }) }

// Released lists the ids that hosts have dequeued since Store was first used.
func (r *Reader) Released() (ids [][]byte) {
	r.locked(func() { ids = slices.Clone(r.released) })
	return ids
}

// AddRecord adds to the record database.
func (r *Reader) AddRecord(data []byte) { r.locked(func() { r.records = append(r.records, data) }) }

// Waiting counts the entries of the queue, and the unread records.
func (r *Reader) Waiting() (queued, records int) {
	r.locked(func() { queued, records = len(r.queue), len(r.records) })
	return queued, records
}

// Installed returns the firmware image of the last upgrade.
func (r *Reader) Installed() (image []byte) {
	r.locked(func() { image = r.installed })
	return image
}
