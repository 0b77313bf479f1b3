package uplink

import (
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/spool"
)

const (
	// maxSpan bounds memory: a batch goes as it is once this many bytes of events have been read
	// since its first. That is enough to fill batches of 100 for 250 interleaved readers.
	maxSpan = 8 << 20
	// maxSpare is how many payloads of sent batches are kept to be filled again.
	maxSpare = 4
)

// A stream is what the batcher knows of one of the spool's streams.
type stream struct {
	name  output.Stream
	route output.Route
	open  *batch // still growing
	// done is the last delivered record. The spool's cursor can be far behind it, and without
	// this a link that drops often might resend the same records for ever.
	done uint64
	// singlyUntil is the last record of a refused batch. Up to there, records go one by one.
	singlyUntil uint64
}

// A batch is the events of one stream that travel in one message.
type batch struct {
	stream    *stream
	payload   []byte // until it is sent
	size      int    // of the finished payload, before any compression
	events    int
	oldest    time.Time
	after     uint64 // the record that was read before its first
	last      uint64
	offset    int64     // the bytes read before its first
	due       time.Time // when it stops waiting for more events
	delivered bool
}

// A batcher turns the spool's records into payloads, in order within each stream, and lets the
// spool forget a record once it and all before it are delivered.
type batcher struct {
	spool   *spool.Spool
	size    int // events in a full batch
	wait    time.Duration
	route   func(output.Stream) output.Route
	room    func(*output.Route) int // the largest payload
	streams map[output.Stream]*stream

	growing     []*batch // oldest first
	sealed      []*batch // ready to be sent
	undelivered []*batch // every batch from the oldest that is not delivered, by first record
	read        uint64   // the last record
	offset      int64
	acked       uint64
	spare       [][]byte
	scratch     []byte
}

func newBatcher(s *spool.Spool, o Options) *batcher {
	return &batcher{spool: s, route: o.Route, size: max(o.Batch, 1), wait: o.BatchWait, streams: map[output.Stream]*stream{}}
}

// rewind forgets every batch; what was not delivered is read again.
func (b *batcher) rewind() {
	b.commit()
	for _, s := range b.streams {
		b.spool.AckStream(s.name, s.done) // or a limit could drop what has arrived, and count it in a gap
	}
	b.spool.Rewind()
	for _, unfinished := range b.growing {
		unfinished.stream.open = nil
	}
	b.growing, b.sealed, b.undelivered, b.read, b.acked = nil, nil, nil, 0, 0
}

// peek returns the batch to send next. Without one, it says when to ask again if the spool stays quiet:
// never, if that is the zero time. With hurry, no batch waits for more events.
func (b *batcher) peek(now time.Time, hurry bool) (*batch, time.Time) {
	for len(b.sealed) == 0 {
		if len(b.growing) > 0 && b.offset-b.growing[0].offset >= maxSpan {
			b.seal(b.growing[0])
		} else if r, ok := b.spool.Next(); ok {
			b.add(r, now)
		} else if len(b.growing) == 0 {
			return nil, time.Time{}
		} else if oldest := b.growing[0]; hurry || !now.Before(oldest.due) {
			b.seal(oldest)
		} else {
			return nil, oldest.due
		}
	}
	return b.sealed[0], time.Time{}
}

// take removes the batch that peek returned.
func (b *batcher) take() { b.sealed = slices.Delete(b.sealed, 0, 1) }

func (b *batcher) add(r spool.Record, now time.Time) {
	s := b.streams[r.Stream]
	if s == nil {
		s = &stream{name: r.Stream, route: b.route(r.Stream)}
		b.streams[r.Stream] = s
	}
	after, offset := b.read, b.offset
	b.read, b.offset = r.Seq, b.offset+int64(len(r.Payload))
	if r.Seq <= s.done {
		return
	}
	text := b.render(s, r)
	if s.open != nil && len(s.open.payload)+len(",")+len(text)+len(s.route.Close) > b.room(&s.route) {
		b.seal(s.open)
	}
	if s.open == nil {
		waited := min(max(now.Sub(r.At), 0), b.wait)
		s.open = &batch{stream: s, payload: b.newPayload(s), oldest: r.At, after: after, offset: offset, due: now.Add(b.wait - waited)}
		b.growing, b.undelivered = append(b.growing, s.open), append(b.undelivered, s.open)
	} else {
		s.open.payload = append(s.open.payload, ',')
	}
	s.open.payload, s.open.last = append(s.open.payload, text...), r.Seq
	s.open.events++
	if s.open.events == b.size || r.Seq <= s.singlyUntil {
		b.seal(s.open)
	}
}

// single makes a batch of one record, outside the order of the others.
func (b *batcher) single(s *stream, r spool.Record) *batch {
	payload := append(append(b.newPayload(s), b.render(s, r)...), s.route.Close...)
	return &batch{stream: s, payload: payload, size: len(payload), events: 1, oldest: r.At, last: r.Seq}
}

// render returns an event as its route wants it. The text is valid until the next call.
func (b *batcher) render(s *stream, r spool.Record) []byte {
	if s.route.Append == nil {
		return r.Payload
	}
	b.scratch = s.route.Append(b.scratch[:0], output.Event{JSON: r.Payload, Stamp: r.Stamp})
	return b.scratch
}

func (b *batcher) newPayload(s *stream) (payload []byte) {
	if last := len(b.spare) - 1; last >= 0 {
		payload, b.spare = b.spare[last][:0], b.spare[:last]
	}
	return append(payload, s.route.Open...)
}

// recycle takes back the payload of a batch that has been sent.
func (b *batcher) recycle(sent *batch) {
	if len(b.spare) < maxSpare {
		b.spare = append(b.spare, sent.payload)
	}
	sent.payload = nil
}

func (b *batcher) seal(full *batch) {
	full.payload = append(full.payload, full.stream.route.Close...)
	full.size, full.stream.open = len(full.payload), nil
	i := slices.Index(b.growing, full)
	b.growing, b.sealed = slices.Delete(b.growing, i, i+1), append(b.sealed, full)
}

// markDelivered must be called in order for the batches of one stream.
func (sent *batch) markDelivered() { sent.delivered, sent.stream.done = true, sent.last }

// commit tells the spool how far everything is delivered.
func (b *batcher) commit() {
	through, n := b.read, 0
	for ; n < len(b.undelivered); n++ {
		if !b.undelivered[n].delivered {
			through = b.undelivered[n].after
			break
		}
	}
	b.undelivered = slices.Delete(b.undelivered, 0, n)
	if through > b.acked {
		b.spool.Ack(through)
		b.acked = through
	}
}
