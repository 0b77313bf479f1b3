// Package m100sim simulates a UHF module with the M100 chip.
package m100sim

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

const (
	cycle    = 100 * time.Millisecond // of one round
	bootTime = 300 * time.Millisecond
)

// Quirks are the ways in which modules differ.
type Quirks struct {
	AA            bool // frames start with AA and end with DD
	ModeAsSelect  bool // the select mode is confirmed under command 0C, as the manual prints it
	Asleep        bool // the next byte wakes it, and is lost
	IgnoresSelect bool // the first tag in the field answers every command
	WritesAnyTag  bool // that tag answers writes only, as one does that comes just after the Select
	NamesNewID    bool // the answer to a write has the id that the tag has afterwards
	FewRounds     bool // it runs a sixteenth of the rounds that are asked for
	NoCRC         bool // a read ends with zeros
}

// settings are lost at a restart.
type settings struct {
	power, query uint16
	region       byte
	selectMode   byte
	mask         []byte // the payload of the last select
}

// Reader is the simulated module.
type Reader struct {
	field sim.Field
	hook  sim.Hook

	mu sync.Mutex
	settings
	quirks   Quirks
	host     io.Writer
	input    []byte
	changes  int
	rounds   int // still to run
	bootedAt time.Time
}

// New returns a module with its factory settings.
func New() *Reader {
	r := new(Reader)
	r.reset()
	return r
}

func (r *Reader) reset() {
	r.settings, r.rounds, r.input = settings{power: 2600, query: 0x1020, region: 1, selectMode: 1}, 0, nil
}

func get[T any](r *Reader, f func() T) T {
	r.mu.Lock()
	defer r.mu.Unlock()
	return f()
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
}

// Field implements sim.Device.
func (r *Reader) Field() *sim.Field { return &r.field }

// Hook decides how requests are treated. They are named by their command, such as "27".
func (r *Reader) Hook() *sim.Hook { return &r.hook }

// Saved is empty, since the chip has no flash.
func (r *Reader) Saved() string { return "" }

// State describes the settings. A mask that is never sent is left out.
func (r *Reader) State() string {
	return get(r, func() string {
		s := r.settings
		if s.selectMode == 1 {
			s.mask = nil
		}
		return fmt.Sprintf("%+v, scanning: %t", s, r.rounds > 0)
	})
}

// Scanning implements sim.Device.
func (r *Reader) Scanning() bool { return get(r, func() bool { return r.rounds > 0 }) }

// Changes implements sim.Device.
func (r *Reader) Changes() int { return get(r, func() int { return r.changes }) }

// Restart implements sim.Device.
func (r *Reader) Restart() {
	r.locked(func() {
		r.reset()
		r.bootedAt = time.Now().Add(bootTime)
	})
}

// SetQuirks makes the module another kind.
func (r *Reader) SetQuirks(q Quirks) { r.locked(func() { r.quirks = q }) }

func (r *Reader) frame(kind, command byte, payload []byte) []byte {
	body := slices.Concat([]byte{kind, command}, binary.BigEndian.AppendUint16(nil, uint16(len(payload))), payload)
	sum := 0
	for _, b := range body {
		sum += int(b)
	}
	if r.quirks.AA {
		return slices.Concat([]byte{0xAA}, body, []byte{byte(sum), 0xDD})
	}
	return slices.Concat([]byte{0xBB}, body, []byte{byte(sum), 0x7E})
}

func (r *Reader) send(kind, command byte, payload ...byte) {
	_, _ = r.host.Write(r.frame(kind, command, payload)) // never fails
}

func (r *Reader) fail(payload ...byte) { r.send(1, 0xFF, payload...) }

// receive accepts exactly the bytes that frame would give, and skips all others.
func (r *Reader) receive(data []byte) {
	if time.Now().Before(r.bootedAt) {
		return
	}
	if r.quirks.Asleep {
		r.quirks.Asleep, data = false, data[1:]
	}
	for r.input = append(r.input, data...); len(r.input) >= 7; {
		size := 7 + int(r.input[4])
		if r.input[0] != r.frame(0, 0, nil)[0] || r.input[1] != 0 || r.input[3] != 0 {
			r.input = r.input[1:]
			continue
		}
		if len(r.input) < size {
			return
		}
		command, payload := r.input[2], bytes.Clone(r.input[5:size-2])
		if !bytes.Equal(r.input[:size], r.frame(0, command, payload)) {
			r.input = r.input[1:]
			continue
		}
		r.input = r.input[size:]
		switch reaction := r.hook.React(fmt.Sprintf("%02X", command)); {
		case reaction == sim.Ignore, r.rounds > 0 && command != 0x28: // the manual promises only the stop during a scan
		case reaction == sim.Refuse || !r.execute(command, payload):
			r.fail(0x17)
		}
	}
}

func (r *Reader) tick() {
	if r.rounds > 0 {
		r.rounds--
		r.round()
	}
}

// execute returns false for a request that the module does not know.
func (r *Reader) execute(command byte, p []byte) bool {
	answer := []byte{0}
	switch n := len(p); {
	case command == 0x03 && n == 1 && p[0] <= 2:
		answer = append([]byte{p[0]}, []string{"M100 26dBm V1.0", "V2.3.3", "MagicRf"}[p[0]]...)
	case command == 0x22 && n == 0:
		r.round()
		return true
	case command == 0x27 && n == 3 && p[0] == 0x22:
		if r.rounds = int(binary.BigEndian.Uint16(p[1:])); r.quirks.FewRounds {
			r.rounds /= 16
		}
		return true
	case command == 0x28 && n == 0:
		r.rounds = 0
	case command == 0x08 && n == 0:
		answer = []byte{r.region}
	case command == 0x0D && n == 0:
		answer = binary.BigEndian.AppendUint16(nil, r.query)
	case command == 0xB7 && n == 0:
		answer = binary.BigEndian.AppendUint16(nil, r.power)
	case r.set(command, p):
		r.changes++
		if command == 0x12 && r.quirks.ModeAsSelect {
			command = 0x0C
		}
	default:
		return r.access(command, p)
	}
	r.send(1, command, answer...)
	return true
}

func (r *Reader) set(command byte, p []byte) bool {
	switch n := len(p); {
	case command == 0x07 && n == 1 && slices.Contains([]byte{1, 2, 3, 4, 6}, p[0]):
		r.region = p[0]
	case command == 0x0E && n == 2 && p[0]>>4 == 1:
		r.query = binary.BigEndian.Uint16(p)
	case command == 0xB6 && n == 2:
		r.power = min(max(binary.BigEndian.Uint16(p), 1500), 2600)
	case command == 0x12 && n == 1 && p[0] <= 2:
		r.selectMode = p[0]
	case command == 0x0C && n >= 7 && n == 7+(int(p[5])+7)/8 && p[0]&3 != 0 && p[6] == 0:
		r.mask, r.selectMode = p, 2
	default:
		return false
	}
	return true
}
