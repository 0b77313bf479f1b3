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

// Oldest hands out the oldest waiting record of a held stream, or false if there is none. To
// acknowledge it, call Hold with its Seq. Its payload stays valid, and must not be changed.
func (s *Spool) Oldest(name output.Stream) (Record, bool) {
	r, err := s.handOutOldest(name)
	s.degrade(err)
	return r, r.Seq != 0
}

func (s *Spool) handOutOldest(name output.Stream) (Record, error) {
	s.readMu.Lock()
	defer s.readMu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	st := s.streams[name]
	if s.closed || st == nil || !st.held {
		return Record{}, nil
	}
	s.loseDropped(st)
	if err := s.findOldest(st); err != nil {
		return Record{}, err
	}
	for _, g := range s.gaps {
		if g.Stream == name && g.seq != 0 && (st.oldest.Seq == 0 || g.seq < st.oldest.Seq) {
			return g.handOut(), nil
		}
	}
	if st.oldest.Seq != 0 {
		s.noteHandedOut(st, s.numberOf(st.oldest.Seq), st.oldest.At.UnixNano())
	}
	return st.oldest, nil
}

// findOldest brings st.oldest up to date. It searches no record twice.
func (s *Spool) findOldest(st *stream) error {
	if s.opts.MaxAge > 0 {
		if err := s.dropOldest(0, maxAge); err != nil {
			return err
		}
	}
	if s.waits(st, s.numberOf(st.oldest.Seq)) {
		return nil
	}
	st.oldest, st.flight = Record{}, nil
	defer s.advance()
	n := max(st.from, s.first)
	if !st.lags {
		n = max(n, s.passed)
	}
	for n < s.next {
		r, err := s.peek(&s.oldScan, n)
		switch {
		case err != nil:
			return err
		case r.n > n:
			n = r.n
		case string(r.stream) == string(st.name) && s.waits(st, n):
			st.lags, st.from = true, n
			st.oldest = s.export(st, r, slices.Clone(r.payload))
			return nil
		default:
			n++
		}
	}
	st.lags, st.from = false, max(st.from, n)
	return nil
}
