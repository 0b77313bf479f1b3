package uhfreader

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"strings"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// A frame is: length of the rest, address, command, data, CRC (2, low byte first). A reply's data starts with a status.
const (
	leastLength = 4
	maxData     = 255 - leastLength
	everyReader = 0xFF

	// keepAlive is what one network model sends every 30 s. It would pass for the start of a long frame.
	keepAlive = "\x56\x00\x00\x00\x00\x00"
)

// The commands. 04 is left out, since it writes an EPC to whichever tag answers.
const (
	unrecognised = 0x00 // in a reply
	inventory    = 0x01
	readTag      = 0x02
	writeTag     = 0x03
	killTag      = 0x05
	lockTag      = 0x06
	getInfo      = 0x21
	setRegion    = 0x22
	setPower     = 0x2F
	beep         = 0x33
	setMode18    = 0x35
	getMode18    = 0x36
	setMode288   = 0x76
	getMode288   = 0x77
	pushed       = 0xEE // unasked
)

// The statuses that need more than a message.
const (
	success      = 0x00
	roundDone    = 0x01
	moreFollows  = 0x03
	memoryFull   = 0x04 // the last of those that end a round, and may carry tags
	antennaFault = 0xF8
	noTag        = 0xFB
	tagRefused   = 0xFC
	wrongLength  = 0xFD
	wrongCommand = 0xFE
	wrongValue   = 0xFF
)

var failures = map[byte]struct {
	code    readers.Code
	message string
}{
	0x05:         {readers.WrongPassword, "the tag refused the password"},
	0x09:         {readers.DeviceError, "the kill failed: the password is wrong, or the tag is too far away"},
	0x0A:         {readers.WrongPassword, "the tag has no kill password, and so cannot be killed"},
	0x0B:         {readers.Unsupported, "the tag does not know the command"},
	0x13:         {readers.DeviceError, "the reader could not save the setting"},
	0x14:         {readers.Unsupported, "the reader's power cannot be changed"},
	antennaFault: {readers.DeviceError, "an antenna is not connected"},
	0xF9:         {readers.DeviceError, "the reader could not carry out the command"},
	0xFA:         {readers.DeviceError, "the tag stopped answering: bring it closer"},
	noTag:        {readers.TagNotFound, "no tag answered"},
	wrongLength:  {readers.Unsupported, "the reader expected a request of another length"},
	wrongCommand: {readers.Unsupported, "the reader does not know the command, or got it damaged"},
	wrongValue:   {readers.OutOfRange, "the reader refused a value"},
}

// failure returns the meaning of a status, which starts the answer.
func failure(answer []byte) *readers.Error {
	if f, known := failures[answer[0]]; known {
		return f.code.Device(answer[0], f.message)
	}
	if answer[0] == tagRefused && len(answer) > 1 {
		return portable.TagError(tagRefused, answer[1])
	}
	return readers.DeviceError.Device(answer[0], "the reader gave a status that its manual does not list")
}

func encode(address, command byte, data []byte) []byte {
	f := append([]byte{byte(leastLength + len(data)), address, command}, data...)
	return binary.LittleEndian.AppendUint16(f, crc(f))
}

// decode takes apart a frame that split accepted. The data points into it.
func decode(f []byte) (address, command byte, data []byte) { return f[1], f[2], f[3 : len(f)-2] }

// split has only the CRC to go by, since a frame has no start byte.
func split(b []byte) (int, readers.FrameError) {
	switch size := 1 + int(b[0]); {
	case b[0] < leastLength:
		return 1, readers.Noise
	case len(b) >= len(keepAlive) && string(b[:len(keepAlive)]) == keepAlive:
		return len(keepAlive), ""
	case len(b) < size:
		return 0, ""
	case crc(b[:size]) != 0:
		return 1, readers.Noise
	default:
		return size, ""
	}
}

// crc is the reflected CRC-16 with the polynomial 0x8408, a byte at a time.
func crc(b []byte) uint16 {
	sum := uint16(0xFFFF)
	for _, c := range b {
		c ^= byte(sum)
		c ^= c << 4
		sum = sum>>8 ^ uint16(c)<<8 ^ uint16(c)<<3 ^ uint16(c>>4)
	}
	return sum
}

// layout is the model whose frames a reader has: the UHFReader18 or the UHFReader288.
type layout string

const layout18, layout288 layout = "18", "288"

func (l layout) other() layout {
	if l == layout18 {
		return layout288
	}
	return layout18
}

// isEmpty reports whether the data of an inventory's answer is too short for a tag. One model leaves a wrong count in it.
func isEmpty(data []byte) bool { return len(data) <= 2 }

// tags reports whether the data of an inventory's answer is exactly a list in this layout.
// It calls each, if that is not nil, with reads that point into the data.
//
//	18    count, and for each tag: length, EPC
//	288   antennas, count, and for each tag: length, EPC, signal
func (l layout) tags(data []byte, each func(event.Event)) bool {
	antennas := byte(0)
	if l == layout288 {
		antennas, data = data[0], data[1:]
	}
	count, data := data[0], data[1:]
	for range count {
		read, rest, ok := l.tag(antennas, data)
		if !ok {
			return false
		}
		if data = rest; each != nil {
			each(read)
		}
	}
	return len(data) == 0
}

func (l layout) tag(antennas byte, data []byte) (read event.Event, rest []byte, ok bool) {
	const hasTID, tidSize = 0x80, 12 // with Impinj's FastID
	if len(data) == 0 {
		return read, nil, false
	}
	length, signal, tid := int(data[0]), 0, 0
	if l == layout288 {
		if signal = 1; length&hasTID != 0 {
			length, tid = length&^hasTID, tidSize
		}
	}
	if data = data[1:]; length%2 != 0 || length < tid || len(data) < length+signal {
		return read, nil, false
	}
	read = newRead(data[:length-tid])
	if tid > 0 {
		read.Tag.TID = data[length-tid : length]
	}
	if signal > 0 {
		read.Signal.Raw = data[length:][:signal]
	}
	if antennas != 0 {
		read.Antenna = 1 + bits.TrailingZeros8(antennas)
	}
	return read, data[length+signal:], true
}

func newRead(id []byte) event.Event {
	return event.Event{Type: event.TagRead, Tag: event.Tag{ID: id, Technology: event.EPCGen2}}
}

// parsePushed tells the layouts apart by length. An 18 sends the EPC alone, and a 288 adds three bytes.
func parsePushed(data []byte) (event.Event, bool) {
	if len(data)%2 == 0 {
		return newRead(data), true
	}
	read, rest, ok := layout288.tag(data[0], data[1:])
	return read, ok && len(rest) == 0
}

func explain(toDevice bool, frame []byte) string {
	if string(frame) == keepAlive {
		return "keep-alive"
	}
	_, command, data := decode(frame)
	name := map[byte]string{
		unrecognised: "refusal", pushed: "pushed", setMode18: "set mode", setMode288: "set mode", getMode18: "get mode", getMode288: "get mode",
	}[command]
	if name == "" {
		name = portable.Names(commands, fmt.Sprintf("%02X", command))
	}
	text := strings.TrimSpace(fmt.Sprintf("%02X %s %X", command, name, data))
	describe := func(read event.Event) {
		if text += "; tag " + read.Tag.ID.String(); read.Signal.Raw != nil {
			text += fmt.Sprintf(", antenna %d, signal %s", read.Antenna, read.Signal.Raw)
		}
	}
	switch {
	case toDevice || len(data) == 0:
	case command == pushed && data[0] == success:
		if read, ok := parsePushed(data[1:]); ok {
			describe(read)
		}
	case command == inventory && carriesTags(data[0]):
		if l, ok := layout288.choose(data[1:]); ok {
			l.tags(data[1:], describe)
		}
	case command != pushed && data[0] != success:
		text += ": " + failure(data).Message
	}
	return text
}

func carriesTags(status byte) bool { return status >= roundDone && status <= memoryFull }

// choose returns the layout that uses up the data of an inventory's answer: this one, or else the other.
func (l layout) choose(data []byte) (_ layout, ok bool) {
	if isEmpty(data) {
		return l, false
	}
	if l.tags(data, nil) {
		return l, true
	}
	return l.other(), l.other().tags(data, nil)
}
