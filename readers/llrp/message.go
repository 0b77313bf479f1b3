package llrp

import (
	"encoding/binary"
	"fmt"

	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

const (
	headerSize  = 10
	version     = 1 << 10 // LLRP 1.0.1, in a message's first two bytes
	typeMask    = version - 1
	maxMessage  = 8 << 20  // bytes: about 150,000 tags
	keptBuffer  = 64 << 10 // a larger buffer is released after its message
	paramHeader = 4
)

// message is one message. Its body may point into a receive buffer.
type message struct {
	kind messageType
	id   uint32
	body []byte
}

func encode(kind messageType, id uint32, fields ...any) []byte {
	return frame(version|uint16(kind), id, wire.Marshal(fields...))
}

func frame(versionAndType uint16, id uint32, body []byte) []byte {
	return wire.Marshal(versionAndType, uint32(headerSize+len(body)), id, body)
}

// param encodes a parameter from its fields, and then the parameters inside it.
func param(kind paramType, fields ...any) []byte {
	body := wire.Marshal(fields...)
	return wire.Marshal(kind, uint16(paramHeader+len(body)), body)
}

func customParam(vendor, subtype uint32, fields ...any) []byte {
	return param(pCustom, vendor, subtype, wire.Marshal(fields...))
}

// flag encodes a boolean that is followed by seven reserved bits.
func flag(on bool) uint8 {
	if on {
		return 0x80
	}
	return 0
}

func bitVector(b []byte) []byte  { return wire.Marshal(uint16(8*len(b)), b) }
func wordVector(b []byte) []byte { return wire.Marshal(uint16(len(b)/2), b) }

// stream cuts bytes into messages. Its memory grows with the bytes that have arrived,
// never with the length that a header claims.
type stream struct {
	rest []byte // of an unfinished message
}

// feed calls each for every message that data completes. LLRP has no mark to find the next
// message by, so nothing that follows an error can be trusted.
func (s *stream) feed(data []byte, each func(message)) error {
	resumed := len(s.rest) > 0
	if resumed {
		s.rest = append(s.rest, data...)
		data = s.rest
	}
	for len(data) >= headerSize {
		size, err := messageSize(data)
		if err != nil {
			s.rest = nil
			return err
		}
		if size > len(data) {
			break
		}
		each(parseMessage(data[:size]))
		data = data[size:]
	}
	if resumed && len(data) == len(s.rest) {
		return nil // no message was completed, so there is nothing to move
	}
	if cap(s.rest) > keptBuffer {
		s.rest = nil
	}
	s.rest = append(s.rest[:0], data...)
	return nil
}

// unfinished returns as much as has arrived of the next message, if that includes its header.
func (s *stream) unfinished() (message, bool) {
	if len(s.rest) < headerSize {
		return message{}, false
	}
	return parseMessage(s.rest), true
}

func messageSize(header []byte) (int, error) {
	first, size := binary.BigEndian.Uint16(header), binary.BigEndian.Uint32(header[2:])
	switch {
	// A reader that refuses a message's version answers in that version.
	case first&^typeMask != version && (messageType(first&typeMask) != errorMessage || first>>13 != 0), size < headerSize:
		return 0, fmt.Errorf("% X is not the start of an LLRP 1.0.1 message", header[:6])
	case size > maxMessage:
		return 0, fmt.Errorf("a message of %d bytes was announced, and the limit is %d", size, maxMessage)
	}
	return int(size), nil
}

func parseMessage(b []byte) message {
	return message{messageType(binary.BigEndian.Uint16(b) & typeMask), binary.BigEndian.Uint32(b[6:]), b[headerSize:]}
}
