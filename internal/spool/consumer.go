package spool

import (
	"sort"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
)

const (
	// A Seq is a record's number, shifted to leave room for gap events between two records.
	seqBits = 16
	// maxSkips keeps a call of Next short when it meets a long run of held or delivered records.
	maxSkips = 1 << 14
)

// Record is an event on its way to the broker.
type Record struct {
	Seq     uint64 // rises in hand-out order, with holes, and is the same after Rewind
	Stream  output.Stream
	Payload []byte    // valid until the next call of Next
	At      time.Time // when it was appended; has no monotonic reading
	Stamp   int64     // as output.Event defines it
}

// consumer is what the spool knows of the records that it has handed out.
type consumer struct {
	streams map[output.Stream]*stream
	busy    []*stream       // those that are held, have records in flight, or are not in step with passed
	aside   map[uint64]bool // the records that are set aside and not yet acknowledged
	seqBase uint64          // is added to record numbers, which change when a folder is attached late
	lastSeq uint64          // the last handed out since Rewind
	highSeq uint64          // the highest ever given to a record or a gap
	lastAt  int64           // of the record before read, or 0
}

func (s *Spool) seqOf(n uint64) uint64 { return (s.seqBase + n) << seqBits }

// numberOf returns the number of the last record at or before seq.
func (s *Spool) numberOf(seq uint64) uint64 { return max(seq>>seqBits, s.seqBase) - s.seqBase }

func (s *Spool) export(st *stream, r record, payload []byte) Record {
	return Record{s.seqOf(r.n), st.name, payload, time.Unix(0, r.at), r.stamp}
}

// Ready is signalled when Next may have more.
func (s *Spool) Ready() <-chan struct{} { return s.ready }

// Next returns the next record that has not been handed out, or false if there is none now.
// In front of a damaged record, there is none until those before it are acknowledged.
func (s *Spool) Next() (Record, bool) {
	r, err := s.handOut()
	s.degrade(err)
	return r, r.Seq != 0
}

func (s *Spool) handOut() (Record, error) {
	s.readMu.Lock()
	defer s.readMu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return Record{}, nil
	}
	start := s.read
	r, st, err := s.front()
	if s.read != start {
		defer s.advance()
	}
	if err != nil {
		return Record{}, err
	}
	s.requestGaps()
	for _, g := range s.gaps {
		if s.lastSeq < g.seq && g.seq < s.seqOf(s.read) && !s.isHeld(g.Stream) {
			s.lastSeq = g.seq
			return g.handOut(), nil
		}
	}
	if st == nil {
		return Record{}, nil
	}
	s.noteHandedOut(st, r.n, r.at)
	s.read, s.lastAt, s.lastSeq = r.n+1, r.at, s.seqOf(r.n)
	s.payload = append(s.payload[:0], r.payload...)
	return s.export(st, r, s.payload), nil
}

func (s *Spool) isHeld(name output.Stream) bool {
	st := s.streams[name]
	return st != nil && st.held
}

// front moves read to the record to hand out next, and returns it with its stream, which is nil if
// there is none. It is called with readMu and mu held.
func (s *Spool) front() (record, *stream, error) {
	for range maxSkips {
		n := s.read
		if n >= s.next {
			return record{}, nil, nil
		}
		r, err := s.peek(&s.scan, n)
		if err != nil {
			return record{}, nil, err
		}
		if r.n > n {
			if !s.skipMissing(r) {
				return record{}, nil, nil
			}
			continue
		}
		switch st := s.streamNamed(r.stream); {
		case !s.waits(st, n):
			s.read, s.lastAt = n+1, r.at
		case s.expired(r):
			if err := s.dropOldest(n+1, maxAge); err != nil {
				return record{}, nil, err
			}
			s.read = max(s.read, n+1)
		case st.held:
			st.leaveWaiting(n)
			s.read, s.lastAt = n+1, r.at
		default:
			return r, st, nil
		}
	}
	s.ready.raise()
	return record{}, nil, nil
}

// peek returns record n. If that is missing, it returns only the number and time of where to
// go on. It releases mu while it reads the disk.
func (s *Spool) peek(sc *scanner, n uint64) (record, error) {
	end := s.queue.start(s.next)
	if n >= end {
		return s.queue.find(n), nil
	}
	if i := sort.Search(len(s.segments), func(i int) bool { return s.segments[i].end > n }); i < len(s.segments) {
		seg := s.segments[i]
		if seg.first > n {
			return record{n: min(end, seg.first), at: s.sys.now().UnixNano()}, nil
		}
		size, v1Stamps := seg.size, seg.v1Stamps
		end = min(end, seg.end)
		s.mu.Unlock()
		defer s.mu.Lock()
		if sc.name != seg.name || n < sc.sought {
			if found, err := s.startScan(sc, seg.name, v1Stamps); !found {
				return record{n: end, at: s.sys.now().UnixNano()}, err
			}
		}
		sc.size = size
		if r, ok := sc.seek(n); ok && r.n < end {
			return r, nil
		}
	}
	return record{n: end, at: s.sys.now().UnixNano()}, nil
}

// Ack acknowledges the records that were handed out, up to and including seq, except those of
// held streams. It may be called from any goroutine.
func (s *Spool) Ack(seq uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, st := range s.busy {
		if !st.held {
			s.acknowledge(st, s.numberOf(seq))
		}
	}
	s.ackGaps(func(g *gap) bool { return g.seq <= seq && !s.isHeld(g.Stream) })
	s.advance()
	if s.passed == s.read && s.read < s.next {
		s.ready.raise() // Next may be waiting in front of damage
	}
}

// AckStream acknowledges the records of one stream that were handed out, up to and including seq,
// unless the stream is held. Gap events, and earlier records of other streams, go on waiting.
func (s *Spool) AckStream(name output.Stream, seq uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if st := s.streams[name]; st != nil && !st.held {
		s.acknowledge(st, s.numberOf(seq))
		s.advance()
	}
}

// Rewind makes Next hand out everything unacknowledged again, except the records of held streams.
func (s *Spool) Rewind() {
	s.readMu.Lock()
	defer s.readMu.Unlock()
	s.scan.close()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rewind()
}

func (s *Spool) rewind() {
	s.read, s.lastSeq, s.lastAt = s.passed, 0, 0
	for _, st := range s.busy {
		s.loseDropped(st)
		if st.released {
			st.held, st.released, st.flight, st.oldest = false, false, nil, Record{}
			s.recallGaps(st.name)
		}
		if st.lags && !st.held {
			s.read = min(s.read, max(st.from, s.first))
		}
	}
	s.ready.raise()
}
