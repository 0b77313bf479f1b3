package bluebox

import (
	"encoding/binary"
	"fmt"

	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// encode returns a request. J1939 pads it.
func encode(c code, payload []byte) []byte {
	message := binary.LittleEndian.AppendUint16(make([]byte, 0, 3+len(payload)), uint16(1+len(payload)))
	return append(append(message, byte(c)), payload...)
}

// unwrap returns a message without its length and padding, or why it has no content.
func unwrap(c readers.Chunk) ([]byte, readers.FrameError) {
	if c.Damaged {
		return nil, readers.Truncated
	}
	if len(c.Data) < 2 {
		return nil, readers.Malformed
	}
	n := int(binary.LittleEndian.Uint16(c.Data))
	if n == 0 || n > len(c.Data)-2 {
		return nil, readers.Malformed
	}
	return c.Data[2:][:n], ""
}

// The status that follows the code in every answer.
const (
	success = 0x00
	noTag   = 0x01
	failure = 0x02
	nak     = 0x15
)

// afterStatus returns what follows the status of an answer to c.
func afterStatus(c code, answer []byte) ([]byte, error) {
	if len(answer) == 0 {
		return nil, readers.DeviceError.Errorf("the reader's answer to command %s has no status", c)
	}
	switch s := answer[0]; {
	case s == success:
		return answer[1:], nil
	case s == noTag:
		return nil, readers.TagNotFound.Device(s, "the reader found no such tag")
	case s == failure && c == writeFirmware:
		return nil, readers.DeviceError.Device(s, "the reader found the firmware image not valid")
	case s == failure:
		return nil, readers.DeviceError.Device(s, "the tag refused or left: check the password, its locks and the size of its memory")
	case s == nak && (c == readClock || c == writeClock):
		return nil, readers.Unsupported.Device(s, "the reader refused: only the RTC models have a clock")
	case s == nak:
		return nil, readers.DeviceError.Device(s,
			fmt.Sprintf("the reader refused command %s: check the values, and that its model and mode have it", c))
	default:
		return nil, readers.DeviceError.Device(s, "the reader gave a status that its manual does not list")
	}
}

// refused reports whether the reader itself said no, and so did nothing.
func refused(err error) bool { return err != nil && readers.AsError(err).DeviceCode != nil }

func explain(toDevice bool, c readers.Chunk) []string {
	body, skip := unwrap(c)
	switch {
	case skip != "":
		return []string{"skipped: " + string(skip)}
	case c.Broadcast:
		return []string{"spontaneous" + explainReport(body)}
	}
	asked, rest := code(body[0]), body[1:]
	line := asked.String() + " " + portable.Names(commands, asked.String())
	if !toDevice {
		payload, err := afterStatus(asked, rest)
		switch ofTags := asked == readBuffer || asked == readQueue || asked == inventory; {
		case ofTags && endsList(rest):
			return []string{line + ": no more tags"}
		case err != nil:
			return []string{line + ": " + err.Error()}
		case ofTags:
			return []string{line + ":" + explainReport(payload)}
		}
		line, rest = line+": ok", payload
	}
	if len(rest) > 0 {
		line += fmt.Sprintf(" %X", rest)
	}
	return []string{line}
}

func explainReport(report []byte) string {
	switch tag, tail, ok := splitReport(report); {
	case !ok:
		return fmt.Sprintf(" no valid tag code in %X", report)
	case len(tail) > 0:
		return fmt.Sprintf(" tag %s, PC %s, fields %X", tag.ID, tag.PC, tail)
	default:
		return fmt.Sprintf(" tag %s, PC %s", tag.ID, tag.PC)
	}
}
