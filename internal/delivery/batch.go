package delivery

import (
	"bytes"
	"compress/gzip"
	"slices"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/spool"
)

// maxSpan bounds memory: a batch goes as it is once this many bytes of events have been read since its first.
const maxSpan = 4 << 20

// spareBatches have left the spool, and lend their buffers to new ones.
var spareBatches = sync.Pool{New: func() any { return new(Batch) }}

// A lane is the events that keep their order and share batches: one stream, or with Merge all of them.
type lane struct {
	name  output.Stream
	route output.Route
	gaps  bool     // it has only gap events
	open  *Batch   // still growing
	sent  []*Batch // not yet settled, oldest first
	hold  *hold    // or nil
}

// progress is what the queue knows of a batch.
type progress struct {
	lane   *lane
	last   []place // of each stream in it
	oldest time.Time
	offset int64         // the bytes that were read before its first event
	due    time.Time     // when it stops waiting for more events
	size   int           // before any compression
	record *spool.Record // its one event, if it is a try of a held lane

	sentAt   time.Time
	behind   int // the bytes in flight when it went, its own included
	accepted bool
}

type place struct {
	stream output.Stream
	seq    spool.Seq
}

// A batcher turns a reader's records into batches.
type batcher struct {
	options Options
	reader  *spool.Reader // nil after a reset
	offset  int64
	lanes   map[output.Stream]*lane
	growing []*Batch // oldest first
	full    []*Batch

	text []byte
	gzip *gzip.Writer // takes about 800 KiB, from the first use on
}

// reset forgets the reader and every unsent batch.
func (b *batcher) reset() {
	if b.reader != nil {
		b.reader.Close()
	}
	for _, unsent := range b.growing {
		unsent.lane.open = nil
	}
	b.reader, b.growing, b.full = nil, nil, nil
}

// next returns a batch or, if there is none, when there will be one without more events. That may be the zero time.
func (b *batcher) next(now time.Time, maxSize int, hurry bool) (*Batch, time.Time) {
	for len(b.full) == 0 {
		if len(b.growing) > 0 && b.offset-b.growing[0].offset >= maxSpan {
			b.seal(b.growing[0])
		} else if r, ok := b.reader.Next(); ok {
			b.add(r, now, maxSize)
		} else if len(b.growing) == 0 {
			return nil, time.Time{}
		} else if oldest := b.growing[0]; hurry || !now.Before(oldest.due) {
			b.seal(oldest)
		} else {
			return nil, oldest.due
		}
	}
	next := b.full[0]
	b.full = slices.Delete(b.full, 0, 1)
	return next, time.Time{}
}

func (b *batcher) add(r spool.Record, now time.Time, maxSize int) {
	l := b.laneOf(r)
	text := b.render(l, r)
	if l.open != nil && len(l.route.Topic)+len(l.open.Payload)+len(",")+len(text)+len(l.route.Close) > maxSize {
		b.seal(l.open)
	}
	if l.open == nil {
		wait := b.options.BatchWait
		l.open = newBatch(l, r)
		l.open.offset, l.open.due = b.offset, now.Add(wait-min(max(now.Sub(r.At), 0), wait))
		b.growing = append(b.growing, l.open)
	}
	b.offset += int64(len(r.Payload))
	if l.open.add(r, text); l.open.Events >= b.options.Batch {
		b.seal(l.open)
	}
}

// single makes a batch of one record, outside the order of the others. It keeps the record.
func (b *batcher) single(l *lane, r spool.Record) *Batch {
	batch := newBatch(l, r)
	batch.add(r, b.render(l, r))
	batch.record = &r
	return batch
}

func (b *batcher) laneOf(r spool.Record) *lane {
	name := r.Stream
	if b.options.Merge {
		name = ""
	}
	l := b.lanes[name]
	if l == nil {
		l = &lane{name: name, route: b.options.Route(name), gaps: r.Gap && !b.options.Merge}
		if b.options.Gzip {
			l.route.ContentType = "application/gzip"
		}
		b.lanes[name] = l
	}
	return l
}

// render returns an event as its route wants it. The text is valid until the next call.
func (b *batcher) render(l *lane, r spool.Record) []byte {
	if l.route.Append == nil {
		return r.Payload
	}
	b.text = l.route.Append(b.text[:0], output.Event{JSON: r.Payload, Stamp: r.Stamp})
	return b.text
}

func newBatch(l *lane, first spool.Record) *Batch {
	batch := spareBatches.Get().(*Batch)
	*batch = Batch{l.name, &l.route, append(batch.Payload[:0], l.route.Open...), 0, progress{lane: l, last: batch.last[:0], oldest: first.At}}
	return batch
}

func (b *Batch) add(r spool.Record, text []byte) {
	if b.Events++; b.Events > 1 {
		b.Payload = append(b.Payload, ',')
	}
	b.Payload = append(b.Payload, text...)
	if i := slices.IndexFunc(b.last, func(p place) bool { return p.stream == r.Stream }); i >= 0 {
		b.last[i].seq = r.Seq
	} else {
		b.last = append(b.last, place{r.Stream, r.Seq})
	}
}

func (b *batcher) seal(batch *Batch) {
	i := slices.Index(b.growing, batch)
	b.growing, b.full, batch.lane.open = slices.Delete(b.growing, i, i+1), append(b.full, batch), nil
}

// finish makes a batch's payload ready to be sent.
func (b *batcher) finish(batch *Batch) {
	batch.Payload = append(batch.Payload, batch.Route.Close...)
	batch.size = len(batch.Payload)
	if !b.options.Gzip {
		return
	}
	if b.gzip == nil {
		b.gzip = gzip.NewWriter(nil)
	}
	packed := bytes.NewBuffer(b.text[:0])
	b.gzip.Reset(packed)
	_, _ = b.gzip.Write(batch.Payload) // a buffer does not fail
	_ = b.gzip.Close()
	b.text = packed.Bytes()
	batch.Payload = append(batch.Payload[:0], b.text...)
}
