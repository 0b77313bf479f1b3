// Package baracodasim simulates a Baracoda DualRunners with a 1D scan engine.
package baracodasim

import (
	"bytes"
	"fmt"
	"io"
	"maps"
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

	AnswerTime  time.Duration // that each request takes, while the ones behind it wait
	IgnoresACK  bool          // it repeats a numbered frame although the host has acknowledged it
	EvenAnswers bool          // it asks for no ACK of an answer, also if the request did
	NoLock      bool          // no answer to the command that locks capture
	BCDClock    bool          // the clock reads as decimal digits, and shows the right time
	ShortAIM    bool          // of the linear symbologies, only Code 39 and Code 128 have a modifier in their AIM identifier
}

// Scanner is the simulated device.
type Scanner struct {
	field sim.Field
	hook  sim.Hook

	mu       sync.Mutex
	quirks   Quirks
	host     io.Writer
	input    []byte
	inputAt  time.Time
	expected byte        // the host's next sequence number
	busy     func() bool // a slow command, which holds up the requests behind it until it is done
	repeat   []byte      // a numbered answer whose ACK was ignored
	repeatAt time.Time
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
		s.host, s.input, s.busy, s.sentAt = s.hook.Output(conn), nil, nil, time.Time{}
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

// Hook decides how the scanner reacts to each request.
func (s *Scanner) Hook() *sim.Hook { return &s.hook }

// State describes all that a host can change, but for the clock.
func (s *Scanner) State() (text string) {
	s.locked(func() { text = fmt.Sprintf("locked %t uploading %t ", s.capturesLocked, s.offered) })
	return text + s.Saved()
}

// Saved describes the settings that outlast a restart.
func (s *Scanner) Saved() (text string) {
	s.locked(func() {
		text = fmt.Sprint(s.settings, s.bluetooth, s.signals, s.board)
		for _, header := range slices.Sorted(maps.Keys(s.decoders)) {
			text += fmt.Sprint(*s.decoders[header])
		}
	})
	return text
}

// Restart implements sim.Device. Stored captures and all settings but autoscan outlast it.
func (s *Scanner) Restart() { s.locked(s.reboot) }

func (s *Scanner) reboot() {
	if s.autoscans() {
		s.settings[scanMode] = []byte{0}
	}
	s.endUpload()
	s.input, s.busy, s.expected, s.sequence, s.unacked, s.readAt = nil, nil, 0, 0, nil, map[*sim.Tag]time.Time{}
	s.write([]byte{legacy, 2, 1})
	s.lock(false)
}

// SetQuirks makes the scanner another model.
func (s *Scanner) SetQuirks(q Quirks) {
	s.locked(func() {
		s.quirks = q
		if q.BCDClock {
			s.clock, s.clockAt = time.Now().UTC(), time.Now()
		}
	})
}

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

func (s *Scanner) tick() {
	if s.repeat != nil && time.Now().After(s.repeatAt) {
		s.write(s.repeat)
		s.repeat = nil
	}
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

func (s *Scanner) retransmissionDelay() time.Duration {
	return time.Duration(s.settings[retransmission][1]) * 100 * time.Millisecond
}

func (s *Scanner) now() time.Time { return s.clock.Add(time.Since(s.clockAt)) }

func flag(b bool) byte {
	if b {
		return 1
	}
	return 0
}
