package drivertest

import (
	"bytes"
	"encoding/json"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

// Sink records what a driver reports. Its receipts are good at once, unless the disk is stalled.
type Sink struct {
	mu       sync.Mutex
	record   Record
	stalled  bool
	receipts []chan error
}

// Record is everything that a Sink was told.
type Record struct {
	Events      []event.Event
	Sightings   []Sighting // of reads and of Seen
	FrameErrors []readers.FrameError
	Devices     []event.Device
	Inventory   []bool
	Watching    bool
	Celsius     []float64
	Findings    []readers.Finding
}

// Sighting is a moment at which presence learnt that a tag was there.
type Sighting struct {
	ID string
	At time.Time
}

func (s *Sink) locked(f func(*Record)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f(&s.record)
}

// Recorded returns the record so far.
func (s *Sink) Recorded() (copied Record) {
	s.locked(func(r *Record) { copied = *r })
	return copied
}

// Forget drops the events and frame errors so far.
func (s *Sink) Forget() {
	s.locked(func(r *Record) { r.Events, r.Sightings, r.FrameErrors = nil, nil, nil })
}

// Connects counts the times that the reader came online.
func (s *Sink) Connects() int { return len(s.Recorded().Devices) }

// Events returns the events of one type, or nil.
func (s *Sink) Events(t event.Type) []event.Event {
	return s.find(func(e *event.Event) bool { return e.Type == t })
}

// Reads returns the reads of one tag, or nil.
func (s *Sink) Reads(id []byte) []event.Event {
	return s.find(func(e *event.Event) bool { return e.Type == event.TagRead && bytes.Equal(e.Tag.ID, id) })
}

func (s *Sink) find(wanted func(*event.Event) bool) (found []event.Event) {
	events := s.Recorded().Events
	for i := range events {
		if wanted(&events[i]) {
			found = append(found, events[i])
		}
	}
	return found
}

// StallDisk holds receipts back until ResumeDisk.
func (s *Sink) StallDisk() { s.locked(func(*Record) { s.stalled = true }) }

// ResumeDisk settles the receipts held back: with nil as good, else as dropped.
func (s *Sink) ResumeDisk(outcome error) {
	s.locked(func(*Record) {
		for _, receipt := range s.receipts {
			receipt <- outcome
		}
		s.stalled, s.receipts = false, nil
	})
}

// Sync implements readers.Sink.
func (s *Sink) Sync() <-chan error {
	receipt := make(chan error, 1)
	s.locked(func(*Record) {
		if s.stalled {
			s.receipts = append(s.receipts, receipt)
		} else {
			receipt <- nil
		}
	})
	return receipt
}

// Emit implements readers.Sink. It keeps the event as a subscriber would get it.
func (s *Sink) Emit(e *event.Event) {
	var published event.Event
	if err := json.Unmarshal(e.AppendJSON(nil), &published); err != nil {
		panic(err)
	}
	s.locked(func(r *Record) { r.Events = append(r.Events, published) })
	if e.Type == event.TagRead && !e.Stored {
		s.Seen(e.Tag, e.Antenna)
	}
}

// Seen implements readers.Sink.
func (s *Sink) Seen(tag event.Tag, _ int) {
	s.locked(func(r *Record) { r.Sightings = append(r.Sightings, Sighting{tag.ID.String(), time.Now()}) })
}

// Online implements readers.Sink.
func (s *Sink) Online(d event.Device) { s.locked(func(r *Record) { r.Devices = append(r.Devices, d) }) }

// Inventory implements readers.Sink.
func (s *Sink) Inventory(on bool) {
	s.locked(func(r *Record) { r.Inventory = append(r.Inventory, on) })
}

// Watching implements readers.Sink.
func (s *Sink) Watching(on bool) { s.locked(func(r *Record) { r.Watching = on }) }

// FrameError implements readers.Sink.
func (s *Sink) FrameError(kind readers.FrameError) {
	s.locked(func(r *Record) { r.FrameErrors = append(r.FrameErrors, kind) })
}

// Temperature implements readers.Sink.
func (s *Sink) Temperature(c float64) { s.locked(func(r *Record) { r.Celsius = append(r.Celsius, c) }) }

// Heard implements readers.Sink.
func (*Sink) Heard(time.Time) {}

// Traffic implements readers.Sink.
func (*Sink) Traffic(int, int) {}

type presetter struct {
	*Sink
	presets []readers.Preset
}

func (p presetter) Presets() []readers.Preset { return p.presets }

type examiner struct{ *Sink }

func (e examiner) Found(f readers.Finding) {
	e.locked(func(r *Record) { r.Findings = append(r.Findings, f) })
}
