// Package uhfreadersim simulates a UHFReader288 with one antenna, or a UHFReader18.
package uhfreadersim

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

const (
	cycle      = 100 * time.Millisecond // of one round
	bootTime   = 300 * time.Millisecond
	longestGap = 15 * time.Millisecond // inside a request
	ownAddress = 0
)

// Quirks are the ways in which readers differ.
type Quirks struct {
	Is18         bool
	OtherInfo    bool // its info has the length of the other model's
	NoMasks      bool // a 288 that names tags only as an 18 does
	Repeats      bool // a round lists each tag twice
	FastID       bool // a 288 sends each tag's TID
	AntennaFault bool
}

// settings are in EEPROM.
type settings struct {
	power, top, bottom byte
	mode               [6]byte // as an 18 has it; a 288 uses the first byte
}

// Reader is the simulated device.
type Reader struct {
	field sim.Field
	hook  sim.Hook

	mu       sync.Mutex
	quirks   Quirks
	saved    settings
	power    byte // in force
	host     io.Writer
	input    []byte
	inputAt  time.Time
	changes  int
	saves    int
	inRound  bool
	bootedAt time.Time
}

// New returns a reader for Europe that only answers.
func New() *Reader {
	return &Reader{power: 30, saved: settings{power: 30, top: 0x4E, mode: [6]byte{0, 2, 4, 0, 1, 0}}}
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
	r.locked(func() { r.inRound = false })
}

// Field implements sim.Device.
func (r *Reader) Field() *sim.Field { return &r.field }

// Hook decides how requests are treated. They are named by their command, such as "21".
func (r *Reader) Hook() *sim.Hook { return &r.hook }

// Saved describes the EEPROM.
func (r *Reader) Saved() (text string) {
	r.locked(func() { text = fmt.Sprintf("%+v", r.saved) })
	return text
}

// State describes every setting.
func (r *Reader) State() (text string) {
	r.locked(func() { text = fmt.Sprintf("%+v, power in force: %d", r.saved, r.power) })
	return text
}

// Saves counts the writes to the EEPROM.
func (r *Reader) Saves() (n int) {
	r.locked(func() { n = r.saves })
	return n
}

// Scanning implements sim.Device.
func (r *Reader) Scanning() (on bool) {
	r.locked(func() { on = r.inRound || r.pushes() })
	return on
}

func (r *Reader) pushes() bool { return r.saved.mode[0] != 0 }

// Changes implements sim.Device.
func (r *Reader) Changes() (n int) {
	r.locked(func() { n = r.changes })
	return n
}

// Restart implements sim.Device.
func (r *Reader) Restart() {
	r.locked(func() { r.power, r.inRound, r.input, r.bootedAt = r.saved.power, false, nil, time.Now().Add(bootTime) })
}

// SetQuirks makes the reader another model.
func (r *Reader) SetQuirks(q Quirks) { r.locked(func() { r.quirks = q }) }

// SetMode replaces the first of the saved bytes that command 35 sets. A first byte of 1 is push mode.
func (r *Reader) SetMode(mode ...byte) { r.locked(func() { copy(r.saved.mode[:], mode) }) }

// sealed appends the CRC, computed a bit at a time as in the manual.
func sealed(b []byte) []byte {
	register := uint16(0xFFFF)
	for i := range 8 * len(b) {
		feedback := register&1 != uint16(b[i/8]>>(i%8)&1)
		if register >>= 1; feedback {
			register ^= 0x8408
		}
	}
	return append(slices.Clip(b), byte(register), byte(register>>8))
}

func (r *Reader) send(command byte, statusAndData ...byte) {
	_, _ = r.host.Write(sealed(append([]byte{byte(4 + len(statusAndData)), ownAddress, command}, statusAndData...))) // never fails
}

// receive loses a request that has a gap in it, or comes while the reader is working.
func (r *Reader) receive(data []byte) {
	now := time.Now()
	if now.Sub(r.inputAt) > longestGap {
		r.input = nil
	}
	if r.inRound || now.Before(r.bootedAt) {
		return
	}
	r.input, r.inputAt = append(r.input, data...), now
	size := 1 + int(r.input[0])
	if len(r.input) < size {
		return
	}
	frame := r.input[:size]
	r.input = nil
	switch {
	case size < 5 || frame[1] != ownAddress && frame[1] != 0xFF:
	case !bytes.Equal(frame, sealed(frame[:size-2])) || r.quirks.Is18 && frame[0] > 0x60:
		r.send(0, 0xFE)
	default:
		r.request(frame[2], frame[3:size-2])
	}
}

func (r *Reader) request(command byte, p []byte) {
	reaction := r.hook.React(fmt.Sprintf("%02X", command))
	blocked := command < 0x21
	if !r.quirks.Is18 {
		blocked = command != 0x21 && command != 0x76 && command != 0x77
	}
	if reaction == sim.Ignore || r.pushes() && blocked {
		return
	}
	var answer []byte
	if reaction != sim.Refuse {
		answer = r.execute(command, p)
	}
	switch {
	case r.inRound:
	case answer == nil:
		r.send(0, 0xFE)
	default:
		r.send(command, answer...)
	}
}

const ok, wrongLength, wrongValue = 0x00, 0xFD, 0xFF

// execute returns the status and the data of the answer, or nil for an unknown command.
func (r *Reader) execute(command byte, p []byte) []byte {
	lengths := map[byte]int{0x01: 2, 0x21: 0, 0x22: 2, 0x2F: 1, 0x33: 3, 0x76: 1, 0x77: 0}
	if r.quirks.Is18 {
		lengths = map[byte]int{0x01: 0, 0x21: 0, 0x22: 2, 0x2F: 1, 0x33: 3, 0x35: 6, 0x36: 0}
	}
	if length, known := lengths[command]; !known {
		return r.access(command, p)
	} else if len(p) != length {
		return []byte{wrongLength}
	}
	s := &r.saved
	switch command {
	case 0x01:
		if len(p) > 0 && (p[0] > 15 || p[1] > 3 && p[1] != 0xFF) {
			return []byte{wrongValue}
		}
		r.inRound = true
		return nil
	case 0x21:
		if r.quirks.Is18 != r.quirks.OtherInfo {
			return []byte{ok, 2, 36, 0x09, 3, s.top, s.bottom, r.power, 10}
		}
		return []byte{ok, 1, 15, 0x20, 2, s.top, s.bottom, r.power, 10, 1, 0, 0, 1}
	case 0x36:
		return slices.Concat([]byte{ok, 0, 30, 10, 15}, s.mode[:], []byte{8, 0})
	case 0x77:
		return append([]byte{ok, s.mode[0], 0, 0, s.mode[5], 4, 0, 1}, make([]byte, 37)...)
	}
	if !r.set(command, p) {
		return []byte{wrongValue}
	}
	r.changes++
	return []byte{ok}
}

func (r *Reader) set(command byte, p []byte) bool {
	switch s := &r.saved; {
	case command == 0x33:
		return true
	case command == 0x2F && !r.quirks.Is18 && p[0] >= 0x80 && p[0] <= 0x80+30:
		r.power = p[0] - 0x80
		return true
	case command == 0x2F && p[0] <= 30:
		r.power, s.power = p[0], p[0]
	case command == 0x22 && p[0]&0x3F >= p[1]&0x3F:
		s.top, s.bottom = p[0], p[1]
	case command == 0x35 && p[0] <= 3 && p[2] <= 6, command == 0x76 && p[0] <= 2:
		copy(s.mode[:], p)
	default:
		return false
	}
	r.saves++
	return true
}
