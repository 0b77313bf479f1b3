package rfe

import (
	"github.com/rfid-agent/rfid-agent/readers"
)

// A frame is "RFE" 01 code(2) 02 length [03 payload] 04 checksum.
const (
	opening     = "RFE\x01"
	lengthMark  = 0x02
	payloadMark = 0x03
	endMark     = 0x04
	headerSize  = 8
	maxPayload  = 255
)

func encode(c code, payload []byte) []byte {
	f := append([]byte(opening), byte(c>>8), byte(c), lengthMark, byte(len(payload)))
	if len(payload) > 0 {
		f = append(append(f, payloadMark), payload...)
	}
	f = append(f, endMark)
	return append(f, checksum(f))
}

// decode takes apart a frame that split accepted. The payload points into it.
func decode(f []byte) (code, []byte) {
	return code(f[4])<<8 | code(f[5]), f[headerSize+1:][:f[headerSize-1]]
}

// split skips a single byte of a bad frame, since a good one may start inside it.
func split(b []byte) (int, readers.FrameError) {
	if n := min(len(b), len(opening)); string(b[:n]) != opening[:n] {
		return 1, readers.Noise
	}
	if len(b) <= headerSize {
		return 0, ""
	}
	length, hasPayload := int(b[headerSize-1]), b[headerSize] == payloadMark
	if b[headerSize-2] != lengthMark || length > 0 && !hasPayload {
		return 1, readers.Noise
	}
	size := headerSize + 2
	if hasPayload { // an empty payload may have its mark too
		size += 1 + length
	}
	switch {
	case len(b) < size:
		return 0, ""
	case b[size-2] != endMark:
		return 1, readers.Truncated
	case checksum(b[:size]) != 0:
		return 1, readers.Checksum
	}
	return size, ""
}

func checksum(b []byte) (sum byte) {
	for _, c := range b {
		sum ^= c
	}
	return sum
}

// Return codes that are not failures.
const (
	success = 0x00
	pending = 0x01
)

const notSupported = 0x50

var failures = map[byte]struct {
	code    readers.Code
	message string
}{
	notSupported: {readers.Unsupported, "this reader does not support the operation"},
	0x51:         {readers.DeviceError, "the reader reported an unknown error"},
	0x52:         {readers.DeviceError, "the reader could not carry out the operation"},
	0x53:         {readers.DeviceError, "the reader could not store the value"},
	0x54:         {readers.DeviceError, "the reader expected another number of parameters"},
	0x55:         {readers.OutOfRange, "the reader refused a parameter"},
	0xA0:         {readers.TagNotFound, "the reader could not reach the tag"},
	0xA1:         {readers.OutOfRange, "the tag has no memory there"},
	0xA2:         {readers.TagLocked, "that part of the tag is locked"},
	0xA3:         {readers.DeviceError, "the tag has too little power: move it closer"},
	0xA4:         {readers.WrongPassword, "the tag refused the password"},
}

// afterStatus returns what follows the return code that starts most answers.
func afterStatus(answer []byte) ([]byte, error) {
	if len(answer) == 0 {
		return nil, readers.DeviceError.Errorf("the reader's answer is empty")
	}
	if answer[0] == success {
		return answer[1:], nil
	}
	if f, known := failures[answer[0]]; known {
		return nil, f.code.Device(answer[0], f.message)
	}
	return nil, readers.DeviceError.Device(answer[0], "the reader gave a return code that its manual does not list")
}
