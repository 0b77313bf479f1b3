package sim

import "encoding/binary"

// Reply returns a Gen2 tag's PC, EPC and CRC, computed a bit at a time as a tag does.
func (t *Tag) Reply() []byte {
	reply, register := t.PCAndEPC(), uint16(0xFFFF)
	for i := range 8 * len(reply) {
		feedback := register>>15 != uint16(bit(reply, i))
		if register <<= 1; feedback {
			register ^= 1<<12 | 1<<5 | 1
		}
	}
	return binary.BigEndian.AppendUint16(reply, ^register)
}

// Matches reports whether a Gen2 Select picks the tag: whether a bank holds the mask's first bits from this bit on.
func (t *Tag) Matches(bank, from, bits int, mask []byte) bool {
	memory := t.Memory(bank)
	for i := range bits {
		if from+i >= 8*len(memory) || bit(memory, from+i) != bit(mask, i) {
			return false
		}
	}
	return true
}

func bit(b []byte, i int) byte { return b[i/8] >> (7 - i%8) & 1 }

// Gen2Code returns the error code that a Gen2 tag sends for one of its refusals.
func Gen2Code(err error) byte { return map[error]byte{ErrOverrun: 0x03, ErrLocked: 0x04}[err] }
