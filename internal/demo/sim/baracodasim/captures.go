package baracodasim

import (
	"bytes"
	"fmt"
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
	s.locked(func() { s.capture(capture{data: []byte(text)}) })
}

// PressTrigger looks for a tag for five seconds.
func (s *Scanner) PressTrigger() {
	s.locked(func() { s.triggerEnds = time.Now().Add(5 * time.Second) })
}

// Store puts one scan of a tag into the scanner's memory, as if it was made offline.
func (s *Scanner) Store(id []byte) {
	s.locked(func() { s.keep(capture{data: bytes.Clone(id), isTag: true, at: s.now(), tracked: true}) })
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
	if !triggered && (!s.autoscans() || s.unacked != nil) || s.capturesLocked || s.offered || s.settings[captureMode][0]&0x7F == 1 {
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
	switch c.at, s.previous = s.now(), c.data; {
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
		s.write(s.frame(0xCE, []byte{1, 0, byte(s.total >> 8), byte(s.total)}))
	}
	for end := min(s.total, s.uploaded+burst); s.uploading && s.uploaded < end && s.format() != withACK; s.uploaded++ {
		s.write(s.encode(s.memory[s.uploaded]))
	}
	limit, delay := s.settings[retransmission][0], time.Duration(s.settings[retransmission][1])*100*time.Millisecond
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
	if s.unacked == nil || code != 0x16 && sequence != s.sequence {
		return
	}
	s.sequence, s.unacked = sequence+1-flag(code == 0x16), nil
	if s.changes++; s.uploading {
		s.uploaded++
	} else {
		s.forget(1)
	}
}

// upload is CE.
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
			s.lastBatch = slices.Clone(s.memory[:s.total])
			s.forget(s.total)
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

// encode dresses a capture as section 2.2.2 says.
func (s *Scanner) encode(c capture) []byte {
	on := func(switches byte, bit int, text byte) string {
		return string(s.settings[text][1:][:s.settings[text][0]*(s.settings[switches][0]>>bit&1)])
	}
	text, code := "", 0x32+2*flag(c.isTag)
	if c.isTag {
		text = s.tagText(c.data)
	} else {
		text = s.barcodeText(string(c.data))
	}
	text = on(dataFormat, 1, 0xC2) + on(captureFormat, 1, 0xEA) + text + on(captureFormat, 0, 0xEE) + on(dataFormat, 0, 0xC4)
	if s.settings[captureFormat][0]&4 != 0 {
		text = c.at.Format("060102150405") + text
	}
	if s.settings[captureMode][0]&0x80 != 0 {
		text = fmt.Sprint(flag(c.isTag)) + text
	}
	if s.format() == raw {
		return []byte(text)
	}
	return s.frame(code+flag(s.format() == withACK), []byte(text))
}

func (s *Scanner) barcodeText(text string) string {
	header, aim := byte('C'), "]C0"
	switch digits := strings.Trim(text, "0123456789") == ""; {
	case digits && (len(text) == 13 || len(text) == 12):
		header, aim = 'D', "]E0"
	case digits && len(text) == 8:
		header, aim = 'M', "]E4"
	}
	if s.settings[aimIdentifier][0] == 1 {
		text = aim + text
	}
	d := s.decoders[header]
	if d.general&prefixOn != 0 {
		text = string(d.prefix) + text
	}
	if d.general&suffixOn != 0 {
		text += string(d.suffix)
	}
	return text
}
