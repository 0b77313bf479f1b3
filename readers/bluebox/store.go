package bluebox

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

const (
	queueCapacity = 1000 // of the largest model
	receiptWait   = 200 * time.Millisecond
	drainLimit    = 5 * time.Second  // for emptying the queue before a restart
	broadcastLag  = 10 * time.Second // how long a spontaneous message may trail its queue entry
)

// storeCommands are sections 2.26 to 2.31: what the reader holds.
var storeCommands = []readers.Command{
	portable.Query("get_buffer", "05",
		"List the tags in the reader's buffer, without publishing them.", func(d *driver) (heldTags, error) {
			reads, err := d.gather(readBuffer)
			return heldTagsOf(reads...), err
		}),
	portable.Query("peek_queue", "06", "Show the first tag in the queue, if any, and leave it there.", (*driver).showQueue),
	portable.Action("dequeue", readers.Destructive, "07",
		"Drop the first tag in the queue, published or not.", func(d *driver) error {
			d.queue.held = nil
			return d.order(dequeue)
		}),
	get[recordCount](countRecords, "count_records", "Count the unread records."),
	get[record](readRecord, "get_record", "Read the first unread record, and leave it there."),
	set[recordIndex](unqueueRecord, "unqueue_record", readers.Destructive, "Drop the first unread record, published or not."),
	set[readers.Nothing](resetRecords, "reset_records", readers.Destructive, "Erase all records."),
}

type (
	recordCount struct {
		Count uint16 `json:"count"`
	}
	recordIndex struct {
		Index uint16 `json:"index" doc:"As get_record gives it."`
	}
	record struct {
		recordIndex
		portable.Data
	}
	heldTag struct {
		event.Tag
		Antenna    int          `json:"antenna,omitempty"`
		Signal     event.Signal `json:"signal,omitzero"`
		Direction  string       `json:"direction,omitempty"`
		DeviceTime event.Time   `json:"device_time,omitzero"`
		Extra      *event.Extra `json:"extra,omitempty"`
	}
	heldTags struct {
		Tags []heldTag `json:"tags"`
	}
)

func heldTagsOf(reads ...event.Event) heldTags {
	held := heldTags{[]heldTag{}}
	for _, e := range reads {
		held.Tags = append(held.Tags, heldTag{e.Tag, e.Antenna, e.Signal, e.Direction, e.DeviceTime, e.Extra})
	}
	return held
}

func (d *driver) showQueue() (heldTags, error) {
	head, err := d.peekQueue()
	if head == nil {
		return heldTagsOf(), err
	}
	read, ok := d.parse(d.queueLayout, head)
	if !ok {
		return heldTags{}, fmt.Errorf("the first entry, %X, holds no valid tag code with an EPC", head)
	}
	return heldTagsOf(read), nil
}

// store is the queue or the record database. Only its first entry can be read or released.
type store struct {
	peek    func() ([]byte, error) // nil when it is empty
	publish func(entry []byte) (receipt <-chan error)
	release func(entry []byte) error

	held    []byte       // published, and not yet released
	receipt <-chan error // for held; nil once it is good
}

// pollStore moves one entry along, so that a full store starves nothing, and returns when to go on.
func (d *driver) pollStore(s *store, idle time.Duration) (time.Duration, error) {
	more, err := d.take(s)
	if more {
		return 0, err
	}
	return idle, err
}

// take publishes and releases the first entry, and reports whether the next can follow at once.
func (d *driver) take(s *store) (more bool, err error) {
	if s.held == nil {
		s.receipt = nil
		s.held, err = s.peek()
		if s.held == nil {
			return false, err
		}
		s.receipt = s.publish(s.held)
	}
	return d.releaseHeld(s)
}

// releaseHeld releases the held entry if it is safe by now.
func (d *driver) releaseHeld(s *store) (more bool, err error) {
	if s.receipt != nil {
		kept, err := d.Kept(s.receipt, receiptWait)
		if errors.Is(err, readers.ErrDropped) {
			s.held, err = nil, nil
		}
		if !kept {
			return false, err
		}
		s.receipt = nil
	}
	// A dequeue names no entry, and meanwhile a restart or an overflow may have put another one first.
	first, err := s.peek()
	if err != nil {
		return false, err
	}
	if bytes.Equal(first, s.held) {
		err = s.release(s.held)
	}
	// Without an answer, an equal entry may be this one or the next, so it is published again.
	if !refused(err) {
		s.held = nil
	}
	return err == nil, err
}

// restartWith gives an order that restarts the reader, after taking in the queue, which would be lost.
func (d *driver) restartWith(c code, args ...any) error {
	for began := time.Now(); d.continuous(); {
		more, err := d.take(&d.queue)
		if empty := err == nil && !more && d.queue.receipt == nil; empty || refused(err) {
			break
		}
		if err != nil {
			return fmt.Errorf("not restarted, since the queue could not be read: %w", err)
		}
		if dropped := !more && d.queue.held == nil; dropped || time.Since(began) > drainLimit {
			return readers.Busy.Errorf("a restart would lose the tags in the reader's queue, which are not all stored yet: try again")
		}
	}
	return d.order(c, args...)
}

// notice is one appearance of a tag, as the queue or a spontaneous message reported it.
type notice struct {
	report  []byte
	at      time.Time
	receipt <-chan error
}

// remember adds to a list of notices. Past its bound, an appearance is only published twice.
func remember(list *[]notice, report []byte, receipt <-chan error) {
	if len(*list) < queueCapacity {
		*list = append(*list, notice{bytes.Clone(report), time.Now(), receipt})
	}
}

// takeNotice removes and returns the first notice of this report.
func takeNotice(list *[]notice, report []byte) (n notice, found bool) {
	i := slices.IndexFunc(*list, func(n notice) bool { return bytes.Equal(n.report, report) })
	if i < 0 {
		return n, false
	}
	n = (*list)[i]
	*list = slices.Delete(*list, i, i+1)
	return n, true
}

func (d *driver) forgetOldEntries() {
	d.dequeued = slices.DeleteFunc(d.dequeued, func(n notice) bool { return time.Since(n.at) > broadcastLag })
}

// onSpontaneous skips what the queue has already given. If that was an earlier appearance,
// nothing is lost: this one is in the queue too, and is published from there.
func (d *driver) onSpontaneous(report []byte) {
	d.forgetOldEntries()
	if _, published := takeNotice(&d.dequeued, report); published {
		return
	}
	if read, ok := d.parse(d.queueLayout, report); ok {
		d.Emit(read)
		remember(&d.announced, report, d.Sync())
	}
}

func (d *driver) peekQueue() ([]byte, error) {
	announced := len(d.announced)
	answer, err := d.exchange(readQueue, nil, answerTimeout, nil)
	if err != nil {
		return nil, err
	}
	if !endsList(answer) {
		return afterStatus(readQueue, answer)
	}
	// What was announced before the question is not going to be queued any more.
	d.backlog, d.announced = 0, slices.Delete(d.announced, 0, announced)
	return nil, nil
}

func (d *driver) publishQueued(report []byte) <-chan error {
	if n, published := takeNotice(&d.announced, report); published {
		return n.receipt
	}
	read, ok := d.parse(d.queueLayout, report)
	if read.Type == event.TagRead && !ok { // a tag without an EPC: there is nothing to keep
		return d.Sync()
	}
	if !ok { // it must not block the queue, nor vanish
		read = event.Event{Type: event.ReaderFault}
		read.Fault = &event.Fault{Code: report, Message: "an entry of the queue holds no valid tag code"}
	}
	read.Stored = d.backlog > 0
	d.Emit(read)
	if !read.Stored {
		d.forgetOldEntries()
		remember(&d.dequeued, report, nil)
	}
	return d.Sync()
}

func (d *driver) releaseQueued([]byte) error {
	err := d.order(dequeue)
	if err == nil {
		d.backlog = max(d.backlog-1, 0)
	}
	return err
}

func (d *driver) peekRecord() ([]byte, error) {
	if unread, err := call[recordCount](d, countRecords); err != nil || unread.Count == 0 {
		return nil, err
	}
	r, err := call[record](d, readRecord)
	if err != nil {
		return nil, err
	}
	return wire.Marshal(r), nil
}

func (d *driver) publishRecord(entry []byte) <-chan error {
	e := event.Event{Type: event.ReaderRecord, Stored: true}
	e.Record = &event.Record{Index: int(entry[0])<<8 | int(entry[1]), Data: entry[2:]}
	d.Emit(e)
	return d.Sync()
}

func (d *driver) releaseRecord(entry []byte) error { return d.order(unqueueRecord, entry[:2]) }
