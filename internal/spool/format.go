package spool

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"time"
)

// A segment or cursor starts with the magic, the version in 4 bytes, and the checksum of those 12. Frames follow,
// each of which is a record or a block. Numbers are little-endian, and checksums are CRC-32C. A record is:
//
//	offset  bytes
//	     0      1  recordMarker
//	     1      4  the checksum of the bytes from offset 5 on, with the marker's value as the previous checksum
//	     5      4  the size of the whole frame
//	     9      2  the size of the stream's name
//	    11      8  the record's number
//	    19      8  the wall clock, in Unix nanoseconds
//	    27      8  the running time, in nanoseconds
//	    35      8  the stamp
//	    43         the stream's name, and then the payload
//
// After damage, the next marker that starts a frame with a right checksum is where to go on. The records'
// numbers then tell how many were lost.
const (
	version    = 2
	magic      = "RFIDSPOL"
	fileHeader = 16 // magic, version, checksum

	recordMarker  = 0xF6
	recordHeader  = 43
	maxRecord     = 1 << 20
	minFrame      = blockHeader
	maxFrame      = maxRecord + recordHeader - v1RecordHeader // the largest version 1 record, written anew
	maxStreamName = 1<<16 - 1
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
	n               uint64
	at              int64         // wall clock, in Unix nanoseconds
	clock           time.Duration // running clock
	stamp           int64
	stream, payload []byte
}

// size is that of the record as a frame of its own.
func (r record) size() int { return recordHeader + len(r.stream) + len(r.payload) }

// appendRecord takes the stream as a string, in place of r.stream, to spare Append a conversion.
func appendRecord(b []byte, stream string, r record) []byte {
	start := len(b)
	b = append(b, recordMarker, 0, 0, 0, 0, 0, 0, 0, 0)
	b = le.AppendUint16(b, uint16(len(stream)))
	b = le.AppendUint64(b, r.n)
	b = le.AppendUint64(b, uint64(r.at))
	b = le.AppendUint64(b, uint64(r.clock))
	b = le.AppendUint64(b, uint64(r.stamp))
	b = append(append(b, stream...), r.payload...)
	sealFrame(b[start:])
	return b
}

// sealFrame fills in a frame's size and checksum.
func sealFrame(frame []byte) {
	le.PutUint32(frame[5:], uint32(len(frame)))
	le.PutUint32(frame[1:], frameChecksum(frame))
}

// frameChecksum starts from the marker, so that damage cannot turn one kind of frame into another.
func frameChecksum(frame []byte) uint32 {
	if frame[0] == v1Marker {
		return checksum(frame[5:])
	}
	return crc32.Update(uint32(frame[0]), castagnoli, frame[5:])
}

func intact(frame []byte) bool { return le.Uint32(frame[1:]) == frameChecksum(frame) }

// frameSize returns the size that the first minFrame bytes of a frame claim, or 0 if they cannot start one.
func frameSize(b []byte) int {
	var least uint32
	switch b[0] {
	case recordMarker:
		least = recordHeader + uint32(le.Uint16(b[9:]))
	case blockMarker:
		least = blockHeader
	case v1Marker:
		least = v1RecordHeader + uint32(le.Uint16(b[9:]))
	default:
		return 0
	}
	if size := le.Uint32(b[5:]); least <= size && size <= maxFrame {
		return int(size)
	}
	return 0
}

func recordNumber(frame []byte) uint64 { return le.Uint64(frame[11:]) }

// parseRecord reads the intact record, of either version, at the start of b.
func parseRecord(b []byte) record {
	r := record{n: recordNumber(b), at: int64(le.Uint64(b[19:])), clock: time.Duration(le.Uint64(b[27:]))}
	frame, nameSize := b[:frameSize(b)], int(le.Uint16(b[9:]))
	if frame[0] == v1Marker {
		body := frame[v1RecordHeader:]
		r.stream, r.payload = streamOfTopic(body[:nameSize]), body[nameSize:]
		return r
	}
	body := frame[recordHeader:]
	r.stamp, r.stream, r.payload = int64(le.Uint64(b[35:])), body[:nameSize], body[nameSize:]
	return r
}
