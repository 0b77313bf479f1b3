package baracoda

import (
	"encoding/binary"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/frames"
)

// A frame is code(1) length(2) payload, with no checksum. An odd code asks for an ACK, and its
// payload holds a sequence number. The four control messages are three bytes each.
const (
	legacy = 0x01
	ack    = 0x06
	nack   = 0x15
	syn    = 0x16

	barcodeCapture = 0x32
	tagCapture     = 0x34

	headerSize = 3
	maxCapture = 0x1CFF // the largest QR code, with every prefix and suffix
	chanceSize = 7      // of a frame that noise can spell by chance

	// uploadOffer starts the one other frame that the scanner sends unasked. A count follows.
	uploadOffer = "\xCE\x00\x04\x01\x00"
)

// pause is the silence after which no more bytes are taken to belong to the last ones.
const pause = 50 * time.Millisecond

func encode(c byte, payload []byte) []byte {
	return append([]byte{c, byte(len(payload) >> 8), byte(len(payload))}, payload...)
}

func isControl(c byte) bool { return c == legacy || c == ack || c == nack || c == syn }
func isCapture(c byte) bool { return c&^1 == barcodeCapture || c&^1 == tagCapture }

// stream cuts up what the scanner sends. For want of a checksum it goes by what is expected:
// an answer is a frame only while it is owed, and so is tag memory, which has no framing at all.
type stream struct {
	sequenceLast bool
	raw          bool       // captures have no framing either
	owed         [128]uint8 // answers, by half their code
	dump         *dump

	scanner frames.Scanner
	onLoose func([]byte, readers.FrameError)
	loose   []byte // since the last frame or pause: noise, or raw captures
	damage  readers.FrameError
	waiting bool // for the rest of a frame, or to see what follows it
	paused  bool
}

// newStream returns a stream whose callbacks borrow their bytes.
func newStream(onFrame func([]byte), onLoose func([]byte, readers.FrameError)) *stream {
	s := &stream{onLoose: onLoose}
	s.scanner.Skip = func(readers.FrameError) {}
	s.scanner.Split = func(b []byte) (int, readers.FrameError) {
		n, skip := s.split(b)
		s.waiting = n == 0
		if skip != "" {
			if len(s.loose) == 0 || len(s.loose) > maxCapture {
				s.flush()
				s.damage = skip
			}
			s.loose = append(s.loose, b[:n]...)
		}
		return n, skip
	}
	s.scanner.Frame = func(f []byte) {
		s.flush()
		if s.dump.measure(f) > 0 {
			s.dump.take(f)
			return
		}
		if owed := &s.owed[f[0]/2]; *owed > 0 && !isControl(f[0]) && !isOffer(f) {
			*owed--
		}
		if f[0]&^1 == rfid {
			s.dump = nil
		}
		onFrame(f)
	}
	return s
}

// feed takes the next bytes, and reports whether some of them wait for more, or for a pause.
func (s *stream) feed(data []byte) bool {
	s.scanner.Feed(data)
	return s.waiting || len(s.loose) > 0
}

// pause settles what a silence can settle. An unfinished frame with nothing behind it may only be slow.
func (s *stream) pause() {
	s.paused = true
	s.scanner.Feed(nil)
	s.paused = false
	if !s.waiting {
		s.flush()
	}
}

func (s *stream) flush() {
	if len(s.loose) > 0 {
		s.onLoose(s.loose, s.damage)
		s.loose = s.loose[:0]
	}
}

// expect notes what a request will bring.
func (s *stream) expect(request []byte) {
	s.owed[request[0]/2]++
	if _, payload := s.unpack(request); request[0]&^1 == rfid {
		s.dump = dumpFor(payload)
	}
}

// owes reports whether a request with this code is unanswered.
func (s *stream) owes(c byte) bool { return s.owed[c/2] > 0 }

// forget is for when no answer can be on its way any more.
func (s *stream) forget() { s.owed, s.dump = [128]uint8{}, nil }

// unpack takes a whole frame apart. The payload points into it.
func (s *stream) unpack(f []byte) (sequence byte, payload []byte) {
	switch payload = f[headerSize:]; {
	case f[0]&1 == 0 || len(payload) == 0:
		return 0, payload
	case s.sequenceLast:
		return f[len(f)-1], payload[:len(payload)-1]
	}
	return payload[0], payload[1:]
}

// split is a frames.Split. It skips a single byte of a bad frame, since a good one may start inside it.
func (s *stream) split(b []byte) (int, readers.FrameError) {
	if size := s.dump.measure(b); size > len(b) {
		return 0, ""
	} else if size > 0 {
		return size, ""
	}
	size, text := s.measure(b)
	switch {
	case size == 0, s.raw && s.paused && len(b) == 1:
		return 1, readers.Noise
	case isCapture(b[0]) && !text && len(s.loose) > 0: // any bytes can be a barcode, but not in the midst of noise
		return 1, readers.Noise
	case size > len(b) && (text || !s.paused):
		return 0, ""
	case isCapture(b[0]) && len(s.loose) > 0 && size <= min(chanceSize, len(b)): // what follows it tells
		if size == len(b) && !s.paused {
			return 0, ""
		}
		if size < len(b) && !s.startsFrame(b[size]) {
			return 1, readers.Noise
		}
	}
	// A frame that lost its end takes the next one's start for it. Text can hide only one byte of that.
	from := 1
	if text {
		from = size - 1
	}
	for i := from; i < min(size, len(b)); i++ {
		switch next, text := s.measure(b[i:]); {
		case next == 0, isControl(b[i]), isCapture(b[i]) && !text:
		case i+next > len(b):
			if !s.paused {
				return 0, ""
			}
		case i+next >= size, size > len(b):
			return 1, readers.Truncated
		}
	}
	if size > len(b) {
		return 0, ""
	}
	return size, ""
}

// measure returns the size of the frame that b may be the start of, or 0, and whether that is a
// capture of text so far. While the header is incomplete, its size stands in.
func (s *stream) measure(b []byte) (size int, text bool) {
	c, longest := b[0], 0xFF
	switch {
	case isControl(c):
		return measureControl(b), false
	case isCapture(c) && !s.raw:
		longest = maxCapture
	case isCapture(c), s.owed[c/2] == 0 && !isOffer(b):
		return 0, false
	}
	if len(b) > 1 && int(b[1]) > longest>>8 {
		return 0, false
	}
	if len(b) < headerSize {
		return headerSize, isCapture(c)
	}
	size = headerSize + int(binary.BigEndian.Uint16(b[1:]))
	if !isCapture(c) {
		return size, false
	}
	from, to := headerSize+int(c&1), size
	if s.sequenceLast {
		from, to = headerSize, size-int(c&1)
	}
	if from >= to {
		return 0, false
	}
	return size, isText(b[min(from, len(b)):min(to, len(b))], to-from)
}

func (s *stream) startsFrame(c byte) bool {
	size, _ := s.measure([]byte{c})
	return size > 0
}

func measureControl(b []byte) int {
	if len(b) > 1 && b[1] != 1 && (b[0] != legacy || b[1] != 2) || len(b) > 2 && b[0] == legacy && b[2] != 1 {
		return 0
	}
	return headerSize
}

// isOffer reports whether b starts as an upload offer does, as far as it goes.
func isOffer(b []byte) bool {
	n := min(len(b), len(uploadOffer))
	return string(b[:n]) == uploadOffer[:n]
}

// isText reports whether b, the start of size bytes, is UTF-8 with no control characters but
// the usual ones of barcodes, prefixes and suffixes.
func isText(b []byte, size int) bool {
	for rest := b; len(rest) > 0; {
		r, n := utf8.DecodeRune(rest)
		if r == utf8.RuneError {
			return len(b) < size && !utf8.FullRune(rest)
		}
		if r < ' ' && (size == 1 || !strings.ContainsRune("\t\n\r\x02\x03\x04\x1C\x1D\x1E", r)) {
			return false
		}
		rest = rest[n:]
	}
	return true
}
