// Package gen2 turns what a UHF tag sends into its id, so that a tag has the same id on every reader.
package gen2

import "github.com/rfid-agent/rfid-agent/event"

const (
	xpcFollows       = 0x02 // the XI bit, in the first byte of the PC word
	secondXPCFollows = 0x80 // the XEB bit, in the first byte of the first XPC word
)

// Length returns how many bytes a PC word announces: the EPC, and any XPC words before it.
func Length(pc []byte) int { return 2 * int(pc[0]>>3) }

// HasXPC reports whether a PC word announces XPC words.
func HasXPC(pc []byte) bool { return pc[0]&xpcFollows != 0 }

// Tag returns the tag that sent this PC word, which is nil if it is not known, and these words after it.
// The tag points into both. XPC words hold flags that may change, and so are left out of the id; if the words
// are fewer than the PC word announces, the reader has left them out already.
//
// It returns false for a tag with an empty EPC, which has no id. Count that as readers.Malformed.
func Tag(pc, words []byte) (event.Tag, bool) {
	if len(pc) == 2 && HasXPC(pc) && len(words) == Length(pc) && len(words) > 0 {
		size := 2
		if words[0]&secondXPCFollows != 0 {
			size = 4
		}
		words = words[min(size, len(words)):]
	}
	return event.Tag{ID: words, PC: pc, Technology: event.EPCGen2}, len(words) > 0
}

// CRC returns the check that a tag sends after its PC word and its EPC.
func CRC(b []byte) uint16 {
	sum := uint16(0xFFFF)
	for _, c := range b {
		sum ^= uint16(c) << 8
		for range 8 {
			sum = sum<<1 ^ sum>>15*0x1021
		}
	}
	return ^sum
}
