package epc

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/refine/gs1"
)

// coding is how a field's text is laid out in bits.
type coding int

const (
	padded       coding = iota // a number, written with leading zeros
	integer                    // a number, written without them
	afterOne                   // a number whose leading 1 is dropped, so that zeros after it survive
	sevenBit                   // ASCII, then zeros to the end of the field
	sixBit                     // the low six bits of ASCII, ended by a zero
	sixBitMarked               // the same, and it may start with #
	spaced                     // six characters, of which the first may be a space that is dropped
)

const (
	digits   = gs1.Digits
	capitals = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
	partSet  = digits + capitals + "-/"
	cageSet  = digits + "ABCDEFGHJKLMNPQRSTUVWXYZ"
)

// field is one of the dot-separated parts of an EPC's URI.
type field struct {
	name              string
	coding            coding
	bits              int
	shortest, longest int // in characters
	alphabet          string
}

func fixed(name string, bits, length int) field {
	return field{name, padded, bits, length, length, digits}
}

func number(name string, bits, longest int) field {
	return field{name, integer, bits, 1, longest, digits}
}

func ascii(name string, bits, longest int) field {
	return field{name, sevenBit, bits, 1, longest, gs1.Set82}
}

func cage(bits int) field { return field{"CAGE code", spaced, bits, 5, 6, cageSet} }

// decode appends the field's text to b. The caller checks it with spells.
func (f *field) decode(b []byte, r *bitReader) []byte {
	switch f.coding {
	case padded, integer, afterOne:
		var space [20]byte
		text := strconv.AppendUint(space[:0], r.take(f.bits), 10)
		switch f.coding {
		case padded:
			text = bytes.TrimLeft(text, "0") // zero has no digits of its own, as a field may have none
			for range f.longest - len(text) {
				b = append(b, '0')
			}
		case afterOne:
			r.require(text[0] == '1')
			text = text[1:]
		}
		return append(b, text...)
	case sevenBit:
		end := r.at + f.bits
		for r.at+7 <= end {
			c := r.take(7)
			if c == 0 {
				break
			}
			b = append(b, byte(c))
		}
		r.zeros(end - r.at)
	case sixBit, sixBitMarked:
		for c := r.take(6); c != 0; c = r.take(6) {
			b = append(b, widen(c))
		}
	case spaced:
		for i := range 6 {
			c := r.take(f.bits / 6)
			if f.bits == 6*6 {
				c = uint64(widen(c))
			}
			if i > 0 || c != ' ' {
				b = append(b, byte(c))
			}
		}
	}
	return b
}

// widen turns a six-bit character into ASCII.
func widen(c uint64) byte {
	if c < ' ' {
		c |= 0x40
	}
	return byte(c)
}

// spells reports whether text has the field's length and characters.
func (f *field) spells(text []byte) bool {
	if len(text) < f.shortest || len(text) > f.longest {
		return false
	}
	if f.coding == sixBitMarked && len(text) > 1 {
		text = bytes.TrimPrefix(text, []byte("#"))
	}
	for _, c := range text {
		// Every alphabet has the digits, and most fields have nothing else.
		if (c < '0' || c > '9') && strings.IndexByte(f.alphabet, c) < 0 {
			return false
		}
	}
	return true
}

// holds reports whether decoding the field can give text.
func (f *field) holds(text string) bool {
	if f.coding == integer {
		if n, err := strconv.ParseUint(text, 10, f.bits); err != nil || strconv.FormatUint(n, 10) != text {
			return false
		}
	}
	return f.spells([]byte(text))
}

// refuse explains why the field cannot hold text.
func (f *field) refuse(text string) error {
	length := strconv.Itoa(f.longest)
	if f.shortest < f.longest {
		length = fmt.Sprintf("%d to %d", f.shortest, f.longest)
	}
	rule := length + " characters out of " + f.alphabet
	if f.coding == integer {
		rule = fmt.Sprintf("a number below 2^%d with no leading zero", f.bits)
	} else if f.alphabet == digits {
		rule = length + " digits"
	}
	return fmt.Errorf("the %s %q must be %s", f.name, text, rule)
}

// appendEscaped appends text as it stands in a URI.
func appendEscaped(b, text []byte) []byte {
	const hex = "0123456789ABCDEF"
	for _, c := range text {
		switch c {
		case '"', '#', '%', '&', '/', '<', '>', '?':
			b = append(b, '%', hex[c>>4], hex[c&0x0F])
		default:
			b = append(b, c)
		}
	}
	return b
}
