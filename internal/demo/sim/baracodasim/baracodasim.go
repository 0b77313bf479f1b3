// Package baracodasim simulates a Baracoda DualRunners with a 1D scan engine.
package baracodasim

import (
	"bytes"
	"encoding/binary"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

const (
	cycle      = 100 * time.Millisecond
	frameLimit = 500 * time.Millisecond // for the rest of a request
)

// Quirks are the ways in which models differ, or in which the manual can be read.
type Quirks struct {
	Old              bool // no answer about identity, formats, stored captures or the clock
	Imager           bool // a 2D engine, which has no decoder commands
	SequenceLast     bool
	ReversedIDs      bool // ISO 15693 ids end with E0
	BluetoothLengths bool // Bluetooth sub-commands have a length of their own
	WritesToDepart   int  // the tag leaves the field after this many writes; 0 for never
}

// Scanner is the simulated device.
type Scanner struct {
	field sim.Field

	mu       sync.Mutex
	quirks   Quirks
	host     io.Writer
	input    []byte
	inputAt  time.Time
	expected byte        // the host's next sequence number
	busy     func() bool // a tag command, which holds up the requests behind it until it is done
	changes  int

	settings  map[byte][]byte // by the code that reads them
	bluetooth map[byte][]byte
	signals   map[byte][]byte
	decoders  map[byte]*decoder
	board     board
	cardKeys  map[*sim.Tag]string
	status    [2]byte
	clock     time.Time // as it stood at clockAt
	clockAt   time.Time
	played    int

	captures
}

// New returns a scanner with its factory settings, and a clock that was never set.
func New() *Scanner {
	s := &Scanner{status: [2]byte{0, 87}, bluetooth: factoryBluetooth(), cardKeys: map[*sim.Tag]string{}}
	s.clock, s.clockAt = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC), time.Now()
	s.restoreDefaults()
	s.reboot()
	return s
}

func (s *Scanner) locked(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

// Serve implements sim.Device.
func (s *Scanner) Serve(conn io.ReadWriter) {
	s.locked(func() {
		s.host, s.input, s.busy, s.sentAt = conn, nil, nil, time.Time{}
		s.transmit()
	})
	sim.Loop(conn, &s.mu, cycle, s.receive, s.tick)
	s.locked(func() {
		s.host = nil
		s.endUpload()
	})
}

// Field implements sim.Device.
func (s *Scanner) Field() *sim.Field { return &s.field }

// Scanning implements sim.Device.
func (s *Scanner) Scanning() (on bool) {
	s.locked(func() { on = s.autoscans() })
	return on
}

// Changes implements sim.Device.
func (s *Scanner) Changes() (n int) {
	s.locked(func() { n = s.changes })
	return n
}

// Restart implements sim.Device. Stored captures and all settings but autoscan outlast it.
func (s *Scanner) Restart() { s.locked(s.reboot) }

func (s *Scanner) reboot() {
	if s.autoscans() {
		s.settings[scanMode] = []byte{0}
	}
	s.endUpload()
	s.input, s.busy, s.expected, s.sequence, s.unacked, s.readAt = nil, nil, 0, 0, nil, map[*sim.Tag]time.Time{}
	s.write([]byte{1, 2, 1})
}

// SetQuirks makes the scanner another model.
func (s *Scanner) SetQuirks(q Quirks) { s.locked(func() { s.quirks = q }) }

// SetBattery sets the charge.
func (s *Scanner) SetBattery(percent int, charging bool) {
	s.locked(func() { s.status = [2]byte{3 * flag(charging), byte(percent)} })
}

// Played counts the signals that a host has had played.
func (s *Scanner) Played() (n int) {
	s.locked(func() { n = s.played })
	return n
}

// Program runs a command, its code and then its payload, as a programming barcode does.
// It returns the answer's payload, which the host does not see.
func (s *Scanner) Program(command []byte) (answer []byte) {
	s.locked(func() {
		answer = s.execute(command[0], bytes.Clone(command[1:]))
		s.transmit()
	})
	return answer
}

func (s *Scanner) write(b []byte) {
	if s.host != nil {
		_, _ = s.host.Write(b) // never fails
	}
}

// frame numbers the payload if the code is odd.
func (s *Scanner) frame(code byte, payload []byte) []byte {
	if code&1 == 1 {
		if s.quirks.SequenceLast {
			payload = slices.Concat(payload, []byte{s.sequence})
		} else {
			payload = slices.Concat([]byte{s.sequence}, payload)
		}
	}
	return append(binary.BigEndian.AppendUint16([]byte{code}, uint16(len(payload))), payload...)
}

func (s *Scanner) receive(data []byte) {
	if time.Since(s.inputAt) > frameLimit && s.busy == nil {
		s.input = nil
	}
	s.input = append(s.input, data...)
	s.parse()
}

// parse goes by code and length alone.
func (s *Scanner) parse() {
	for s.inputAt = time.Now(); s.busy == nil && len(s.input) >= 3; s.transmit() {
		code, size := s.input[0], 3+int(binary.BigEndian.Uint16(s.input[1:]))
		if code == 0x01 || code == 0x06 || code == 0x15 || code == 0x16 {
			message := s.input[:3]
			if s.input = s.input[3:]; code != 0x01 && message[1] == 1 {
				s.acknowledged(code, message[2])
			}
			continue
		}
		if len(s.input) < size {
			return
		}
		payload := bytes.Clone(s.input[3:size])
		s.input = s.input[size:]
		s.request(code, payload)
	}
}

func (s *Scanner) request(code byte, payload []byte) {
	if code&1 == 1 {
		if len(payload) == 0 {
			return
		}
		at := int(flag(s.quirks.SequenceLast)) * (len(payload) - 1)
		if payload[at] != s.expected {
			s.write([]byte{0x16, 1, s.expected})
			return
		}
		s.write([]byte{0x06, 1, s.expected})
		s.expected, payload = s.expected+1, slices.Delete(payload, at, at+1)
	}
	if s.quirks.Old && bytes.IndexByte([]byte("\x46\x48\x6C\xC6\xD0\xD2\xDA\xE0\xE6\xF8\xFE"), code&^1) >= 0 {
		return
	}
	if answer := s.execute(code&^1, payload); answer != nil {
		s.write(s.frame(code, answer))
		if code&1 == 1 && s.unacked == nil {
			s.sequence++
		}
	}
}

func (s *Scanner) tick() {
	if s.busy != nil {
		if s.busy() {
			s.busy = nil
			s.parse()
		}
		return
	}
	s.scan()
	s.transmit()
}

func (s *Scanner) now() time.Time { return s.clock.Add(time.Since(s.clockAt)) }

func flag(b bool) byte {
	if b {
		return 1
	}
	return 0
}
