package refine

import (
	"math"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
	"github.com/rfid-agent/rfid-agent/internal/refine/portal"
	"github.com/rfid-agent/rfid-agent/internal/refine/presence"
	"github.com/rfid-agent/rfid-agent/internal/refine/survey"
	"github.com/rfid-agent/rfid-agent/internal/refine/tagstate"
)

// Output takes one reader's events. It borrows each for the call, and must not call the Site.
type Output struct {
	Publish func(*event.Event)
	// Withhold takes the events that the reader's publish key leaves out. Their EPC is not decoded.
	Withhold func(*event.Event)
}

// Reader takes one reader's reports through its filters, dedupe and presence, and on to the Site.
type Reader struct {
	Tracker *presence.Tracker // for queries

	config   config.Reader
	source   *portal.Source
	site     *Site
	output   Output
	watching bool
	antennas map[int]antennaState
	held     *presence.Tracker // takes the stored reads

	survey     *survey.Survey // nil while nobody looks
	surveyEnds time.Time
}

// AddReader returns a Reader that is not yet watching. An earlier one of the same name is closed.
func (s *Site) AddReader(c config.Reader, output Output) *Reader {
	r := &Reader{config: c, site: s, output: output, antennas: map[int]antennaState{}}
	r.source = &portal.Source{Name: c.Name, Protocol: c.Protocol.Name, Labels: c.Labels, Zone: c.ZoneOf}
	r.Tracker = presence.New(presence.Options{
		Dedupe: *c.Dedupe, DepartAfter: *c.DepartAfter, Adaptive: c.Adaptive, MaxTags: c.MaxTags, Emit: r.emit,
	})
	r.held = presence.New(presence.Options{Dedupe: heldDedupe(c), MaxTags: c.MaxTags, Emit: r.emit})
	s.readers = append(s.readers, r)
	return r
}

// heldDedupe returns the window for stored reads. They are published even where live reads are not, so a
// flood of held reads must be folded there too. Any other stored scan is one of a kind, and goes out at once.
func heldDedupe(c config.Reader) time.Duration {
	switch {
	case !c.Protocol.Holds:
		return 0
	case c.PublishesReads():
		return *c.Dedupe
	}
	return max(*c.Dedupe, time.Second)
}

// Take takes any event of the reader, at e.Time. It reports false for a read that a filter leaves out.
func (r *Reader) Take(e *event.Event) bool {
	switch e.Type {
	case event.TagRead:
		return r.read(e)
	case event.BarcodeRead:
		epc.DescribeBarcode(e.Barcode)
	case event.ReaderAntenna:
		r.setAntenna(e.Antenna, e.State == event.Connected, e.Time.Time)
	}
	r.emit(e)
	if e.Type == event.ReaderInputs && !e.Stored || e.Type == event.ReaderOffline {
		r.site.Portals.Inputs(r.config.Name, e.Inputs, e.Time.Time)
		r.plan(e.Time.Time)
	}
	return true
}

func (r *Reader) read(e *event.Event) bool {
	e.Count = max(e.Count, 1) // a reader may have folded reads itself
	excluded, weak := r.excludes(&e.Tag), r.tooWeak(e)
	if r.survey != nil && !e.Stored {
		r.survey.Note(e, excluded, weak)
	}
	switch {
	case excluded != "" || weak:
		return false
	case e.Stored: // it says nothing of what is in the field now
		r.held.Read(e)
	default:
		r.heardOn(e.Antenna, e.Time.Time)
		r.Tracker.Read(e)
		r.site.Locator.Read(r.config.Name, e.Antenna, &e.Tag, e.Signal.RSSI, e.Time.Time)
		r.site.Portals.Read(r.source, e)
	}
	r.plan(e.Time.Time)
	return true
}

// Seen says that a tag is in the field, which is not a new read.
func (r *Reader) Seen(tag event.Tag, antenna int, now time.Time) {
	if r.excludes(&tag) == "" {
		r.Tracker.Seen(tag, antenna, now)
		r.site.Locator.Read(r.config.Name, antenna, &tag, event.DBm{}, now)
		r.site.Portals.Read(r.source, &event.Event{Time: event.At(now), Tag: tag, Antenna: antenna})
		r.plan(now)
	}
}

// Watch says whether a tag's silence means, from now on, that it is absent.
func (r *Reader) Watch(on bool, now time.Time) {
	r.watching = on
	r.Tracker.Watch(on, now)
	r.site.Locator.Watch(r.config.Name, on, now)
	r.plan(now)
}

// Watching returns what Watch said last.
func (r *Reader) Watching() bool { return r.watching }

func (r *Reader) flush() {
	r.held.Flush()
	r.Tracker.Flush()
}

func (r *Reader) advance(now time.Time) {
	r.held.Advance(now)
	r.Tracker.Advance(now)
	if !now.Before(r.surveyEnds) {
		r.survey = nil
	}
}

// Close emits the reads that dedupe still holds. After it, the Reader only answers queries.
func (r *Reader) Close() {
	r.flush()
	for antenna := range r.antennas { // a reader that takes its place says how its own are
		r.site.Locator.Antenna(r.config.Name, antenna, true, time.Time{})
	}
	r.site.remove(r)
}

// PresentTags returns the tags that have arrived and not departed, the longest unseen first.
func (r *Reader) PresentTags() []tagstate.Entry {
	tags := r.Tracker.List(math.MaxInt)
	for i := range tags {
		e := &tags[i]
		e.Reader, e.Protocol, e.Labels, e.Zone = r.config.Name, r.config.Protocol.Name, r.config.Labels, r.config.ZoneOf(e.Antenna)
	}
	slices.Reverse(tags)
	return tags
}

// Restore is the reverse of PresentTags, for a new Reader.
func (r *Reader) Restore(tags []tagstate.Entry, now time.Time) {
	for i := range tags {
		r.Tracker.Restore(&tags[i], now)
	}
	r.plan(now)
}

// plan follows each change, so that the Site knows when it next has work.
func (r *Reader) plan(now time.Time) {
	r.noteDue()
	r.site.plan(now)
}

func (r *Reader) noteDue() {
	r.site.dueBy(r.surveyEnds, r.survey != nil)
	r.site.dueBy(r.held.Due())
	r.site.dueBy(r.Tracker.Due())
}

func (r *Reader) emit(e *event.Event) {
	e.Reader, e.Protocol, e.Labels = r.config.Name, r.config.Protocol.Name, r.config.Labels
	if e.Antenna != 0 || len(e.Tag.ID) > 0 || e.Barcode != nil {
		e.Zone = r.config.ZoneOf(e.Antenna)
	}
	if !r.publishes(e) {
		r.output.Withhold(e)
		return
	}
	Decode(&e.Tag)
	r.output.Publish(e)
}

// publishes applies the reader's publish key. A stored scan always goes out, because it is about to
// be erased from the reader and has no part in presence.
func (r *Reader) publishes(e *event.Event) bool {
	switch e.Type {
	case event.TagRead:
		return e.Stored || r.config.PublishesReads()
	case event.TagArrived, event.TagDeparted:
		return r.config.PublishesPresence()
	}
	return true
}
