package m100

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/gen2"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// A frame is: start, type, command, payload length (2), payload, sum, end. Nothing is escaped.
const (
	startBB, startAA = 0xBB, 0xAA // a module uses one or the other
	headerSize       = 5
	maxPayload       = 320 // more than any answer to what the manual allows

	request, reply, notice = 0, 1, 2
)

// The commands.
const (
	identify      = 0x03
	setRegion     = 0x07
	getRegion     = 0x08
	setSelect     = 0x0C
	getQuery      = 0x0D
	setQuery      = 0x0E
	setSelectMode = 0x12
	oneRound      = 0x22
	manyRounds    = 0x27
	stop          = 0x28
	readTag       = 0x39
	writeTag      = 0x49
	killTag       = 0x65
	lockTag       = 0x82
	setPower      = 0xB6
	getPower      = 0xB7
	failed        = 0xFF // in a reply, whose payload starts with an error code
)

// Error codes that need more than a message.
const (
	emptyRound     = 0x15
	unknownCommand = 0x17
	channelsBusy   = 0x20
)

func endOf(start byte) byte {
	if start == startAA {
		return 0xDD
	}
	return 0x7E
}

func encode(start, command byte, payload []byte) []byte {
	f := append([]byte{start, request, command, byte(len(payload) >> 8), byte(len(payload))}, payload...)
	return append(f, sum(f[1:]), endOf(start))
}

// decode takes apart a frame that split accepted. The payload points into it.
func decode(f []byte) (kind, command byte, payload []byte) {
	return f[1], f[2], f[headerSize : len(f)-2]
}

// split skips a single byte of a bad frame, since a good one may start inside it.
func split(b []byte) (int, readers.FrameError) {
	if b[0] != startBB && b[0] != startAA || len(b) > 1 && b[1] > notice {
		return 1, readers.Noise
	}
	if len(b) < headerSize {
		return 0, ""
	}
	length := int(binary.BigEndian.Uint16(b[3:]))
	switch size := headerSize + length + 2; {
	case length > maxPayload:
		return 1, readers.Noise
	case len(b) < size:
		return 0, ""
	case b[size-1] != endOf(b[0]):
		return 1, readers.Truncated
	case b[size-2] != sum(b[1:size-2]):
		return 1, readers.Checksum
	default:
		return size, ""
	}
}

func sum(b []byte) (total byte) {
	for _, c := range b {
		total += c
	}
	return total
}

// parseRead reads a notice: signal, PC word, EPC, and the tag's own CRC, which is a stronger check than the sum.
// The read points into the payload.
func parseRead(payload []byte) (read event.Event, crcHolds, ok bool) {
	crcAt := len(payload) - 2
	if crcAt < 3 {
		return read, false, false
	}
	read.Type, read.Signal.RSSI = event.TagRead, event.Hundredths(100*int16(int8(payload[0])))
	read.Tag, ok = gen2.Tag(payload[1:3], payload[3:crcAt])
	return read, gen2.CRC(payload[1:crcAt]) == binary.BigEndian.Uint16(payload[crcAt:]), ok
}

// failure returns the meaning of an error code.
func failure(code byte) *readers.Error {
	switch code {
	case 0x09, 0x10, 0x12, 0x13, emptyRound:
		return readers.TagNotFound.Device(code, "no tag answered")
	case 0x16:
		return readers.WrongPassword.Device(code, "the tag refused the password")
	case unknownCommand:
		return readers.Unsupported.Device(code, "the module does not know the command")
	case channelsBusy:
		return readers.DeviceError.Device(code, "every radio channel is in use")
	}
	if code >= 0xA0 && code < 0xF0 { // the operation, and then the tag's own code
		return portable.TagError(code, code&0x0F)
	}
	return readers.DeviceError.Device(code, "the module gave an error code that its manual does not list")
}

func explain(_ bool, frame []byte) string {
	kind, command, payload := decode(frame)
	if read, crcHolds, ok := parseRead(payload); kind == notice && ok {
		text := fmt.Sprintf("%02X tag %s, PC %s, %g dBm", command, read.Tag.ID, read.Tag.PC, read.Signal.RSSI.Float())
		if !crcHolds {
			text += ", with a wrong CRC"
		}
		return text
	}
	if command == failed && len(payload) > 0 {
		return fmt.Sprintf("FF error %X: %v", payload, failure(payload[0]))
	}
	name := map[byte]string{setSelect: "select", setSelectMode: "select mode", getQuery: "get query", setQuery: "set query"}[command]
	if name == "" {
		name = portable.Names(commands, fmt.Sprintf("%02X", command))
	}
	return strings.TrimSpace(fmt.Sprintf("%02X %s %X", command, name, payload))
}
