package spool

import (
	"iter"
	"slices"
	"sync"

	"github.com/rfid-agent/rfid-agent/internal/output"
)

// A ledger knows which records wait, and which were lost. Its size depends on the number of streams, and
// not on the backlog.
//
// floor <= passed <= the queue's next. The records below floor are settled. Those from passed on wait, and no
// walk has come to them. In between, each stream has one range in which its records wait.
type ledger struct {
	queue  *queue
	chores chores
	ready  signal

	mu      sync.Mutex
	floor   uint64
	passed  uint64
	given   uint64 // no Reader has given a record from here on
	extra   int64  // how many more records wait than there are from passed on
	streams map[output.Stream]*stream
	account
}

// A stream is how far the delivery of one output.Stream has come.
type stream struct {
	name      output.Stream
	from, end uint64  // below passed, its records wait if they are in this range
	settled   int64   // how many of its records this store has settled
	pending   int64   // how many wait in the range
	uncounted bool    // it is from the cursor, which tells neither pending nor the true end
	doubts    []doubt // oldest first
}

func (l *ledger) resume(c cursor) {
	l.floor = max(c.First, 1)
	l.passed, l.extra = max(c.Passed, l.floor), c.Extra
	l.streams = map[output.Stream]*stream{}
	for name, from := range c.Streams {
		l.streams[name] = &stream{name: name, from: from, end: l.passed, uncounted: from < l.passed}
	}
	l.takeOver(c, Stats{})
}

func (l *ledger) stream(name []byte) *stream {
	st := l.streams[output.Stream(name)]
	if st == nil {
		st = &stream{name: output.Stream(name)}
		l.streams[st.name] = st
	}
	return st
}

func (l *ledger) waits(st *stream, n uint64) bool {
	return n >= max(l.floor, st.from) && (n < st.end || n >= l.passed)
}

func (l *ledger) lags(st *stream) bool { return max(l.floor, st.from) < st.end }

// oldest returns a number below which no record of the selected streams waits.
func (l *ledger) oldest(of selection) uint64 {
	n := l.passed
	for _, st := range l.streams {
		if l.lags(st) && of.has(st.name) {
			n = min(n, st.from)
		}
	}
	return max(n, l.floor)
}

// first returns a number below which no record waits.
func (l *ledger) first() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.floor = l.oldest(selection{})
	return l.floor
}

// begin puts a new walk at the oldest record that may wait for it.
func (l *ledger) begin(w *walk) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.skipTo(w, l.oldest(w.selection))
}

// skipTo moves a walk over settled records. A Reader will not give the dropped ones among them.
func (l *ledger) skipTo(w *walk, n uint64) {
	if w.forReader && w.pos < n {
		l.confirmDoubts(w.selection, w.pos)
	}
	w.pos = max(w.pos, n)
}

// visit moves a walk over the next record, or only up to it if it is not present. If the record waits and is
// for this walk, visit returns its stream, and which of that stream's records it is, counting from 1.
func (l *ledger) visit(w *walk, r record, present bool) (st *stream, count int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.skipTo(w, l.floor)
	if only := l.streams[w.only]; w.only != "" && (only == nil || w.pos >= only.end) {
		l.skipTo(w, l.passed)
	}
	if r.n < w.pos {
		return nil, 0
	}
	if w.recounted = w.recounted && min(r.n, l.passed) == w.pos; r.n >= l.passed && !w.recounted {
		l.recount(w)
	}
	if r.n > l.passed { // damage is counted as passed moves over it, so never twice
		l.queue.lost(l.passed, r.n)
		l.lose(corrupt, loss{int64(r.n - l.passed), w.lastAt, r.at})
		l.passed = r.n
	}
	if w.dropping { // it goes on only when all behind it is settled
		l.floor = r.n
	}
	if w.pos = r.n; !present {
		return nil, 0
	}
	w.pos, w.lastAt = r.n+1, r.at
	st = l.stream(r.stream)
	if r.n == l.passed {
		l.pass(st)
	}
	if !l.waits(st, r.n) || !w.has(st.name) {
		return nil, 0
	}
	if count = l.countBefore(w, st) + 1; count == st.settled+1 {
		st.from = r.n // so that the next walk starts right here
	}
	w.last[st] = Seq{n: r.n, count: count}
	if w.forReader {
		l.given = max(l.given, w.pos)
	}
	return st, count
}

// pass moves passed over a record of st. Only a cursor of an earlier release can have settled it already.
func (l *ledger) pass(st *stream) {
	if n := l.passed; n >= st.from {
		if !l.lags(st) {
			st.from = n
		}
		st.end = n + 1
		st.pending++
	}
	l.passed++
	l.extra++
}

// countBefore returns how many records of st lie before a walk, settled or not.
func (l *ledger) countBefore(w *walk, st *stream) int64 {
	if last := w.last[st]; l.waits(st, last.n) {
		return last.count
	}
	return st.settled
}

// recount is for a walk that has come up to passed for the first time, or after a hole, and so has seen all that waits below it in its streams.
// What it has not seen was damaged. That cannot be counted on sight, because settled records may be missing too.
func (l *ledger) recount(w *walk) {
	w.recounted = true
	exact, pending := true, int64(0)
	for _, st := range l.streams {
		if w.has(st.name) {
			st.pending, st.uncounted = l.countBefore(w, st)-st.settled, false
			st.end = min(st.end, w.last[st].n+1)
		}
		exact = exact && !st.uncounted && st.from <= l.passed
		pending += max(st.pending, 0)
	}
	if !exact {
		return
	}
	if l.extra > pending {
		l.lose(corrupt, loss{Count: l.extra - pending, Last: w.store.sys.now().UnixNano()})
	}
	l.extra = pending
}

// settle settles the records of st up to seq, and reports whether that one was waiting.
func (l *ledger) settle(st *stream, seq Seq) bool {
	if !l.waits(st, seq.n) {
		return false
	}
	count := max(seq.count-st.settled, 1)
	st.from, st.settled, st.pending = seq.n+1, st.settled+count, st.pending-count
	l.extra -= count
	l.chores.save.plan(saveDelay)
	return true
}

// ack reports whether the record at seq was waiting. If lost is not zero, that record is counted as rejected.
func (l *ledger) ack(name output.Stream, seq Seq, lost loss) (waited bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if seq.isGap() {
		l.gaps = slices.DeleteFunc(l.gaps, func(g gap) bool { return g.n <= seq.n })
		l.chores.save.plan(saveDelay)
		l.ready.raise() // more may have been lost meanwhile
	} else if st := l.streams[name]; st != nil {
		waited = l.clearDoubts(st, seq.n) || l.settle(st, seq)
	}
	if waited && lost.Count > 0 {
		l.lose(rejected, lost)
	}
	return waited
}

// abandon counts the waiting ones among records that will never be written. The next run uses their numbers again.
func (l *ledger) abandon(unwritten iter.Seq[record]) (count int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for r := range unwritten {
		if l.waits(l.stream(r.stream), r.n) {
			l.lose(memoryFull, loss{1, r.at, r.at})
			count++
			if r.n < l.passed {
				l.extra--
			}
		}
	}
	return count
}

// settleAll is for a store whose records and losses another has taken over.
func (l *ledger) settleAll() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.floor, l.extra, l.account = l.passed, 0, account{}
}

// position returns the ledger's share of the cursor.
func (l *ledger) position() cursor {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.floor = l.oldest(selection{})
	c := cursor{First: l.floor, Passed: l.passed, Extra: l.extra, Streams: map[output.Stream]uint64{}}
	for _, st := range l.streams {
		if l.lags(st) || st.from > l.passed {
			c.Streams[st.name] = max(st.from, l.floor)
		}
	}
	c.Losses, c.Gaps = l.unreported(), slices.Clone(l.gaps)
	return c
}

func (l *ledger) stats() Stats {
	l.mu.Lock()
	defer l.mu.Unlock()
	waiting := max(int64(l.queue.positions().next-l.passed)+l.extra, 0)
	stats := Stats{Events: waiting + int64(len(l.gaps)), Dropped: make(map[string]int64, len(Reasons))}
	for why, name := range Reasons {
		stats.Events += min(l.losses[why].Count, 1) // a gap event is owed
		stats.Dropped[name] = l.dropped[why]
	}
	return stats
}
