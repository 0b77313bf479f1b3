package spool

import (
	"cmp"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
)

// maxSkips keeps a call of Next short when it meets a long run of records that are not for it.
const maxSkips = 1 << 14

// Record is a waiting event.
type Record struct {
	Seq     Seq
	Stream  output.Stream
	Payload []byte    // valid until the Reader's next call; it must not be changed
	At      time.Time // when it was appended; has no monotonic reading
	Stamp   int64     // as output.Event defines it
	Gap     bool      // it is an agent.gap event
}

// Seq is a record's place in its stream, and is the same from every Reader. The zero Seq is before all others.
type Seq struct {
	store int    // when the spool moves to another store, each record gets a later Seq
	n     uint64 // the number of the record, or of the gap event
	count int64  // which of its stream's records it is, so that Ack knows how many it settles; 0 for a gap event
}

// After reports whether s comes later than another Seq of the same stream.
func (s Seq) After(other Seq) bool {
	return cmp.Or(cmp.Compare(s.store, other.store), cmp.Compare(s.n, other.n)) > 0
}

func (s Seq) isGap() bool { return s.count == 0 }

// A Reader gives waiting records in order, with gap events ahead of the rest. It knows only its own
// position, and is for one goroutine.
type Reader struct {
	spool     *Spool
	selection selection
	walk      *walk // nil before the first Next
}

// Read returns a Reader of all streams but the given ones, from their oldest waiting record on.
func (s *Spool) Read(except ...output.Stream) *Reader {
	return &Reader{spool: s, selection: selection{except: slices.Clone(except)}}
}

// ReadStream returns a Reader of one stream, from its oldest waiting record on.
func (s *Spool) ReadStream(name output.Stream) *Reader {
	return &Reader{spool: s, selection: selection{only: name}}
}

// Next returns the next waiting record, or false if there is none now. Ready tells when to ask again.
func (r *Reader) Next() (Record, bool) {
	if r.spool.closed.Load() {
		return Record{}, false
	}
	st := r.spool.current()
	if r.walk == nil || r.walk.store != st {
		r.Close()
		r.walk = st.newWalk(r.selection, true)
	}
	r.walk.atEnd = false
	if g, ok := st.ledger.nextGap(r.walk); ok {
		return Record{Seq{st.number, g.n, 0}, g.Stream, g.Payload, time.Unix(0, g.At), g.Stamp, true}, true
	}
	next, ok, err := r.walk.next()
	if ok {
		return Record{next.seq, next.in.name, next.payload, time.Unix(0, next.at), next.stamp, false}, true
	}
	if st.degrade(err); err == nil && !r.walk.atEnd {
		st.ready.raise()
	}
	return Record{}, false
}

// AtEnd reports whether the last Next found that nothing more waits.
func (r *Reader) AtEnd() bool { return r.walk != nil && r.walk.atEnd }

// Close frees the file that the Reader has open.
func (r *Reader) Close() {
	if r.walk != nil {
		r.walk.closeFile()
	}
}

// A selection is one stream, or all but some.
type selection struct {
	only   output.Stream
	except []output.Stream
}

func (s selection) has(name output.Stream) bool {
	return name == s.only || s.only == "" && !slices.Contains(s.except, name)
}

// A walk goes through the waiting records of one store, for a Reader or for the spool itself.
type walk struct {
	store *store
	selection
	forReader      bool
	dropping       bool
	skipUnreadable bool // a segment that cannot be opened counts as missing, and is not waited for

	pos       uint64          // the next record to look at
	last      map[*stream]Seq // the last that it found in each stream
	lastAt    int64           // of the record before pos, or 0
	lastGap   uint64
	recounted bool
	atEnd     bool

	chunk   []byte  // records from the queue, from pos on
	segment segment // as it was when scan last looked
	scan    scanner
}

// A found record is one that waits.
type found struct {
	record
	in  *stream
	seq Seq
}

func (s *store) newWalk(of selection, forReader bool) *walk {
	w := &walk{store: s, selection: of, forReader: forReader, last: map[*stream]Seq{}}
	s.ledger.begin(w)
	return w
}

// next returns false at the end, and after maxSkips records.
func (w *walk) next() (found, bool, error) {
	s := w.store
	w.atEnd = false
	for range maxSkips {
		start := w.pos
		r, present, err := w.read()
		if err == nil && present && w.forReader && s.expired(r) {
			err = s.dropOldest(r.n+1, maxAge)
		}
		if err != nil {
			return found{}, false, err
		}
		if st, count := s.ledger.visit(w, r, present); st != nil {
			return found{r, st, Seq{s.number, r.n, count}}, true, nil
		}
		if w.atEnd = w.pos == start; w.atEnd {
			w.closeFile()
			break
		}
	}
	return found{}, false, nil
}

// read returns the first record from pos on. If that takes another look, it returns only a number to go on from.
func (w *walk) read() (r record, present bool, err error) {
	if w.pos < w.segment.end {
		if r, ok := w.scan.seek(w.pos); ok && r.n == w.pos {
			return r, true, nil
		}
	}
	for len(w.chunk) > 0 && recordNumber(w.chunk) < w.pos {
		w.chunk = w.chunk[frameSize(w.chunk):]
	}
	if len(w.chunk) == 0 {
		c := w.store.queue.from(w.pos)
		if c.first > w.pos {
			return w.readDisk(c.first)
		}
		if w.closeFile(); len(c.data) == 0 {
			return record{n: w.pos}, false, nil
		}
		w.chunk = c.data
	}
	return parseRecord(w.chunk), true, nil
}

// readDisk is read for the records below end, which the queue does not have.
func (w *walk) readDisk(end uint64) (r record, present bool, err error) {
	switch seg, ok := w.store.segments.from(w.pos); {
	case !ok:
	case seg.first > w.pos:
		end = min(end, seg.first)
	default:
		end = min(end, seg.end)
		if seg.first != w.segment.first {
			w.closeFile()
			if _, err := w.store.folder.scan(&w.scan, seg.name(), seg.v1Stamps); err != nil && !w.skipUnreadable {
				return record{}, false, err
			}
		} else if seg.end != w.segment.end {
			w.scan.measure()
		}
		w.segment = seg
		if r, ok := w.scan.seek(w.pos); !ok {
			w.closeFile() // it may have run into a record that is being written
		} else if r.n < end {
			return r, true, nil
		}
	}
	return record{n: end, at: w.store.sys.now().UnixNano()}, false, nil
}

func (w *walk) closeFile() {
	if w.segment.first != 0 {
		w.scan.close()
		w.segment = segment{}
	}
}
