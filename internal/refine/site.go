// Package refine turns what readers report into the events that are published: it filters and folds
// reads, and follows presence, location and portals.
//
// It has no lock and reads no clock, so the running agent and a replay get the same events from the same
// reads. The caller gives each call its time, and calls Advance when Due says so.
package refine

import (
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
	"github.com/rfid-agent/rfid-agent/internal/refine/location"
	"github.com/rfid-agent/rfid-agent/internal/refine/portal"
	"github.com/rfid-agent/rfid-agent/internal/refine/tagstate"
)

// Site refines the reports of all readers. Neither it nor its Readers are safe for concurrent use.
type Site struct {
	Locator *location.Locator // for queries
	Portals *portal.Set       // for queries

	readers []*Reader
	sweepAt time.Time // zero while the Locator has no tags
	due     time.Time // no later than the next work; zero if there is none
}

// NewSite returns a Site with the tags that an earlier one had located. Configure must follow.
// Publish borrows the events that span readers, and must not call the Site.
func NewSite(located []tagstate.Entry, now time.Time, publish func(*event.Event)) *Site {
	decoded := func(e *event.Event) {
		Decode(&e.Tag)
		publish(e)
	}
	return &Site{Locator: location.New(located, now, decoded), Portals: portal.New(now, publish)}
}

// Configure takes up the tables that span readers. It comes before the first report of a new reader.
func (s *Site) Configure(c *config.Config, now time.Time) {
	s.Locator.Configure(locationOptions(c), now)
	s.Portals.Configure(c.PortalOptions(), now)
	s.plan(now)
}

// locationOptions tells of every reader even while location is off, so that a reload that turns it on knows which are watching.
func locationOptions(c *config.Config) location.Options {
	options := location.Options{Settle: c.Location.Settle, MaxTags: c.Location.MaxTags}
	for _, r := range c.Readers {
		zone := r.ZoneOf
		if !c.Location.Enabled {
			zone = func(int) string { return "" }
		}
		options.Readers = append(options.Readers, location.Reader{
			Name: r.Name, Protocol: r.Protocol.Name, Labels: r.Labels,
			Handheld: r.Handheld(), DepartAfter: *r.DepartAfter, Adaptive: r.Adaptive, Zone: zone,
		})
	}
	return options
}

// Due returns when to call Advance, if ever. Any call that changes the Site or a Reader may make that sooner.
func (s *Site) Due() (time.Time, bool) { return s.due, !s.due.IsZero() }

// Advance emits what is due by now.
func (s *Site) Advance(now time.Time) {
	s.due = time.Time{}
	for _, r := range s.readers {
		r.advance(now)
		r.noteDue()
	}
	if !s.sweepAt.IsZero() && !now.Before(s.sweepAt) {
		s.sweepAt = time.Time{}
		s.Locator.Sweep(now)
	}
	s.Portals.Advance(now)
	s.plan(now)
}

// Flush emits, ahead of their time, the reads that dedupe holds and the passes so far.
func (s *Site) Flush(now time.Time) {
	for _, r := range s.readers {
		r.flush()
	}
	s.Portals.Finish(now)
}

// plan notes the next work of the parts that span readers.
func (s *Site) plan(now time.Time) {
	if s.sweepAt.IsZero() && s.Locator.Tracked() > 0 {
		s.sweepAt = now.Add(location.SweepInterval)
	}
	s.dueBy(s.sweepAt, !s.sweepAt.IsZero())
	s.dueBy(s.Portals.Due())
}

func (s *Site) dueBy(at time.Time, ok bool) {
	if ok && (s.due.IsZero() || at.Before(s.due)) {
		s.due = at
	}
}

func (s *Site) remove(r *Reader) {
	s.readers = slices.DeleteFunc(s.readers, func(other *Reader) bool { return other == r })
}

// Decode fills in a tag's EPC, unless that is done or its id is no EPC.
func Decode(tag *event.Tag) {
	if tag.Technology == event.EPCGen2 && tag.EPC.Scheme == "" {
		tag.EPC, _ = epc.Decode(tag.ID, tag.PC)
	}
}
