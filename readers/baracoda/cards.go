package baracoda

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/rfid-agent/rfid-agent/event"
)

// card is the memory of a card type. Its units are what the scanner reads and writes whole:
// pages, blocks, or the sectors of a Mifare Classic without their trailers.
type card struct {
	units, unitSize int
	guarded         [2]int // the units from, and up to, that hold UID, lock, one-time or password bytes
}

const (
	mifare1K     = 0x02
	mifare4K     = 0x03
	tagItPro     = 0x0E
	lastCardType = 0x13

	classicBlock   = 16
	smallSectors   = 32 // of a Mifare 4K; the rest are large
	largeSector    = 240
	passwordOffset = 44 // of a Tag-it Pro
)

// cards has the types whose memory the scanner can reach.
var cards = map[byte]card{
	0x01:     {16, 4, [2]int{0, 4}},
	mifare1K: {16, 48, [2]int{0, 1}},
	mifare4K: {40, 48, [2]int{0, 1}},
	0x07:     {units: 28, unitSize: 4},
	0x08:     {units: 8, unitSize: 4},
	0x09:     {units: 40, unitSize: 4},
	0x0B:     {units: 64, unitSize: 4},
	0x0C:     {units: 64, unitSize: 4},
	0x0D:     {11, 4, [2]int{8, 11}},
	tagItPro: {12, 4, [2]int{8, 12}},
	0x10:     {14, 1, [2]int{0, 14}},
}

func (c card) isClassic() bool { return c.unitSize == 3*classicBlock }

// offset returns where a unit starts.
func (c card) offset(unit int) int {
	if c.isClassic() && unit > smallSectors {
		return smallSectors*c.unitSize + (unit-smallSectors)*largeSector
	}
	return unit * c.unitSize
}

// unit returns the unit that holds a byte.
func (c card) unit(offset int) int {
	if small := smallSectors * c.unitSize; c.isClassic() && offset > small {
		return smallSectors + (offset-small)/largeSector
	}
	return offset / c.unitSize
}

// dump is the tag memory that comes, unframed, before the answer to a read: a header that names
// the tag, then numbered blocks. A failed write may have the header too.
type dump struct {
	first, last int    // the units asked for
	bytes       []byte // as they came

	tag      event.Tag
	cardType byte
	card     card
	data     []byte
}

// dumpFor returns the dump that an RFID request brings, or nil.
func dumpFor(request []byte) *dump {
	switch {
	case len(request) == 7 && request[0] == 0x81:
		return &dump{first: int(request[5]), last: int(request[6])}
	case len(request) > 0 && request[0] == 0x82:
		return &dump{last: -1}
	}
	return nil
}

func (m *dump) received() int {
	if m == nil {
		return 0
	}
	return len(m.bytes)
}

// complete reports whether all is there that was asked for, and that the card has.
func (m *dump) complete() bool {
	return m.card.offset(m.first)+len(m.data) >= m.card.offset(min(m.last+1, m.card.units))
}

// measure returns the size of the header or block that b may be the start of, or 0.
// It goes by position alone, since the data may look like any frame.
func (m *dump) measure(b []byte) int {
	switch {
	case m == nil:
		return 0
	case m.tag.ID == nil:
		return measureHeader(b)
	case m.complete():
		return 0
	}
	at := m.card.offset(m.first) + len(m.data)
	unit := m.card.unit(at)
	switch {
	case int(b[0]) != unit:
		return 0
	case !m.card.isClassic():
		return 1 + m.card.unitSize
	case len(b) > 1 && int(b[1]) != (at-m.card.offset(unit))/classicBlock:
		return 0
	}
	return 2 + classicBlock
}

// protocolBit reads a header's protocol, in which fast ISO 15693 counts as ISO 15693.
func protocolBit(header []byte) uint16 {
	const vicinity, fast = 1 << 2, 1 << 9
	mask := binary.BigEndian.Uint16(header)
	if mask&fast != 0 {
		return mask&^fast | vicinity
	}
	return mask
}

// measureHeader judges protocol(2) length(1) UID type(1).
func measureHeader(b []byte) int {
	switch {
	case b[0] > 2, len(b) > 1 && bits.OnesCount16(protocolBit(b)) != 1:
		return 0
	case len(b) < 3:
		return 3
	}
	size := 4 + int(b[2])
	if b[2] < 4 || b[2] > 10 || len(b) >= size && b[size-1] > lastCardType {
		return 0
	}
	return size
}

// take adds what measure accepted.
func (m *dump) take(b []byte) {
	switch m.bytes = append(m.bytes, b...); {
	case m.tag.ID == nil:
		letter := 'A' + byte(bits.TrailingZeros16(protocolBit(b)))
		m.tag, m.cardType = newTag(slices.Clone(b[3:len(b)-1]), technologies[letter]), b[len(b)-1]
		m.card = cards[m.cardType]
	case m.card.isClassic():
		m.data = append(m.data, b[2:]...)
	default:
		m.data = append(m.data, b[1:]...)
	}
}
