package text

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"math/bits"
	"strings"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/aim"
)

const longestID = 64 // bytes

func barcode(line []byte) *event.Barcode {
	b := new(event.Barcode)
	if aim.Leads(line) {
		b.AIM, b.Symbology, line = string(line[:3]), aim.Symbology(line[:3], line[3:]), line[3:]
	}
	if b.Text = strings.ToValidUTF8(string(line), "\uFFFD"); b.Text != string(line) {
		b.Hex = line
	}
	return b
}

// parseID appends the id that a line gives in the format hex or decimal.
func parseID(id []byte, format string, line []byte) ([]byte, bool) {
	if line = bytes.TrimSpace(line); format == "hex" {
		return parseHex(id, line)
	}
	n, ok := parseCardNumber(line)
	id = binary.BigEndian.AppendUint64(id, n)
	return id[min(bits.LeadingZeros64(n)/8, 4):], ok // at least four bytes
}

// parseHex allows a leading 0x, and a space, colon or dash between two bytes.
func parseHex(id, text []byte) ([]byte, bool) {
	text = bytes.TrimPrefix(text, []byte("0x"))
	for len(text) >= 2 && len(id) < longestID {
		var err error
		if id, err = hex.AppendDecode(id, text[:2]); err != nil {
			return nil, false
		}
		text = bytes.TrimLeft(text[2:], " :-")
	}
	return id, len(id) > 0 && len(text) == 0
}

// parseCardNumber takes a number, or a facility and a number of 16 bits, as in "059,20934".
func parseCardNumber(text []byte) (uint64, bool) {
	comma := bytes.IndexAny(text, ",.:")
	if comma < 0 {
		return parseNumber(text)
	}
	facility, facilityOK := parseNumber(text[:comma])
	number, numberOK := parseNumber(bytes.TrimSpace(text[comma+1:]))
	return facility<<16 | number, facilityOK && numberOK && facility|number <= 0xFFFF
}

func parseNumber(digits []byte) (n uint64, ok bool) {
	for _, c := range digits {
		high, low := bits.Mul64(n, 10)
		if n = low + uint64(c-'0'); c < '0' || c > '9' || high > 0 || n < low {
			return 0, false
		}
	}
	return n, len(digits) > 0
}

// likelyFormat returns the config line for a scan that is not in the configured format.
func likelyFormat(line []byte) string {
	for _, format := range []string{"decimal", "hex"} {
		if _, ok := parseID(nil, format, line); ok {
			return `format = "` + format + `"`
		}
	}
	return `format = "barcode"`
}

// An RDM6300 sends STX, five bytes and their XOR in hex, and ETX.
const (
	cardDigits    = 12
	cardFrameSize = cardDigits + 2
)

func parseCard(id, digits []byte) ([]byte, bool) {
	if len(digits) != cardDigits {
		return nil, false
	}
	id, err := hex.AppendDecode(id, digits)
	if err != nil {
		return nil, false
	}
	return id[:5], id[0]^id[1]^id[2]^id[3]^id[4] == id[5]
}

// splitCard is a frames.Split.
func splitCard(b []byte) (int, readers.FrameError) {
	var id [cardDigits / 2]byte
	switch {
	case b[0] != startOfText:
		return 1, readers.Noise
	case len(b) < cardFrameSize:
		return 0, ""
	case b[cardFrameSize-1] != endOfText:
		return 1, readers.Noise
	}
	if _, ok := parseCard(id[:0], b[1:cardFrameSize-1]); !ok {
		return 1, readers.Checksum
	}
	return cardFrameSize, ""
}
