package idblue

import (
	"fmt"

	"github.com/rfid-agent/rfid-agent/readers"
)

// A packet is code length(2) payload checksum.
const (
	headerSize = 3
	maxPacket  = 256
	maxPayload = maxPacket - headerSize - 1

	stampSize = 6
	uidSize   = 8
	tagSize   = stampSize + 1 + uidSize // what every answer about a tag starts with
)

// code is a packet's first byte.
type code byte

// The codes of the commands, and of what the device sends unasked.
const (
	noOp           code = 0x00
	getTagID       code = 0x01
	beep           code = 0x03
	setProperty    code = 0x08
	getProperty    code = 0x09
	saveProperties code = 0x10
	loadProperties code = 0x11
	readBlock      code = 0x12
	readBlocks     code = 0x13
	writeBlock     code = 0x15
	writeBlocks    code = 0x16
	getTagInfo     code = 0x18
	nack           code = 0x1F
	getStatus      code = 0x23
	setScanning    code = 0x32
	setPIN         code = 0x40
	setName        code = 0x42
	getName        code = 0x43
	getEntryCount  code = 0x60
	getEntry       code = 0x61
	clearEntries   code = 0x62
	asyncMarker    code = 0x70
	factoryReset   code = 0x74
	beginCommands  code = 0x80
	endCommands    code = 0x88
	powerDown      code = 0x91
	bluetoothOff   code = 0x92
	heartbeat      code = 0x96
	enableChannel  code = 0x97
	buttonPress    code = 0xFF
)

func (c code) String() string { return fmt.Sprintf("%02X", byte(c)) }

// overTheAir reports whether the command needs a tag.
func (c code) overTheAir() bool { return answerSizes[c].least >= tagSize }

// answerSizes has the payload lengths of what a device sends. It leaves out NO_OP,
// whose four zeros are also what a noisy line delivers.
var answerSizes = map[code]struct{ least, most int }{
	getTagID: {tagSize, tagSize}, getTagInfo: {tagSize + 2, tagSize + 2},
	readBlock: {tagSize + 2, tagSize + 33}, readBlocks: {tagSize + 3, tagSize + 2 + mostBytes},
	writeBlock: {tagSize + 1, tagSize + 1}, writeBlocks: {tagSize + 2, tagSize + 2},
	setProperty: {2, 2}, getProperty: {3, maxPayload}, getStatus: {8, 8}, getName: {0, 16},
	getEntryCount: {2, 2}, getEntry: {1, 32}, nack: {2, 16},
	beep: {}, saveProperties: {}, loadProperties: {}, setScanning: {}, setPIN: {}, setName: {}, clearEntries: {},
	asyncMarker: {}, beginCommands: {}, endCommands: {}, bluetoothOff: {}, heartbeat: {}, enableChannel: {}, buttonPress: {},
}

func encode(c code, payload []byte) []byte {
	p := append([]byte{byte(c), 0, byte(len(payload))}, payload...)
	return append(p, checksum(p))
}

// decode takes apart a packet that a split accepted. The payload points into it.
func decode(p []byte) (code, []byte) { return code(p[0]), p[headerSize : len(p)-1] }

// split accepts what a device is known to send. A packet has no start byte and its checksum
// passes one in 256 by chance, so the code, the length and the form of a UID must be right too.
func split(b []byte) (int, readers.FrameError) {
	c := code(b[0])
	size, known := answerSizes[c]
	if !known || len(b) >= headerSize && (int(b[2]) < size.least || int(b[2]) > size.most) {
		return 1, readers.Noise
	}
	n, skip := splitAny(b)
	if n > 0 && skip == "" && c.overTheAir() {
		// The answer to a request for any tag may repeat its zeros.
		if top := b[headerSize+tagSize-1]; b[headerSize+stampSize] != uidSize || top != 0xE0 && top != 0 {
			return 1, readers.Malformed
		}
	}
	return n, skip
}

// splitAny accepts every code. It skips a single byte of a bad packet, since a good one may start inside it.
func splitAny(b []byte) (int, readers.FrameError) {
	if len(b) < headerSize {
		return 0, ""
	}
	switch size := headerSize + int(b[2]) + 1; {
	case b[1] != 0 || size > maxPacket:
		return 1, readers.Noise
	case len(b) < size:
		return 0, ""
	case checksum(b[:size]) != 0:
		return 1, readers.Checksum
	default:
		return size, ""
	}
}

func checksum(b []byte) (sum byte) {
	for _, c := range b {
		sum ^= c
	}
	return sum
}

// The failure types that are told apart.
const (
	generalFailure = 0x01
	timedOut       = 0x04
	incomplete     = 0x56
	duplicateTag   = 0x58
)

var failures = map[byte]struct {
	code    readers.Code
	message string
}{
	generalFailure: {readers.DeviceError, "the reader reported a general failure"},
	0x02:           {readers.DeviceError, "the reader reported a fatal error"},
	0x03:           {readers.Unsupported, "this reader does not implement the command"},
	timedOut:       {readers.DeviceError, "the reader's operation timed out"},
	0x05:           {readers.Unsupported, "this reader does not know the command"},
	0x06:           {readers.DeviceError, "the reader does not permit the operation"},
	0x07:           {readers.DeviceError, "the request reached the reader with a wrong checksum"},
	0x51:           {readers.Unsupported, "this reader does not have the property"},
	0x52:           {readers.OutOfRange, "the reader refused the value"},
	0x53:           {readers.OutOfRange, "there is no block or entry with that index"},
	0x54:           {readers.OutOfRange, "the tag does not have that many blocks"},
	0x55:           {readers.DeviceError, "a buffer in the reader overflowed"},
	incomplete:     {readers.TagNotFound, "the reader lost the tag part-way: hold it still"},
	0x57:           {readers.DeviceError, "the buzzer is switched off: use set_buzzer"},
	duplicateTag:   {readers.Busy, "the reader ignores this tag until its duplicate timeout has passed"},
}

// refusal explains the payload of a NACK: the command's code, the failure type, and perhaps more.
func refusal(payload []byte) *readers.Error {
	c, failure := code(payload[0]), payload[1]
	switch {
	case failure == timedOut && c.overTheAir(), failure == generalFailure && (c == getTagID || c == getTagInfo):
		return readers.TagNotFound.Device(failure, "the reader could not reach the tag")
	case failure == generalFailure && c.overTheAir() && len(payload) == 2:
		return readers.OutOfRange.Device(failure, "the tag has no such block")
	case failure == generalFailure && c.overTheAir():
		return readers.DeviceError.Device(failure, "the tag refused or did not answer: a block may be locked")
	}
	if f, known := failures[failure]; known {
		return f.code.Device(failure, f.message)
	}
	return readers.DeviceError.Device(failure, "the reader gave a failure type that its manual does not list")
}
