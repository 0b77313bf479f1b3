package portable

import (
	"bytes"
	"slices"
	"sync"

	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/gen2"
)

// A Mask is what a Gen2 Select compares a tag's memory with. Every tag that holds these bytes there matches, whatever follows them.
type Mask struct {
	Bank Bank
	Bit  int // where it starts
	Data []byte
}

// MaskReader reads words of a tag that matches a mask.
type MaskReader func(m Mask, bank Bank, first, count int) ([]byte, error)

const (
	longestMaskedID = 28 // bytes: a mask has up to 255 bits, and holds the PC word too
	wholeTID        = 12 // bytes that include the serial number of any chip that has one
	shortestTID     = 8  // of a chip with a serial number
)

// LongestMaskedID is the length of the longest id that Mask can find the target by.
func (t Target) LongestMaskedID() int {
	if t.TID != nil {
		return 62
	}
	return longestMaskedID
}

// Mask returns a mask that matches no tag with another id, having made sure by reading that the tag is there.
func (t Target) Mask(read MaskReader) (Mask, error) {
	switch {
	case len(t.Tag)%2 != 0:
		return Mask{}, ErrOddID
	case t.TID != nil:
		return t.maskByTID(read)
	case len(t.Tag) > longestMaskedID:
		return Mask{}, readers.Unsupported.Errorf("tag: this reader needs a tid to reach a tag whose id has more than %d bytes", longestMaskedID)
	}
	// The EPC alone also matches longer ones that start with it, so the mask includes the length in the PC word.
	withPC := func(pc ...byte) Mask { return Mask{EPCBank, 8 * pcOffset, slices.Concat(pc, t.Tag)} }
	pc, err := read(Mask{EPCBank, 8 * epcOffset, t.Tag}, EPCBank, 1, 1)
	if err != nil {
		return Mask{}, err
	}
	if len(pc) == 2 && gen2.Length(pc) == len(t.Tag) {
		return withPC(pc...), nil
	}
	const hasUserMemory = 0x04
	for _, flags := range []byte{0, hasUserMemory} { // another tag has answered, so try the usual PC words
		m := withPC(byte(len(t.Tag)/2)<<3|flags, 0)
		if _, err := read(m, EPCBank, 1, 1); err == nil || readers.AsError(err).Code != readers.TagNotFound {
			return m, err
		}
	}
	return Mask{}, ErrSimilarID
}

// Why a tag cannot be reached.
var (
	ErrOddID     = readers.BadRequest.Errorf("tag: must be whole 16-bit words")
	ErrSimilarID = readers.TagNotFound.Errorf("another tag, whose id starts the same, is in the way: take it out of the field")
)

func (t Target) maskByTID(read MaskReader) (Mask, error) {
	if len(t.TID) < shortestTID {
		return Mask{}, readers.BadRequest.Errorf("tid: must have at least %d bytes, since many chips share the first ones", shortestTID)
	}
	m := Mask{tidBank, 0, t.TID}
	if len(t.TID) < wholeTID { // it may be only the start of several
		switch whole, err := read(m, tidBank, 0, wholeTID/2); {
		case err == nil && bytes.HasPrefix(whole, t.TID):
			m.Data = whole
		case err == nil:
			return Mask{}, readers.DeviceError.Errorf("the reader chose a tag with another TID")
		case readers.AsError(err).Code != readers.OutOfRange:
			return Mask{}, err
		}
	}
	words, err := read(m, EPCBank, 1, 1+len(t.Tag)/2)
	if err == nil && (len(words) < 2 || gen2.Length(words) != len(t.Tag) || !bytes.Equal(words[2:], t.Tag)) {
		err = readers.TagNotFound.Errorf("the tag with this TID has another id")
	}
	return m, err
}

// FoundMemory returns a bank of a tag that has to be found first. N is what picks the tag out from others.
// The tag is found once for all reads, and anew for each write, which may change its PC word.
func FoundMemory[N any](find func() (N, error), read func(n N, first, count int) ([]byte, error), write func(n N, first int, data []byte) error) Memory {
	found := sync.OnceValues(find)
	return Memory{
		Unit: 2, Most: 32, ReadsBack: true,
		Read: func(first, count int) ([]byte, error) {
			n, err := found()
			if err != nil {
				return nil, err
			}
			return read(n, first, count)
		},
		Write: func(first int, data []byte) (int, error) {
			n, err := find()
			if err == nil {
				err = write(n, first, data)
			}
			return 0, err
		},
	}
}
