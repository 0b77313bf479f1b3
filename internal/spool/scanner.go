package spool

import (
	"errors"
	"io"
	"maps"
	"slices"
)

const (
	readAhead = 64 << 10
	pageSize  = 4 << 10
)

// A scanner reads the intact records of one file, and steps over whatever lies between them.
type scanner struct {
	file    file
	size    int64 // nothing is read from here on
	pos     int64 // where the search for the next frame starts
	end     int64 // of the last intact frame
	current record

	block      *blockReader // nil until a block is met
	v1Stamps   stamps
	sawV1      bool
	unreadable bool // the disk failed to give some page

	buf    []byte
	bufPos int64
}

func (sc *scanner) start(f file, size int64, v1Stamps stamps) {
	sc.close()
	sc.file, sc.size = f, size
	sc.pos, sc.end = fileHeader, fileHeader
	sc.v1Stamps = stamps{}
	maps.Copy(sc.v1Stamps, v1Stamps)
}

// measure takes in what has been written since the file was opened.
func (sc *scanner) measure() {
	if info, err := sc.file.Stat(); err == nil {
		sc.size = info.Size()
	}
}

func (sc *scanner) close() {
	if sc.file != nil {
		sc.file.Close()
	}
	*sc = scanner{buf: sc.buf[:0]}
}

// seek moves on to the first record numbered n or higher, which is valid until the next call.
func (sc *scanner) seek(n uint64) (record, bool) {
	for sc.current.n < n {
		if !sc.advance(n) {
			return record{}, false
		}
	}
	return sc.current, true
}

// advance moves on to the next record. It passes over the blocks that end below the wanted number.
func (sc *scanner) advance(wanted uint64) bool {
	for {
		if sc.block != nil {
			if r, ok := sc.block.next(); ok {
				sc.current = r
				return true
			}
		}
		switch frame := sc.nextFrame(); {
		case frame == nil:
			return false
		case frame[0] != blockMarker:
			sc.current = parseRecord(frame)
			if frame[0] == v1Marker {
				sc.current.stamp, sc.sawV1 = sc.v1Stamps.next(string(sc.current.stream), sc.current.at), true
			}
			return true
		case blockLast(frame) >= wanted:
			if sc.block == nil {
				sc.block = new(blockReader)
			}
			sc.block.open(frame)
		}
	}
}

// nextFrame returns the next intact frame, or nil at the end of the file.
func (sc *scanner) nextFrame() []byte {
	for ; ; sc.pos++ {
		header := sc.bytesAt(sc.pos, minFrame)
		if header == nil {
			return nil
		}
		size := frameSize(header)
		if size == 0 {
			continue
		}
		if frame := sc.bytesAt(sc.pos, size); frame != nil && intact(frame) {
			sc.pos += int64(size)
			sc.end = sc.pos
			return frame
		}
	}
}

// bytesAt returns n bytes at pos, or nil if the file ends before them. pos never moves back.
func (sc *scanner) bytesAt(pos int64, n int) []byte {
	if pos+int64(n) > sc.size {
		return nil
	}
	if pos+int64(n) > sc.bufPos+int64(len(sc.buf)) {
		want := int(min(int64(max(n, readAhead)), sc.size-pos))
		sc.buf, sc.bufPos = slices.Grow(sc.buf[:0], want)[:want], pos
		sc.fill(sc.buf, pos)
	}
	return sc.buf[pos-sc.bufPos:][:n]
}

// fill reads zeros for a page that is unreadable or missing, so that it is damage like any other.
func (sc *scanner) fill(b []byte, pos int64) {
	for len(b) > 0 {
		n, err := sc.file.ReadAt(b, pos)
		bad := len(b) - n
		if err != nil && !errors.Is(err, io.EOF) {
			sc.unreadable = true
			bad = min(bad, pageSize-int((pos+int64(n))%pageSize))
		}
		clear(b[n : n+bad])
		b, pos = b[n+bad:], pos+int64(n+bad)
	}
}
