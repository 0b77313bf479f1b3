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
	// maxBatchSize keeps a batch small enough for a slow link, and for subscribers.
	maxBatchSize = 256 << 10
	// maxSpare is how many payloads of settled batches are kept to be filled again.
	maxSpare = 32
)

// A batch is the events of one topic that travel in one message.
type batch struct {
	stream  output.Stream
	route   output.Route
	payload []byte
	first   []byte
	events  int
	oldest  time.Time
	after   uint64 // the record that was read before its first
	last    uint64
	offset  int64     // the bytes read before its first
	due     time.Time // when it stops waiting for more events
	settled bool
}

// A batcher turns the spool's records into messages, in order within each topic, and lets the
// spool forget a record once it and all before it are settled.
type batcher struct {
	spool *spool.Spool
	size  int // events in a full batch
	wait  time.Duration
	route func(output.Stream) output.Route
	room  func(topic string) int // the largest payload

	open      map[output.Stream]*batch // still growing, by topic
	waiting   []*batch                 // the same, oldest first
	sealed    []*batch                 // ready to be sent
	unsettled []*batch                 // every batch from the oldest that is not settled, by first record
	read      uint64                   // the last record
	offset    int64
	acked     uint64
	spare     [][]byte

	// done is each topic's last settled record. The spool's cursor can be far behind it, and
	// without this a link that drops often might resend the same records for ever.
	done map[output.Stream]uint64
	// suspect is each topic's last record of a refused batch. Up to there, records go one by one.
	suspect map[output.Stream]uint64
	maxSize int
}

func newBatcher(s *spool.Spool, size int, wait time.Duration, route func(output.Stream) output.Route) *batcher {
	return &batcher{
		spool: s, route: route, size: max(size, 1), wait: wait, maxSize: maxBatchSize,
		open: map[output.Stream]*batch{}, done: map[output.Stream]uint64{}, suspect: map[output.Stream]uint64{},
	}
}

// rewind forgets every batch; what was not settled is read again.
func (b *batcher) rewind() {
	b.commit()
	b.spool.Rewind()
	clear(b.open)
	b.waiting, b.sealed, b.unsettled, b.read = nil, nil, nil, b.acked
}

// next returns a batch to send. Without one, it says when to ask again if the spool stays quiet:
// never, if that is the zero time. With hurry, no batch waits for more events.
func (b *batcher) next(now time.Time, hurry bool) (*batch, time.Time) {
	for len(b.sealed) == 0 {
		if len(b.waiting) > 0 && b.offset-b.waiting[0].offset >= maxSpan {
			b.seal(b.waiting[0])
		} else if r, ok := b.spool.Next(); ok {
			b.add(r, now)
		} else if len(b.waiting) == 0 {
			return nil, time.Time{}
		} else if oldest := b.waiting[0]; hurry || !now.Before(oldest.due) {
			b.seal(oldest)
		} else {
			return nil, oldest.due
		}
	}
	next := b.sealed[0]
	b.sealed = slices.Delete(b.sealed, 0, 1)
	return next, time.Time{}
}

func (b *batcher) add(r spool.Record, now time.Time) {
	topic, route := r.Stream, b.route(r.Stream)
	after, offset := b.read, b.offset
	b.read, b.offset = r.Seq, b.offset+int64(len(r.Payload))
	if r.Seq <= b.done[topic] {
		return
	}
	text := r.Payload
	if route.Append != nil {
		text = route.Append(nil, output.Event{JSON: r.Payload, Stamp: r.Stamp})
	}
	into := b.open[topic]
	if into != nil && len(into.payload)+len(text)+len(",")+len(route.Close) > min(b.room(route.Topic), b.maxSize) {
		b.seal(into)
		into = nil
	}
	if into == nil {
		into = &batch{stream: topic, route: route, first: slices.Clone(r.Payload), payload: append(b.emptyPayload(), route.Open...), oldest: r.At, after: after, offset: offset}
		b.unsettled = append(b.unsettled, into)
	}
	into.last = r.Seq
	into.events++

	switch {
	case into.events == 1:
		into.payload = append(into.payload, text...)
		into.due = now.Add(b.wait - min(max(now.Sub(r.At), 0), b.wait))
		b.open[topic], b.waiting = into, append(b.waiting, into)
	default:
		into.payload = append(append(into.payload, ','), text...)
	}
	if into.events == b.size || r.Seq <= b.suspect[topic] {
		b.seal(into)
	}
}

func (b *batcher) emptyPayload() (payload []byte) {
	if last := len(b.spare) - 1; last >= 0 {
		payload, b.spare = b.spare[last][:0], b.spare[:last]
	}
	return payload
}

func (b *batcher) seal(full *batch) {
	full.payload = append(full.payload, full.route.Close...)
	delete(b.open, full.stream)
	i := slices.Index(b.waiting, full)
	b.waiting, b.sealed = slices.Delete(b.waiting, i, i+1), append(b.sealed, full)
}

// settle records that a batch needs no more sending. Batches of a topic are settled in order.
func (b *batcher) settle(sent *batch) {
	if len(b.spare) < maxSpare {
		b.spare = append(b.spare, sent.payload)
	}
	sent.settled, sent.payload = true, nil
	b.done[sent.stream] = sent.last
}

// setAside settles a batch of one event that the broker will never take.
func (b *batcher) setAside(single *batch, why code) {
	b.spool.SetAside(spool.Record{Seq: single.last, Stream: single.stream, Payload: single.first, At: single.oldest}, why.Error())
	b.settle(single)
}

// split makes the events of a refused batch go one by one after a rewind, to find the one at fault.
func (b *batcher) split(refused *batch, why code) {
	b.suspect[refused.stream] = refused.last
	if why == tooLarge { // the broker has a limit that it did not state
		b.maxSize = min(b.maxSize, len(refused.payload)/2)
	}
}

// commit tells the spool how far everything is settled.
func (b *batcher) commit() {
	through, n := b.read, 0
	for ; n < len(b.unsettled); n++ {
		if !b.unsettled[n].settled {
			through = b.unsettled[n].after
			break
		}
	}
	b.unsettled = slices.Delete(b.unsettled, 0, n)
	if through > b.acked {
		b.spool.Ack(through)
		b.acked = through
	}
}
