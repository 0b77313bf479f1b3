package baracoda

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/frames"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// explainer follows the requests too, since they say what the scanner's bytes are.
func explainer() func(bool, readers.Chunk) []string {
	var lines []string
	var answers *stream
	var memory *dump
	answers = newStream(func(f []byte) {
		if f[0]&^1 == rfid && memory.received() > 0 {
			kind := typeNamed(memory.cardType).CardType
			lines = append(lines, fmt.Sprintf("tag %s, %s, memory %X", memory.tag.ID, kind, memory.data))
			memory = nil
		}
		lines = append(lines, explain(answers, f))
	}, func(run []byte, damage readers.FrameError) {
		lines = append(lines, fmt.Sprintf("unframed (%s, or a raw capture) %q", damage, run))
	})
	requests := frames.Scanner{
		Split: splitRequest,
		Skip:  func(kind readers.FrameError) { lines = append(lines, "skipped: "+string(kind)) },
		Frame: func(f []byte) {
			lines = append(lines, explain(answers, f))
			if !isControl(f[0]) {
				answers.expect(f)
				memory = answers.dump
			}
		},
	}
	return func(toDevice bool, c readers.Chunk) []string {
		lines = nil
		if toDevice {
			requests.Feed(c.Data)
		} else if answers.feed(c.Data) {
			answers.pause()
		}
		return lines
	}
}

func splitRequest(b []byte) (int, readers.FrameError) {
	const longest = 1024 // what raw can send
	if len(b) < headerSize {
		return 0, ""
	}
	size := headerSize + int(binary.BigEndian.Uint16(b[1:]))
	if isControl(b[0]) {
		size = measureControl(b)
	}
	switch {
	case size == 0, size > headerSize+longest:
		return 1, readers.Noise
	case size > len(b):
		return 0, ""
	}
	return size, ""
}

var controlNames = map[byte]string{legacy: "legacy", ack: "ACK", nack: "NACK", syn: "SYN"}

func explain(s *stream, f []byte) string {
	if isControl(f[0]) {
		return fmt.Sprintf("%02X %s %d", f[0], controlNames[f[0]], f[2])
	}
	sequence, payload := s.unpack(f)
	c, number := f[0]&^1, ""
	if c != f[0] {
		number = fmt.Sprintf(" #%d", sequence)
	}
	name := code(c).String()
	switch {
	case c == barcodeCapture:
		return fmt.Sprintf("%02X%s barcode %q", f[0], number, payload)
	case c == tagCapture:
		return fmt.Sprintf("%02X%s tag %q", f[0], number, payload)
	case (c == bluetooth || c == batch || c == rfid) && len(payload) > 0:
		name, payload = (code(c)<<8 | code(payload[0])).String(), payload[1:]
	case code(c) == opDecoder && len(payload) > 1 && 'A' <= payload[1] && payload[1] <= 'D':
		name += "-" + string(payload[1:2])
	case code(c) == opDecoder:
		return fmt.Sprintf("%s%s decoder %X", name, number, payload)
	}
	return strings.TrimSpace(fmt.Sprintf("%s%s %s %X", name, number, portable.Names(commands, name), payload))
}
