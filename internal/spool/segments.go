package spool

import (
	"fmt"
	"slices"
	"sort"
	"sync"
	"time"
)

const (
	// Before compression, a segment takes a sixteenth of MaxSize, within these bounds.
	minSegment, maxSegment = 4 << 10, 4 << 20
	// filesPerSegment bounds the number of files, which can be tiny while a quiet stream waits.
	filesPerSegment = 256
)

// segments lists a store's files in order. Their ranges do not overlap, and only the last can grow.
// Together they stay one segment under maxSize, which leaves room for the draft of a compressed one.
type segments struct {
	maxSize, segmentSize int64

	mu    sync.Mutex
	list  []segment
	bytes int64
}

// A segment is a file of records from first up to end.
type segment struct {
	first, end uint64
	size       int64
	growing    bool   // the writer has it open
	v1Stamps   stamps // as they were before it, if it has version 1 records

	compressed bool
	final      bool      // it is not to be written anew
	due        time.Time // when it is to be; zero until there is a need
}

func segmentName(first uint64) string { return fmt.Sprintf("%016d.seg", first) }

func (seg segment) name() string { return segmentName(seg.first) }

func (t *segments) size() int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.bytes
}

func (t *segments) search(n uint64) int {
	return sort.Search(len(t.list), func(i int) bool { return t.list[i].end > n })
}

// from returns the first segment that ends after record n.
func (t *segments) from(n uint64) (segment, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if i := t.search(n); i < len(t.list) {
		return t.list[i], true
	}
	return segment{}, false
}

func (t *segments) where(wanted func(segment) bool) (found []segment) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, seg := range t.list {
		if wanted(seg) {
			found = append(found, seg)
		}
	}
	return found
}

func (t *segments) add(seg segment) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.list, t.bytes = append(t.list, seg), t.bytes+seg.size
}

// change edits the segment that starts at first, if it is still there. A size of 0 takes it off the list.
func (t *segments) change(first uint64, edit func(*segment)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if i := t.search(first); i < len(t.list) && t.list[i].first == first {
		t.bytes -= t.list[i].size
		edit(&t.list[i])
		if t.bytes += t.list[i].size; t.list[i].size == 0 {
			t.list = slices.Delete(t.list, i, i+1)
		}
	}
}

// oldestToKeep returns the record before which segments must go to make room for more bytes, or 0 if none must.
func (t *segments) oldestToKeep(more int64) (n uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	excess := t.bytes + fileHeader + more - t.maxSize
	// A full spool of version 1 is about to shrink, and must not lose a segment before it has.
	if !slices.ContainsFunc(t.list, func(seg segment) bool { return seg.v1Stamps != nil }) {
		excess += t.segmentSize
	}
	tooMany := int64(len(t.list)) - filesPerSegment*max(t.maxSize/t.segmentSize, 1)
	for i, seg := range t.list {
		if excess <= 0 && int64(i) >= tooMany || seg.growing {
			break
		}
		excess, n = excess-seg.size, seg.end
	}
	return n
}
