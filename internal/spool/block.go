package spool

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"io"
	"slices"
	"time"
)

// A block is a frame of compressed records. It is the unit that damage can destroy.
//
//	offset  bytes
//	     0      9  blockMarker, and then a checksum and a size as in a record
//	     9      4  the size of the numbers, once expanded
//	    13      8  the number of its last record
//	    21         a DEFLATE stream of the numbers, and then the text
//
// The numbers are each record's six differences, as zigzag varints; the record before the first is all zeros.
// The text is each record's stream name and payload. A record too large for a block stays a frame of its own.
const (
	blockMarker = 0xF7
	blockHeader = 21
	// The limits of a block's records, counted at their size outside a block.
	maxBlockRecords = 256
	maxBlockBytes   = 128 << 10
)

// blockLast returns the number of a block's last record, so that a search need not expand it.
func blockLast(frame []byte) uint64 { return le.Uint64(frame[13:]) }

// A blockWriter gathers records into a block. The numbers go apart from the text, since both then
// compress better.
type blockWriter struct {
	count, size   int
	last          record
	numbers, text []byte
	frame         bytes.Buffer
	deflate       *flate.Writer
}

func (w *blockWriter) fits(r record) bool {
	return w.count < maxBlockRecords && w.size+r.size() <= maxBlockBytes
}

func (w *blockWriter) add(r record) {
	for _, v := range differences(w.last, r) {
		w.numbers = binary.AppendVarint(w.numbers, v)
	}
	w.text = append(append(w.text, r.stream...), r.payload...)
	w.count, w.size, w.last = w.count+1, w.size+r.size(), r
}

// differences gives a record's numbers by how much they differ from what the record before suggests.
func differences(before, r record) [6]int64 {
	elapsed := r.at - before.at
	return [...]int64{
		int64(r.n - before.n), elapsed, int64(r.clock-before.clock) - elapsed, r.stamp - r.at/1e6,
		int64(len(r.stream)), int64(len(r.payload)),
	}
}

// finish returns the block, which is valid until the next call, and starts a new one.
// Its writes go to memory, and so cannot fail.
func (w *blockWriter) finish() []byte {
	if w.count == 0 {
		return nil
	}
	w.frame.Reset()
	header := append(w.frame.AvailableBuffer(), blockMarker, 0, 0, 0, 0, 0, 0, 0, 0)
	w.frame.Write(le.AppendUint64(le.AppendUint32(header, uint32(len(w.numbers))), w.last.n))
	if w.deflate == nil {
		w.deflate, _ = flate.NewWriter(&w.frame, flate.DefaultCompression)
	} else {
		w.deflate.Reset(&w.frame)
	}
	_, _ = w.deflate.Write(w.numbers)
	_ = w.deflate.Flush() // so that the text gets a code table of its own
	_, _ = w.deflate.Write(w.text)
	_ = w.deflate.Close()
	sealFrame(w.frame.Bytes())
	w.count, w.size, w.last, w.numbers, w.text = 0, 0, record{}, w.numbers[:0], w.text[:0]
	return w.frame.Bytes()
}

// A blockReader yields the records of one block. They are valid until the next open.
type blockReader struct {
	last          record
	numbers, text []byte // what is left of buf
	buf           bytes.Buffer
	source        bytes.Reader
	inflate       io.ReadCloser
}

// open expands an intact block. One that makes no sense yields no records.
func (b *blockReader) open(frame []byte) {
	b.last, b.numbers, b.text = record{}, nil, nil
	b.source.Reset(frame[blockHeader:])
	if b.inflate == nil {
		b.inflate = flate.NewReader(&b.source)
	} else if b.inflate.(flate.Resetter).Reset(&b.source, nil) != nil {
		return
	}
	b.buf.Reset()
	_, err := b.buf.ReadFrom(io.LimitReader(b.inflate, 2*maxBlockBytes))
	if split := le.Uint32(frame[9:]); err == nil && split <= uint32(b.buf.Len()) {
		b.numbers, b.text = b.buf.Bytes()[:split], b.buf.Bytes()[split:]
	}
}

func (b *blockReader) next() (r record, ok bool) {
	var v [6]int64
	for i := range v {
		var size int
		if v[i], size = binary.Varint(b.numbers); size <= 0 {
			return record{}, false
		}
		b.numbers = b.numbers[size:]
	}
	step, elapsed, drift, ahead, streamSize, payloadSize := v[0], v[1], v[2], v[3], v[4], v[5]
	if step <= 0 || streamSize < 0 || payloadSize < 0 || payloadSize > int64(len(b.text))-streamSize {
		b.numbers = nil
		return record{}, false
	}
	r = record{n: b.last.n + uint64(step), at: b.last.at + elapsed, clock: b.last.clock + time.Duration(elapsed+drift)}
	r.stamp = r.at/1e6 + ahead
	r.stream, b.text = slices.Clip(b.text[:streamSize]), b.text[streamSize:]
	r.payload, b.text = slices.Clip(b.text[:payloadSize]), b.text[payloadSize:]
	b.last = r
	return r, true
}
