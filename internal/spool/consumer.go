package spool

import (
	"slices"
	"sort"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
)

const (
	// A Seq is a record's number, shifted to leave room for gap events between two records.
	seqBits   = 16
	maxTopics = 4096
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
	flight  []flying // from landed on: handed out and not acknowledged
	landed  int
	seqBase uint64            // is added to record numbers, which change when a folder is attached late
	lastSeq uint64            // the last handed out since Rewind
	highSeq uint64            // the highest ever given to a record or a gap
	lastAt  int64             // of the record before read, or 0
	topics  map[string]string // so that a record costs no allocation
	aside   map[uint64]int64  // the times of records that are set aside but not yet acknowledged
}

// A flying record below first was dropped in flight, and is lost unless it is acknowledged.
type flying struct {
	n   uint64
	at  int64
	why reason
}

func (s *Spool) seqOf(n uint64) uint64 { return (s.seqBase + n) << seqBits }

// numberOf returns the number of the last record at or before seq.
func (s *Spool) numberOf(seq uint64) uint64 { return max(seq>>seqBits, s.seqBase) - s.seqBase }

// Ready is signalled when Next may have more.
func (s *Spool) Ready() <-chan struct{} { return s.ready }

// Next returns the next record that has not been handed out, or false if there is none now.
// In front of a damaged record, there is none until those before it are acknowledged.
func (s *Spool) Next() (Record, bool) {
	r, ok, err := s.handOut()
	s.degrade(err)
	return r, ok
}

func (s *Spool) handOut() (Record, bool, error) {
	s.readMu.Lock()
	defer s.readMu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return Record{}, false, nil
	}
	r, ok, err := s.front(0)
	if err != nil {
		return Record{}, false, err
	}
	s.requestGaps()
	for _, g := range s.gaps {
		if s.lastSeq < g.seq && g.seq < s.seqOf(s.read) {
			s.lastSeq = g.seq
			s.payload = append(s.payload[:0], g.Payload...)
			return Record{g.seq, output.Stream(g.Topic), s.payload, time.Unix(0, g.At), g.At / 1e6}, true, nil
		}
	}
	if !ok {
		return Record{}, false, nil
	}
	s.flight = append(s.flight, flying{n: r.n, at: r.at})
	s.read, s.lastAt, s.lastSeq = r.n+1, r.at, s.seqOf(r.n)
	s.highSeq = max(s.highSeq, s.lastSeq)
	s.payload = append(s.payload[:0], r.payload...)
	return Record{s.lastSeq, output.Stream(s.intern(r.topic)), s.payload, time.Unix(0, r.at), r.at / 1e6}, true, nil
}

func (s *Spool) intern(b []byte) string {
	topic, ok := s.topics[string(b)]
	if !ok {
		if len(s.topics) == maxTopics {
			clear(s.topics)
		}
		topic = string(b)
		s.topics[topic] = topic
	}
	return topic
}

// front returns the record to hand out next. On the way it drops those that are damaged, too old
// or numbered below keep. It is called with readMu and mu held.
func (s *Spool) front(keep uint64) (record, bool, error) {
	for s.read < s.next {
		n := s.read
		r, err := s.peek(n)
		switch {
		case err != nil:
			return record{}, false, err
		case n != s.read: // a late Ack overtook the disk
		case r.n > n && s.first < n:
			// Damage is counted as the cursor passes it, so never twice. That takes the acks before it.
			return record{}, false, nil
		case r.n > n:
			s.drop(r.n, corrupt, s.lastAt, r.at)
		case n < keep:
			s.drop(n+1, maxSize, r.at, r.at)
		case s.opts.MaxAge > 0 && s.clock()-r.clock > s.opts.MaxAge:
			s.drop(n+1, maxAge, r.at, r.at)
		default:
			return r, true, nil
		}
	}
	return record{}, false, nil
}

// peek returns record n. If that is damaged, it returns only the number and time of where to
// go on. It releases mu while it reads the disk.
func (s *Spool) peek(n uint64) (record, error) {
	end := s.queue.start(s.next)
	if n >= end {
		return s.queue.find(n), nil
	}
	if i := sort.Search(len(s.segments), func(i int) bool { return s.segments[i].end > n }); i < len(s.segments) {
		seg := s.segments[i]
		if seg.first > n {
			return record{n: min(end, seg.first), at: s.sys.now().UnixNano()}, nil
		}
		size := seg.size
		end = min(end, seg.end)
		s.mu.Unlock()
		defer s.mu.Lock()
		if s.scan.name != seg.name {
			if found, err := s.startScan(&s.scan, seg.name); !found {
				return record{n: end, at: s.sys.now().UnixNano()}, err
			}
		}
		s.scan.size = size
		if r, ok := s.scan.seek(n); ok && r.n < end {
			return r, nil
		}
	}
	return record{n: end, at: s.sys.now().UnixNano()}, nil
}

// Ack acknowledges every record up to and including seq. It may be called from any goroutine.
func (s *Spool) Ack(seq uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	seq = min(seq, s.highSeq)
	n := s.numberOf(seq)
	if len(s.droppedInFlight()) > 0 {
		s.plan(saveChore, saveDelay) // the saved cursor counts them as lost
	}
	for s.landed < len(s.flight) && s.flight[s.landed].n <= n {
		s.landed++
	}
	if s.landed > len(s.flight)/2 {
		s.flight, s.landed = slices.Delete(s.flight, 0, s.landed), 0
	}
	for aside, at := range s.aside {
		if aside <= n {
			delete(s.aside, aside)
			s.lose(rejected, loss{1, at, at})
		}
	}
	s.ackGaps(seq)
	s.moveCursor(n + 1)
	if s.first == s.read && s.read < s.next {
		s.ready.raise() // Next may be waiting in front of damage
	}
}

// moveCursor lets go of the records below n.
func (s *Spool) moveCursor(n uint64) {
	if n <= s.first {
		return
	}
	s.first, s.read = n, max(s.read, n)
	s.releaseWaiters()
	s.plan(saveChore, saveDelay)
	if s.fault != "" || s.queue.size > queueLimit/2 {
		s.queue.release(s.first, 0) // do not wait for a disk that is out or stalled
	}
}

// Rewind makes Next hand out everything unacknowledged again.
func (s *Spool) Rewind() {
	s.readMu.Lock()
	defer s.readMu.Unlock()
	s.scan.close()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rewind()
}

func (s *Spool) rewind() {
	for _, f := range s.droppedInFlight() {
		delete(s.aside, f.n)
		s.lose(f.why, loss{1, f.at, f.at})
	}
	s.flight, s.landed = s.flight[:0], 0
	s.read, s.lastSeq, s.lastAt = s.first, 0, 0
	s.ready.raise()
}

func (s *Spool) droppedInFlight() []flying {
	flight := s.flight[s.landed:]
	return flight[:sort.Search(len(flight), func(i int) bool { return flight[i].n >= s.first })]
}
