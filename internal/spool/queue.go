package spool

import (
	"iter"
	"slices"
	"sort"
	"sync"
)

const (
	maxChunk   = 64 << 10
	liveTail   = 256 << 10 // of written records stay in memory, so that Next need not read them back
	queueLimit = 8 << 20
)

// A queue holds the newest records, encoded as they are on disk.
type queue struct {
	chunks    []*chunk
	chunkSize int
	size      int    // the capacity of all chunks
	thinnedTo uint64 // below it, settled records may be left out
	spare     sync.Pool
}

// A chunk holds the records from first up to end. Its bytes never change once appended.
type chunk struct {
	first, end uint64
	data       []byte
	written    int  // bytes
	pinned     bool // the writer is using data

	sought   uint64 // by the last find
	foundPos int    // where that stopped
}

func (q *queue) lastWithRoom(size int) *chunk {
	if n := len(q.chunks); n > 0 && len(q.chunks[n-1].data)+size <= q.chunkSize {
		return q.chunks[n-1]
	}
	return nil
}

func (q *queue) fits(size int) bool {
	return q.size+max(size, q.chunkSize) <= queueLimit || q.lastWithRoom(size) != nil
}

func (q *queue) push(stream string, r record) {
	size := recordHeader + len(stream) + len(r.payload)
	c := q.lastWithRoom(size)
	if c == nil {
		if c, _ = q.spare.Get().(*chunk); c == nil || size > q.chunkSize {
			c = &chunk{data: make([]byte, 0, max(size, q.chunkSize))}
		}
		*c = chunk{first: r.n, data: c.data[:0]}
		q.chunks = append(q.chunks, c)
		q.size += cap(c.data)
	}
	c.data = appendRecord(c.data, stream, r)
	c.end = r.n + 1
}

// start returns the number of the oldest record, or next if there is none.
func (q *queue) start(next uint64) uint64 {
	if len(q.chunks) == 0 {
		return next
	}
	return q.chunks[0].first
}

// chunkFrom returns the chunk that holds record n, or the oldest if n has left the queue.
func (q *queue) chunkFrom(n uint64) *chunk {
	return q.chunks[sort.Search(len(q.chunks), func(i int) bool { return q.chunks[i].end > n })]
}

// find returns the first record numbered n or higher, of which there must be one. It is valid until the next release.
func (q *queue) find(n uint64) record {
	c := q.chunkFrom(n)
	if n < c.sought {
		c.foundPos = 0
	}
	for c.sought = n; ; c.foundPos += frameSize(c.data[c.foundPos:]) {
		if r := parseRecord(c.data[c.foundPos:]); r.n >= n {
			return r
		}
	}
}

// from yields the records numbered n or higher.
func (q *queue) from(n uint64) iter.Seq[record] {
	return func(yield func(record) bool) {
		for _, c := range q.chunks {
			for b := c.data; len(b) > 0 && c.end > n; b = b[frameSize(b):] {
				if r := parseRecord(b); r.n >= n && !yield(r) {
					return
				}
			}
		}
	}
}

// release frees whole chunks of records below n, until keep bytes or the newest chunk are left.
func (q *queue) release(n uint64, keep int) {
	i := 0
	for ; i < len(q.chunks)-1 && q.size > keep && q.chunks[i].end <= n; i++ {
		c := q.chunks[i]
		q.size -= cap(c.data)
		if !c.pinned && cap(c.data) == q.chunkSize {
			q.spare.Put(c)
		}
	}
	q.chunks = slices.Delete(q.chunks, 0, i)
}

func (q *queue) unwritten() (bytes int64) {
	for _, c := range q.chunks {
		bytes += int64(len(c.data) - c.written)
	}
	return bytes
}
