package spool

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"time"
)

const (
	version    = 1
	magic      = "RFIDSPOL"
	fileHeader = 16 // magic, version, checksum

	marker       = 0xF5 // starts a record, and never occurs in UTF-8
	recordHeader = 35
	maxRecord    = 1 << 20
	maxTopic     = 1<<16 - 1
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	errNewer   = errors.New("a newer rfid-agent wrote it (upgrade, or move the folder away)")
)

func checksum(b []byte) uint32 { return crc32.Checksum(b, castagnoli) }

func newFileHeader(v uint32) []byte {
	b := le.AppendUint32([]byte(magic), v)
	return le.AppendUint32(b, checksum(b))
}

// checkVersion lets a damaged header pass: the records behind it have their own checksums.
func checkVersion(header []byte) error {
	if len(header) < fileHeader || le.Uint32(header[12:]) != checksum(header[:12]) {
		return nil
	}
	if v := le.Uint32(header[8:]); v > version {
		return fmt.Errorf("format version %d: %w", v, errNewer)
	}
	return nil
}

// A record is one stored event. Its slices point into the bytes that it was parsed from.
type record struct {
	n              uint64
	at             int64         // wall clock, in Unix nanoseconds
	clock          time.Duration // running clock
	topic, payload []byte
}

// appendRecord takes the topic as a string, in place of r.topic, to spare Append a conversion.
func appendRecord(b []byte, topic string, r record) []byte {
	start := len(b)
	b = append(b, marker, 0, 0, 0, 0)
	b = le.AppendUint32(b, uint32(recordHeader+len(topic)+len(r.payload)))
	b = le.AppendUint16(b, uint16(len(topic)))
	b = le.AppendUint64(b, r.n)
	b = le.AppendUint64(b, uint64(r.at))
	b = le.AppendUint64(b, uint64(r.clock))
	b = append(append(b, topic...), r.payload...)
	le.PutUint32(b[start+1:], checksum(b[start+5:]))
	return b
}

// recordSize returns the size that a record header claims, or 0 if it cannot be a header.
func recordSize(header []byte) int {
	size := le.Uint32(header[5:])
	if header[0] != marker || size > maxRecord || size < recordHeader+uint32(le.Uint16(header[9:])) {
		return 0
	}
	return int(size)
}

func intact(b []byte) bool { return le.Uint32(b[1:]) == checksum(b[5:]) }

// parseRecord reads the intact record at the start of b.
func parseRecord(b []byte) record {
	body, topicSize := b[recordHeader:recordSize(b)], le.Uint16(b[9:])
	return record{
		n:     le.Uint64(b[11:]),
		at:    int64(le.Uint64(b[19:])),
		clock: time.Duration(le.Uint64(b[27:])),
		topic: body[:topicSize], payload: body[topicSize:],
	}
}
