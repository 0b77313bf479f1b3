package spool

import (
	"slices"

	"github.com/rfid-agent/rfid-agent/internal/output"
)

// Hold makes a stream wait while the others flow. Its records that were handed out with a Seq up to
// after are delivered. From now on Next skips the rest, and Ack passes over them. They stay in the
// spool, also across a restart, which ends the hold. Hold may be called again for a held stream.
func (s *Spool) Hold(name output.Stream, after uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	st := s.streamNamed([]byte(name))
	s.acknowledge(st, s.numberOf(after))
	s.loseDropped(st)
	if len(st.flight) > 0 {
		st.leaveWaiting(st.flight[0].n)
	}
	st.held, st.released, st.flight = true, false, nil
	s.markBusy(st)
	s.ackGaps(func(g *gap) bool { return g.Stream == name && g.seq <= after })
	s.recallGaps(name)
	s.advance()
	s.ready.raise() // Next may be waiting in front of damage
}

// Release ends a hold at the next Rewind. Next then hands out the stream's waiting records in order,
// each with the Seq that it had, so no Ack from before that Rewind may follow it.
func (s *Spool) Release(name output.Stream) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if st := s.streams[name]; st != nil && st.held {
		st.released = true
	}
}

// thinQueue frees the memory of delivered records that lie behind a held one, while the disk is out.
// Without it, one held record would fill the queue and so stop every stream.
func (s *Spool) thinQueue() {
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.first == s.passed || s.passed <= s.queue.thinnedTo || s.written == s.next || s.queue.size < queueLimit/4 {
		return
	}
	old := queue{chunks: s.queue.chunks}
	s.queue.chunks, s.queue.size, s.queue.thinnedTo = nil, 0, s.passed
	for r := range old.from(s.written) {
		if r.n >= min(s.passed, s.next-1) || s.waits(s.streamNamed(r.stream), r.n) { // the queue always has the newest
			s.queue.push(string(r.stream), r)
		}
	}
}

// Oldest returns the oldest waiting record of a held stream whose Seq is above after, or false if there
// is none; it does not look far ahead of Next. The payload stays valid, and must not be changed. The very
// oldest is remembered, so it costs little to ask again, and it counts as handed out: Hold with its Seq
// acknowledges it.
func (s *Spool) Oldest(name output.Stream, after uint64) (Record, bool) {
	r, err := s.handOutOldest(name, after)
	s.degrade(err)
	return r, r.Seq != 0
}

func (s *Spool) handOutOldest(name output.Stream, after uint64) (Record, error) {
	s.readMu.Lock()
	defer s.readMu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	st := s.streams[name]
	if s.closed || st == nil || !st.held {
		return Record{}, nil
	}
	s.loseDropped(st)
	err := s.updateOldest(st)
	r := st.oldest
	if err == nil && r.Seq != 0 && r.Seq <= after {
		r, err = s.search(st, s.numberOf(after)+1, s.searchEnd(s.numberOf(after)))
	}
	if err != nil {
		return Record{}, err
	}
	for _, g := range s.gaps {
		if g.Stream == name && g.seq > after && (r.Seq == 0 || g.seq < r.Seq) {
			return g.handOut(), nil
		}
	}
	if r.Seq != 0 && r.Seq == st.oldest.Seq {
		s.noteHandedOut(st, s.numberOf(r.Seq), r.At.UnixNano())
	}
	return r, nil
}

// updateOldest brings st.oldest up to date. It searches no record twice.
func (s *Spool) updateOldest(st *stream) (err error) {
	if s.opts.MaxAge > 0 {
		if err := s.dropOldest(0, maxAge); err != nil {
			return err
		}
	}
	if s.waits(st, s.numberOf(st.oldest.Seq)) {
		return nil
	}
	start := max(st.from, s.first)
	if !st.lags {
		start = max(start, s.passed)
	}
	end := s.searchEnd(start)
	st.flight = nil
	if st.oldest, err = s.search(st, start, end); err != nil {
		return err
	}
	if st.oldest.Seq != 0 {
		st.lags, st.from = true, s.numberOf(st.oldest.Seq)
	} else {
		st.lags, st.from = false, end
	}
	s.advance()
	return nil
}

// searchEnd keeps a search from reading the whole backlog, which would hold up the other streams.
func (s *Spool) searchEnd(start uint64) uint64 {
	return min(max(start, s.passed, s.read)+maxSkips, s.next)
}

// search returns a copy of the first waiting record of st from number n up to end, or the zero Record.
func (s *Spool) search(st *stream, n, end uint64) (Record, error) {
	for n < end {
		r, err := s.peek(&s.oldScan, n)
		if err != nil {
			return Record{}, err
		}
		if r.n == n && string(r.stream) == string(st.name) && s.waits(st, n) {
			s.highSeq = max(s.highSeq, s.seqOf(n))
			return s.export(st, r, slices.Clone(r.payload)), nil
		}
		n = max(n+1, r.n)
	}
	return Record{}, nil
}
