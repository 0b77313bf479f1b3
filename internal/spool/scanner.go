package spool

import (
	"errors"
	"io"
	"slices"
)

const (
	readAhead = 64 << 10
	pageSize  = 4 << 10
)

// A scanner reads the intact records of one file, and steps over whatever lies between them.
type scanner struct {
	name    string
	file    file
	size    int64 // nothing is read from here on
	pos     int64 // where the search for the next record starts
	end     int64 // of the last intact record
	current record
	sought  uint64 // by the last seek

	buf    []byte
	bufPos int64
}

func (sc *scanner) start(name string, f file, size int64) {
	sc.close()
	sc.name, sc.file, sc.size = name, f, size
	sc.pos, sc.end = fileHeader, fileHeader
}

func (sc *scanner) close() {
	if sc.file != nil {
		sc.file.Close()
	}
	*sc = scanner{buf: sc.buf[:0]}
}

// seek moves on to the first record numbered n or higher, which is valid until the next call.
func (sc *scanner) seek(n uint64) (record, bool) {
	sc.sought = n
	for sc.current.n < n {
		if !sc.advance() {
			return record{}, false
		}
	}
	return sc.current, true
}

func (sc *scanner) advance() bool {
	for ; ; sc.pos++ {
		header := sc.bytesAt(sc.pos, minFrame)
		if header == nil {
			return false
		}
		size := frameSize(header)
		if size == 0 {
			continue
		}
		if b := sc.bytesAt(sc.pos, size); b != nil && intact(b) {
			sc.current = parseRecord(b)
			sc.pos += int64(size)
			sc.end = sc.pos
			return true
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
		if !errors.Is(err, io.EOF) {
			bad = min(bad, pageSize-int((pos+int64(n))%pageSize))
		}
		clear(b[n : n+bad])
		b, pos = b[n+bad:], pos+int64(n+bad)
	}
}
