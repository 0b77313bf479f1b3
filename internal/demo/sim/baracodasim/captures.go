package baracodasim

import (
	"bytes"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

const (
	rereadAfter = 400 * time.Millisecond
	mostStored  = 0xFFFF // later captures are lost
	burst       = 50     // captures of an upload without ACKs, in a cycle
)

// The frame formats.
const (
	framed = iota
	withACK
	raw
)

type capture struct {
	data    []byte
	aim     string // of a barcode
	isTag   bool
	at      time.Time
	tracked bool // it came from Store
}

// captures is the scanner's memory, and the state of sending it.
type captures struct {
	memory    []capture
	lastBatch []capture
	released  [][]byte

	capturesLocked bool
	blocked        []func() // scans that the user tries again and again while capture is locked
	triggerEnds    time.Time
	readAt         map[*sim.Tag]time.Time
	previous       []byte

	sequence byte
	unacked  []byte // the frame that is being repeated
	sentAt   time.Time
	attempts int

	launched, offered, uploading bool
	total, uploaded              int
}

// ScanBarcode reads a barcode, whatever the scan mode: an EAN or UPC if it has 13, 12 or 8 digits, else a Code 128.
func (s *Scanner) ScanBarcode(text string) {
	aim := "]C0"
	switch digits := strings.Trim(text, "0123456789") == ""; {
	case digits && (len(text) == 13 || len(text) == 12):
		aim = "]E0"
	case digits && len(text) == 8:
		aim = "]E4"
	}
	s.ScanSymbol(aim, text)
}

// ScanSymbol reads a barcode whose symbology has the three-byte AIM identifier aim, such as "]d2".
func (s *Scanner) ScanSymbol(aim, text string) {
	s.whenUnlocked(func() { s.capture(capture{aim: aim, data: []byte(text)}) })
}

// whenUnlocked makes a scan now, or else as soon as capture is unlocked.
func (s *Scanner) whenUnlocked(scan func()) {
	s.locked(func() {
		if s.capturesLocked {
			s.blocked = append(s.blocked, scan)
		} else {
			scan()
		}
	})
}

// Locked reports whether capture is locked.
func (s *Scanner) Locked() (locked bool) {
	s.locked(func() { locked = s.capturesLocked })
	return locked
}

func (s *Scanner) lock(on bool) {
	s.changes += int(flag(on != s.capturesLocked))
	s.capturesLocked = on
	if !on {
		for _, scan := range s.blocked {
			scan()
		}
		s.blocked = nil
	}
}

// PressTrigger looks for a tag for five seconds.
func (s *Scanner) PressTrigger() {
	s.locked(func() { s.triggerEnds = time.Now().Add(5 * time.Second) })
}

// Store puts one scan of a tag into the scanner's memory, as if it was made offline.
func (s *Scanner) Store(id []byte) {
	id = bytes.Clone(id)
	s.whenUnlocked(func() { s.keep(capture{data: id, isTag: true, at: s.now(), tracked: true}) })
}

// Released lists the scans from Store that the scanner has forgotten at a host's word.
func (s *Scanner) Released() (ids [][]byte) {
	s.locked(func() { ids = slices.Clone(s.released) })
	return ids
}

func (s *Scanner) autoscans() bool { return s.settings[scanMode][0]&^2 == 1 }
func (s *Scanner) format() byte    { return s.settings[frameFormat][0] }
func (s *Scanner) batchMode() bool { return s.settings[operatingMode][0]&1 == 1 }

// scan reads the tag that has waited longest. Autoscan rests while a capture is on its way.
func (s *Scanner) scan() {
	triggered := time.Now().Before(s.triggerEnds) && s.settings[scanMode][0] != 2
	barcodesOnly := s.settings[captureMode][0]&0x7F == 1
	if !triggered && (!s.autoscans() || s.unacked != nil) || s.capturesLocked || s.offered || barcodesOnly {
		return
	}
	maps.DeleteFunc(s.readAt, func(_ *sim.Tag, at time.Time) bool { return time.Since(at) > time.Minute })
	tags := s.tags(0)
	if len(tags) == 0 {
		return
	}
	tag := slices.MinFunc(tags, func(a, b *sim.Tag) int { return s.readAt[a].Compare(s.readAt[b]) })
	if !triggered && time.Since(s.readAt[tag]) < rereadAfter {
		return
	}
	s.readAt[tag], s.triggerEnds = time.Now(), time.Time{}
	if s.settings[duplicates][0] == 0 || !bytes.Equal(s.previous, tag.ID()) {
		s.capture(capture{data: tag.ID(), isTag: true})
	}
}

func (s *Scanner) capture(c capture) {
	c.at, s.previous = s.now(), c.data
	switch {
	case s.batchMode():
		s.keep(c)
	case s.host == nil && s.settings[operatingMode][0]&0x80 != 0:
	case s.host == nil, s.format() == withACK:
		s.keep(c)
	default:
		s.write(s.encode(c))
	}
}

func (s *Scanner) keep(c capture) {
	if len(s.memory) < mostStored {
		s.memory = append(s.memory, c)
	}
	s.transmit()
}

func (s *Scanner) forget(n int) {
	for _, c := range s.memory[:n] {
		if c.tracked {
			s.released = append(s.released, c.data)
		}
	}
	s.memory, s.unacked = s.memory[n:], nil
}

// transmit sends what is due: an offer, an upload, or with ACK the oldest capture, again and again.
func (s *Scanner) transmit() {
	if s.host == nil {
		return
	}
	if s.launched {
		s.launched, s.offered, s.uploading, s.unacked, s.total, s.uploaded = false, true, false, nil, len(s.memory), 0
		s.write(s.frame(uploadCommand, []byte{1, 0, byte(s.total >> 8), byte(s.total)}))
	}
	for end := min(s.total, s.uploaded+burst); s.uploading && s.uploaded < end && s.format() != withACK; s.uploaded++ {
		s.write(s.encode(s.memory[s.uploaded]))
	}
	limit, delay := s.settings[retransmission][0], s.retransmissionDelay()
	switch {
	case s.format() != withACK:
		s.unacked = nil
		return
	case s.unacked == nil && s.uploading && s.uploaded < s.total:
		s.unacked, s.attempts = s.encode(s.memory[s.uploaded]), 0
	case s.unacked == nil && !s.offered && !s.batchMode() && len(s.memory) > 0:
		s.unacked, s.attempts = s.encode(s.memory[0]), 0
	case s.unacked == nil, time.Since(s.sentAt) < delay:
		return
	case limit != 0xFF && s.attempts > int(limit) && !s.offered:
		s.memory, s.unacked, s.sequence = s.memory[1:], nil, s.sequence+1
		return
	}
	s.sentAt, s.attempts = time.Now(), s.attempts+1
	s.write(s.unacked)
}

// acknowledged takes an ACK, a NACK, which means the same, or a SYN.
func (s *Scanner) acknowledged(code, sequence byte) {
	if s.unacked == nil || s.quirks.IgnoresACK || code != syn && sequence != s.sequence {
		return
	}
	s.sequence, s.unacked = sequence+1-flag(code == syn), nil
	s.changes++
	if s.uploading {
		s.uploaded++
	} else {
		s.forget(1)
	}
}

// upload runs a step of an upload.
func (s *Scanner) upload(p []byte) []byte {
	switch string(p) {
	case "\x00\x00":
		s.launched = s.unacked == nil || s.offered
		return []byte{0, flag(s.launched)}
	case "\x02\x00":
		s.uploading = s.offered
		return []byte{2, flag(s.uploading)}
	case "\x04\x00\x00", "\x04\x00\x01":
		offered := s.offered
		if offered && p[2] == 1 {
			s.changes++
			s.lastBatch = slices.Clone(s.memory)
			s.forget(len(s.memory)) // also what has joined the batch since the offer
		}
		s.endUpload()
		return []byte{4, flag(offered)}
	}
	return []byte{0}
}

func (s *Scanner) endUpload() {
	if s.offered && s.unacked != nil {
		s.unacked, s.sequence = nil, s.sequence+1
	}
	s.launched, s.offered, s.uploading = false, false, false
}

func (s *Scanner) erase() {
	s.endUpload()
	s.forget(len(s.memory))
}
