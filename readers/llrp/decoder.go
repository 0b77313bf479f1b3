package llrp

import (
	"encoding/binary"
	"errors"
	"iter"
	"strings"
)

var errMalformed = errors.New("the reader's message is malformed")

// decoder reads the fields of a message or a parameter in place, and then the parameters inside it.
// Past the end it reads zeros and sets *err, which it shares with all decoders of the same message,
// so that a parser checks once.
type decoder struct {
	kind paramType
	rest []byte
	err  *error
}

// decode runs parse on a message's body.
func decode[T any](body []byte, parse func(*decoder) T) (T, error) {
	var err error
	result := parse(&decoder{rest: body, err: &err})
	return result, err
}

func (d *decoder) fail() { *d.err, d.rest = errMalformed, nil }

// take returns the next n bytes, or nil if there are fewer.
func (d *decoder) take(n int) []byte {
	if n < 0 || n > len(d.rest) {
		d.fail()
		return nil
	}
	taken := d.rest[:n:n]
	d.rest = d.rest[n:]
	return taken
}

func (d *decoder) number(size int) (n uint64) {
	for _, b := range d.take(size) {
		n = n<<8 | uint64(b)
	}
	return n
}

func (d *decoder) skip(n int)  { d.take(n) }
func (d *decoder) u8() int     { return int(d.number(1)) }
func (d *decoder) u16() int    { return int(d.number(2)) }
func (d *decoder) s16() int16  { return int16(d.number(2)) }
func (d *decoder) u32() uint32 { return uint32(d.number(4)) }
func (d *decoder) u64() uint64 { return d.number(8) }

// flag reads a byte's top bit.
func (d *decoder) flag() bool { return d.u8()&0x80 != 0 }

// vector reads a count, and returns that many elements of a size.
func (d *decoder) vector(size int) []byte { return d.take(size * d.u16()) }

// bits reads a bit vector, with the padding of its last byte.
func (d *decoder) bits() []byte { return d.take((d.u16() + 7) / 8) }

func (d *decoder) text() string {
	return strings.ToValidUTF8(strings.TrimRight(string(d.vector(1)), "\x00"), "?")
}

func (d *decoder) u32s() (numbers []uint32) {
	for b := d.vector(4); len(b) > 0; b = b[4:] {
		numbers = append(numbers, binary.BigEndian.Uint32(b))
	}
	return numbers
}

// params yields the parameters that follow, up to the first whose end cannot be found.
// One that the caller does not know is thereby skipped, and never descended into.
func (d *decoder) params() iter.Seq[decoder] {
	return func(yield func(decoder) bool) {
		for len(d.rest) > 0 {
			if p, ok := d.next(); !ok || !yield(p) {
				return
			}
		}
	}
}

func (d *decoder) next() (p decoder, ok bool) {
	size := -1
	if first := d.rest[0]; first&0x80 != 0 {
		d.skip(1)
		if p.kind = paramType(first &^ 0x80); fixedSizes[p.kind] > 0 {
			size = int(fixedSizes[p.kind])
		}
	} else if p.kind = paramType(d.u16()); p.kind >= pUTCTimestamp && p.kind <= pCustom {
		size = d.u16() - paramHeader
	}
	if size < 0 || size > len(d.rest) {
		d.fail()
		return p, false
	}
	p.rest, p.err = d.take(size), d.err
	return p, true
}
