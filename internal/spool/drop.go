package spool

import "slices"

func (s *Spool) expired(r record) bool { return s.opts.MaxAge > 0 && s.clock()-r.clock > s.opts.MaxAge }

// dropOldest drops the waiting records below keep for the given reason, and then those that are too
// old. It is called with readMu and mu held.
func (s *Spool) dropOldest(keep uint64, why reason) error {
	defer s.advance()
	for s.first < s.next {
		n := s.first
		r, err := s.peek(&s.oldScan, n)
		if err != nil {
			return err
		}
		if n != s.first { // an Ack overtook the disk
			continue
		}
		if r.n > n {
			s.dropMissing(r)
			continue
		}
		switch st := s.streamNamed(r.stream); {
		case !s.waits(st, n):
		case n < keep:
			s.drop(st, n, r.at, why)
		case s.expired(r):
			s.drop(st, n, r.at, maxAge)
		default:
			return nil
		}
		s.moveFirst(n+1, r.at)
	}
	return nil
}

// moveFirst lets go of the records below n, the last of which is from the given time.
func (s *Spool) moveFirst(n uint64, at int64) {
	s.first, s.passed = n, max(s.passed, n)
	if s.read < n {
		s.read, s.lastAt = n, at
	}
	s.plan(saveChore, saveDelay)
}

// drop gives up the oldest waiting record of a stream. If it is on its way, it may yet be acknowledged.
func (s *Spool) drop(st *stream, n uint64, at int64, why reason) {
	s.waiting--
	if n >= s.synced {
		s.markUnsafe(n)
	}
	if len(st.flight) > 0 && st.flight[0].n == n {
		f := st.flight[0]
		st.flight = st.flight[1:]
		if st.held || n < s.read { // otherwise it was last handed out before a Rewind
			f.why = why
			st.dropped = append(st.dropped, f)
			return
		}
	}
	delete(s.aside, n)
	s.lose(why, loss{1, at, at})
}

// dropMissing moves first over missing records, up to the one that follows them.
func (s *Spool) dropMissing(following record) {
	count := int64(following.n) - int64(s.passed)
	for _, st := range s.busy {
		for len(st.flight) > 0 && st.flight[0].n < following.n {
			f := st.flight[0]
			if f.n >= s.passed {
				count--
			}
			s.drop(st, f.n, f.at, corrupt)
		}
	}
	if count > 0 {
		s.loseDamaged(count, following)
	}
	s.moveFirst(following.n, following.at)
}

// skipMissing moves read over missing records, towards the one that follows them. It reports false if
// that has to wait: damage is counted as passed moves over it, so never twice, and that takes the
// acknowledgements before it. What is missing below passed is left to countMissing.
func (s *Spool) skipMissing(following record) bool {
	s.advance()
	start, end := s.read, following.n
	switch {
	case start > s.passed:
		return false
	case start < s.passed:
		end = min(end, s.passed)
	default:
		s.loseDamaged(int64(end-start), following)
		s.passed = end
	}
	for _, st := range s.busy {
		st.flight = slices.DeleteFunc(st.flight, func(f flying) bool { return start <= f.n && f.n < end })
		if n := s.numberOf(st.oldest.Seq); start <= n && n < end {
			st.oldest = Record{}
		}
	}
	s.read, s.lastAt = end, following.at
	return true
}

func (s *Spool) loseDamaged(count int64, following record) {
	s.waiting -= count
	s.lose(corrupt, loss{count, s.lastAt, following.at})
	if following.n > s.synced {
		s.markUnsafe(s.passed)
	}
}

// refuse counts an event that Append could not take.
func (s *Spool) refuse(why reason, at int64) {
	s.lose(why, loss{1, at, at})
	s.markUnsafe(s.next)
}

// loseUnwritten counts what waits only in memory as lost, for Close. The next run uses its numbers again.
func (s *Spool) loseUnwritten() (count int) {
	for r := range s.queue.from(s.written) {
		if s.waits(s.streamNamed(r.stream), r.n) {
			s.lose(memoryFull, loss{1, r.at, r.at})
			s.waiting--
			count++
		}
	}
	s.next = max(s.written, s.passed)
	s.read = min(s.read, s.next)
	for _, st := range s.busy {
		st.from, st.flight = min(st.from, s.next), nil
	}
	s.rewind()
	return count
}
