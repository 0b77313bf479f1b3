// Package live shows what one reader reads, with no config, broker or data folder.
package live

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/refine"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
	"github.com/rfid-agent/rfid-agent/readers"
)

const (
	queueDepth = 1 << 14 // reads waiting for the output; more are counted, and not shown
	redrawGap  = 250 * time.Millisecond
)

// A View shows reads.
type View interface {
	add(*event.Event)
	// flush is called a few times a second, and at the end.
	flush() error
}

// Reader is the reader to show.
type Reader struct {
	Dialer   *link.Dialer
	Endpoint link.Endpoint
	Options  any           // the protocol's own keys
	Duration time.Duration // counts from when the reader is online; 0 is no limit
	Online   func(event.Device)
}

// Show scans until ctx ends or the link fails. It is a visit, so it erases nothing and leaves the reader as it was.
func (r Reader) Show(ctx context.Context, view View) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	l, err := r.Dialer.Open(ctx, r.Endpoint)
	if err != nil {
		return err
	}
	defer l.Close()
	s := &sink{reader: r, stop: stop, reads: make(chan []byte, queueDepth)}
	settings := readers.Settings{Options: r.Options, Inventory: true, Visit: true, Refresh: time.Second, Zone: time.UTC, Log: r.Dialer.Log}
	var failure error
	go func() {
		defer close(s.reads)
		failure = readers.Serve(ctx, r.Endpoint.Protocol, settings, l, s, nil)
	}()
	if err := s.feed(view, r.Dialer.Log); err != nil {
		return fmt.Errorf("write the output: %w", err)
	}
	return failure
}

// sink hands reads over without waiting, so that a slow terminal or pipe does not stall the conversation.
type sink struct {
	reader  Reader
	stop    func()
	reads   chan []byte // in JSON, which is a copy that owns its bytes
	count   int
	skipped atomic.Int64
}

// feed returns when the conversation has ended, which it asks for if the view fails.
func (s *sink) feed(view View, log *slog.Logger) (failure error) {
	redraw := time.Tick(redrawGap)
	for open := true; open; {
		var read []byte
		select {
		case read, open = <-s.reads:
		case <-redraw:
		}
		if e := new(event.Event); read != nil && json.Unmarshal(read, e) == nil {
			view.add(e)
			continue
		}
		if n := s.skipped.Swap(0); n > 0 {
			log.Warn("reads were not shown, since they came faster than they could be written", "reads", n)
		}
		if failure == nil {
			if failure = view.flush(); failure != nil {
				s.stop()
			}
		}
	}
	return failure
}

func (s *sink) Emit(e *event.Event) {
	switch e.Type {
	case event.TagRead:
		refine.Decode(&e.Tag)
		e.Count = max(e.Count, 1)
	case event.BarcodeRead:
		epc.DescribeBarcode(e.Barcode)
	default:
		return
	}
	s.count++
	name := s.reader.Endpoint.Protocol.Name
	e.V, e.ID, e.Agent, e.Reader, e.Protocol = event.Version, fmt.Sprintf("%012x-%d", started, s.count), "read", name, name
	select {
	case s.reads <- e.AppendJSON(nil):
	default:
		s.skipped.Add(1)
	}
}

// started stands for the run in each event's id.
var started = time.Now().UnixMilli()

func (s *sink) Seen(tag event.Tag, antenna int) {
	s.Emit(&event.Event{Type: event.TagRead, Time: event.At(time.Now()), Tag: tag, Antenna: antenna})
}

func (s *sink) Online(d event.Device) {
	if s.reader.Duration > 0 {
		time.AfterFunc(s.reader.Duration, s.stop)
	}
	s.reader.Online(d)
}

func (*sink) Sync() <-chan error            { return nil }
func (*sink) Inventory(bool)                {}
func (*sink) Watching(bool)                 {}
func (*sink) Heard(time.Time)               {}
func (*sink) Traffic(int, int)              {}
func (*sink) FrameError(readers.FrameError) {}
func (*sink) Temperature(float64)           {}
