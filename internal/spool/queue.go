package spool

import (
	"iter"
	"maps"
	"slices"
	"sort"
	"sync"
	"sync/atomic"
)

const (
	maxChunk   = 64 << 10  // a larger record has a chunk to itself
	liveTail   = 256 << 10 // of written records stay in memory, so that a reader need not read them back
	queueLimit = 8 << 20   // beyond it, the newest event is dropped
)

// A queue numbers the records, and holds the newest, encoded as they are on disk. It has every waiting
// record from its oldest on, and always the very newest record.
type queue struct {
	chunkSize     int
	unsyncedDrops *atomic.Uint64

	mu sync.Mutex
	position
	chunks  []chunk
	size    int // the capacity of all chunks
	stamps  stamps
	waiters []waiter // oldest first
	closed  bool
}

// A position has synced <= written <= next.
type position struct {
	synced  uint64 // the first record that is not fsynced
	written uint64 // the first that is not written
	next    uint64 // the next to be appended
}

// A chunk holds records from first up to end. Its bytes never change, so they can be read without the lock.
type chunk struct {
	first, end uint64
	data       []byte
	starts     []uint16 // where each record starts
}

// add numbers a record, and stamps it unless it has a stamp. It returns the queue's size.
func (q *queue) add(stream string, r record) (size int, newChunk, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	size = recordHeader + len(stream) + len(r.payload)
	newChunk = !q.hasRoom(size)
	if newChunk && q.size+max(size, q.chunkSize) > queueLimit {
		return q.size, false, false
	}
	if r.n = q.next; r.stamp == 0 {
		r.stamp = q.stamps.next(stream, r.at)
	}
	q.push(stream, r)
	q.next++
	return q.size, newChunk, true
}

func (q *queue) hasRoom(size int) bool {
	return len(q.chunks) > 0 && len(q.chunks[len(q.chunks)-1].data)+size <= q.chunkSize
}

func (q *queue) push(stream string, r record) {
	if size := recordHeader + len(stream) + len(r.payload); !q.hasRoom(size) {
		q.chunks = append(q.chunks, chunk{first: r.n, data: make([]byte, 0, max(size, q.chunkSize))})
		q.size += max(size, q.chunkSize)
	}
	c := &q.chunks[len(q.chunks)-1]
	c.starts = append(c.starts, uint16(len(c.data)))
	c.data, c.end = appendRecord(c.data, stream, r), r.n+1
}

func (q *queue) positions() position {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.position
}

// from returns the queue's records numbered n or higher, as far as one chunk goes. If there are none, first is next.
func (q *queue) from(n uint64) chunk {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.cut(n)
}

func (q *queue) cut(n uint64) chunk {
	i := sort.Search(len(q.chunks), func(i int) bool { return q.chunks[i].end > n })
	if i == len(q.chunks) {
		return chunk{first: q.next, end: q.next}
	}
	c := q.chunks[i]
	i = sort.Search(len(c.starts), func(i int) bool { return recordNumber(c.data[c.starts[i]:]) >= n })
	data := c.data[c.starts[i]:]
	return chunk{first: recordNumber(data), end: c.end, data: data}
}

func (q *queue) unwritten() (chunks []chunk) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for c := q.cut(q.written); len(c.data) > 0; c = q.cut(c.end) {
		chunks = append(chunks, c)
	}
	return chunks
}

func (q *queue) unwrittenBytes() (size int64) {
	for _, c := range q.unwritten() {
		size += int64(len(c.data))
	}
	return size
}

func recordsOf(chunks []chunk) iter.Seq[record] {
	return func(yield func(record) bool) {
		for _, c := range chunks {
			for b := c.data; len(b) > 0; b = b[frameSize(b):] {
				if !yield(parseRecord(b)) {
					return
				}
			}
		}
	}
}

// writtenBelow reports whether someone waits for an fsync.
func (q *queue) writtenBelow(n uint64) (awaited bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.written = n
	q.release(n)
	return len(q.waiters) > 0
}

// release frees whole chunks of records below n, down to liveTail.
func (q *queue) release(n uint64) {
	i := 0
	for ; i < len(q.chunks)-1 && q.size > liveTail && q.chunks[i].end <= n; i++ {
		q.size -= cap(q.chunks[i].data)
	}
	q.chunks = slices.Delete(q.chunks, 0, i)
}

// thin frees the settled records that lie behind a waiting one, while the disk is out. Without it,
// one stream that is never acknowledged would fill the queue, and so stop them all.
func (q *queue) thin(c cursor) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.size < queueLimit/4 || c.Extra >= int64(c.Passed-c.First) {
		return
	}
	old := q.chunks
	q.chunks, q.size = nil, 0
	for r := range recordsOf(old) {
		if !c.hasPassed(r) || r.n == q.next-1 {
			q.push(string(r.stream), r)
		}
	}
}

func (q *queue) stamp(stream string, at int64) int64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.stamps.next(stream, at)
}

// cursor returns the queue's share of the cursor.
func (q *queue) cursor() cursor {
	q.mu.Lock()
	defer q.mu.Unlock()
	return cursor{End: q.synced, Stamps: maps.Clone(q.stamps), Closed: q.closed}
}
