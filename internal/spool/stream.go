package spool

import (
	"maps"
	"slices"

	"github.com/rfid-agent/rfid-agent/internal/output"
)

// maxStreams is the size at which the table of streams forgets those that are not busy.
const maxStreams = 4096

// A stream is how far the delivery of one output.Stream has come. A record is settled once it is
// acknowledged or dropped, and each stream's records are settled in order.
type stream struct {
	name output.Stream
	from uint64 // its records below this are settled
	lags bool   // it may have waiting records below Spool.passed
	busy bool   // it is in consumer.busy

	held     bool
	released bool   // the hold ends at the next Rewind
	oldest   Record // what Oldest last found

	flight  []flying // handed out and not settled; a Rewind keeps them, for the sake of late acknowledgements
	dropped []flying // dropped in flight, and so lost unless they are acknowledged
}

// A flying record has been handed out.
type flying struct {
	n   uint64
	at  int64
	why reason // it was dropped, if it was
}

func (s *Spool) streamNamed(name []byte) *stream {
	st := s.streams[output.Stream(name)]
	if st == nil {
		if len(s.streams) >= maxStreams {
			maps.DeleteFunc(s.streams, func(_ output.Stream, st *stream) bool { return !st.busy })
		}
		st = &stream{name: output.Stream(name)}
		s.streams[st.name] = st
	}
	return st
}

func (s *Spool) markBusy(st *stream) {
	if !st.busy {
		st.busy, s.busy = true, append(s.busy, st)
	}
}

// waits reports whether record n, which belongs to st, is not yet settled.
func (s *Spool) waits(st *stream, n uint64) bool {
	return n >= max(s.first, st.from) && (st.lags || n >= s.passed)
}

// leaveWaiting notes that record n of a held stream stays behind when the others go on.
func (st *stream) leaveWaiting(n uint64) {
	if !st.lags {
		st.lags, st.from = true, n
	}
}

// noteHandedOut puts record n in flight, unless it has been since before a Rewind.
func (s *Spool) noteHandedOut(st *stream, n uint64, at int64) {
	if last := len(st.flight) - 1; last < 0 || st.flight[last].n < n {
		st.flight = append(st.flight, flying{n: n, at: at})
	}
	s.highSeq = max(s.highSeq, s.seqOf(n))
	s.markBusy(st)
}

// acknowledge settles the records of st that were handed out, up to and including number n.
func (s *Spool) acknowledge(st *stream, n uint64) {
	s.takeAcknowledged(&st.dropped, n)
	if count, last := s.takeAcknowledged(&st.flight, n); count > 0 {
		s.waiting -= int64(count)
		st.from = last + 1
	}
}

// takeAcknowledged removes the records up to n from a list, and counts those that were set aside as lost.
func (s *Spool) takeAcknowledged(list *[]flying, n uint64) (count int, last uint64) {
	for _, f := range *list {
		if f.n > n {
			break
		}
		if s.aside[f.n] {
			delete(s.aside, f.n)
			s.lose(rejected, loss{1, f.at, f.at})
		}
		count, last = count+1, f.n
	}
	if count == 0 {
		return 0, 0
	}
	if count == len(*list) {
		*list = (*list)[:0]
	} else {
		*list = (*list)[count:]
	}
	s.plan(saveChore, saveDelay)
	return count, last
}

// loseDropped counts the records that were dropped in flight, now that no acknowledgement will come.
func (s *Spool) loseDropped(st *stream) {
	for _, f := range st.dropped {
		delete(s.aside, f.n)
		s.lose(f.why, loss{1, f.at, f.at})
	}
	st.dropped = nil
}

// advance moves passed and first as far as the streams allow.
func (s *Spool) advance() {
	passed := s.read
	for _, st := range s.busy {
		if !st.held && len(st.flight) > 0 {
			passed = min(passed, st.flight[0].n)
		}
	}
	if passed > s.passed {
		s.passed = passed
		s.plan(saveChore, saveDelay)
	}

	first, inStep := s.passed, true
	for _, st := range s.busy {
		if st.lags {
			s.updateLag(st)
		}
		if st.lags {
			first = min(first, st.from)
		}
		apart := st.lags || st.from > s.passed
		inStep = inStep && !apart
		st.busy = apart || st.held || len(st.flight)+len(st.dropped) > 0
	}
	s.busy = slices.DeleteFunc(s.busy, func(st *stream) bool { return !st.busy })
	if inStep {
		s.countMissing()
	}
	if first > s.first {
		s.first = first
		s.plan(saveChore, saveDelay)
	}
	s.releaseWaiters()
	if s.fault != "" || s.queue.size > queueLimit/2 {
		s.queue.release(s.first, 0) // do not wait for a disk that is out or stalled
	}
}

// updateLag ends a stream's lag once Next has left none of its records behind.
func (s *Spool) updateLag(st *stream) {
	st.from = max(st.from, s.first)
	if st.held {
		st.lags = st.from < max(s.passed, s.read)
		return
	}
	reached := min(s.read, s.passed)
	if len(st.flight) > 0 {
		reached = min(reached, st.flight[0].n)
	}
	st.from = max(st.from, reached)
	st.lags = st.from < s.passed
}

// countMissing is called when no stream lags. Records that still count as waiting below passed were
// damaged. They could not be counted on sight, because damage does not tell whose records it hit.
func (s *Spool) countMissing() {
	known := int64(s.next - s.passed)
	if missing := s.waiting - known; missing > 0 {
		s.lose(corrupt, loss{Count: missing, Last: s.sys.now().UnixNano()})
	}
	s.waiting = known
}
