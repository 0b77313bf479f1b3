package agent

import (
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/refine/tagstate"
	"github.com/rfid-agent/rfid-agent/topics"
)

// site is what all readers' events go to. Locks are taken in the order pipeline, locator, and then any one of the others.
type site struct {
	events  *eventWriter
	state   *tagstate.File
	locator *locator
	rules   *ruleRunner
}

// newSite returns the site, and by reader the tags that were present when the last run ended.
// Its state file is not written before state.Start.
func newSite(events *eventWriter, rules *ruleRunner, state tagstate.Options) (*site, map[string][]tagstate.Entry) {
	s := &site{events: events, rules: rules}
	state.Sync = events.spool.Sync
	var saved, located []tagstate.Entry
	s.state, saved = tagstate.Open(state)
	present := map[string][]tagstate.Entry{}
	for _, e := range saved {
		switch e.Kind {
		case tagstate.Presence:
			present[e.Reader] = append(present[e.Reader], e)
		case tagstate.Location:
			located = append(located, e)
		}
	}
	moves := output.NewStream("", topics.Location)
	s.locator = newLocator(located, func(e *event.Event) { s.publish(moves, e) })
	return s, present
}

// publish spools an event, and then lets the state file and the rules know of it.
func (s *site) publish(stream output.Stream, e *event.Event) {
	decode(&e.Tag)
	s.events.put(stream, e)
	if e.Type == event.TagArrived || e.Type == event.TagDeparted || e.Type == event.TagMoved {
		s.state.Note(e)
	}
	s.rules.Offer(e)
}

// dismiss publishes the departures of tags that no pipeline will follow any more.
func (s *site) dismiss(present []tagstate.Entry, reason string) {
	for _, p := range present {
		s.publish(output.NewStream(p.Reader, topics.Presence), &event.Event{
			Type: event.TagDeparted, Time: event.At(time.Now()), Reader: p.Reader, Protocol: p.Protocol, Labels: p.Labels,
			Tag: p.Tag(), Antenna: p.Antenna, Zone: p.Zone, Count: p.Count,
			Details: event.Details{FirstSeen: p.FirstSeen, LastSeen: p.LastSeen, Reason: reason},
		})
	}
}

// snapshot returns all that consumers have been told about where tags are.
func (a *Agent) snapshot() []tagstate.Entry {
	entries := a.site.locator.list(nil)
	for _, r := range *a.readers.Load() {
		if r.config.PublishesPresence() {
			entries = append(entries, r.presentTags()...)
		}
	}
	return entries
}

func (a *Agent) siteOverview() envelope.Site {
	o := envelope.Site{Zones: a.zones(), Rules: a.site.rules.overview()}
	state := a.site.state.Stats()
	o.StateFile.Damaged, o.StateFile.Problem = state.Damaged, state.Problem
	return o
}

// zones describes the zones by name, or returns nil if location is off.
func (a *Agent) zones() []envelope.Zone {
	zones := a.site.locator.overview()
	if zones == nil {
		return nil
	}
	var watched []string
	for _, r := range *a.readers.Load() {
		if status := r.currentStatus(); status.State == envelope.Online && status.Inventory {
			watched = append(watched, r.config.Zones()...)
		}
	}
	for i := range zones {
		zones[i].Watching = slices.Contains(watched, zones[i].Name)
	}
	return zones
}
