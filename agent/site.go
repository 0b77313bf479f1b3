package agent

import (
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/paging"
	"github.com/rfid-agent/rfid-agent/internal/refine"
	"github.com/rfid-agent/rfid-agent/internal/refine/tagstate"
	"github.com/rfid-agent/rfid-agent/topics"
)

// alarmGap is the least time between two rings of the site's alarm. Each read also does its reader's work that
// is due, so a shelf of tags whose windows end one after another need not wake the agent for each.
const alarmGap = 50 * time.Millisecond

// site gives a refine.Site its lock and its clock, and takes its events to the spool, the state file and the rules.
// Their locks may be taken while mu is held, and never the other way round.
type site struct {
	events *eventWriter
	state  *tagstate.File
	rules  *ruleRunner

	mu        sync.Mutex
	refiner   *refine.Site
	pipelines map[*pipeline]struct{} // those that are not closed
	zoneNames []string               // nil while location is off
	entries   map[string]int64       // moves, by the zone that they led into
	passes    []envelope.Pass        // the latest, the newest first
	pager     paging.Pager           // of locate
	alarm     *time.Timer
	alarmAt   time.Time // zero while the alarm is not set
	rangAt    time.Time
	closed    bool
}

// newSite returns the site, and by reader the tags that were present when the last run ended.
// Its state file is not written before state.Start.
func newSite(events *eventWriter, rules *ruleRunner, state tagstate.Options) (*site, map[string][]tagstate.Entry) {
	s := &site{events: events, rules: rules, pipelines: map[*pipeline]struct{}{}, entries: map[string]int64{}}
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
	s.refiner = refine.NewSite(located, time.Now(), s.publishOwn)
	s.alarm = time.AfterFunc(time.Hour, s.ring)
	s.alarm.Stop()
	return s, present
}

// change runs f, which changes the refiner, under the lock. It then sets the alarm for the refiner's next work.
func (s *site) change(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
	due, ok := s.refiner.Due()
	if earliest := s.rangAt.Add(alarmGap); due.Before(earliest) {
		due = earliest
	}
	if ok && !s.closed && (s.alarmAt.IsZero() || due.Before(s.alarmAt)) {
		s.alarmAt = due
		s.alarm.Reset(time.Until(due))
	}
}

func (s *site) ring() {
	s.change(func() {
		if s.closed {
			return
		}
		s.alarmAt, s.rangAt = time.Time{}, time.Now()
		s.refiner.Advance(s.rangAt)
		for p := range s.pipelines {
			p.measure()
		}
	})
}

func (s *site) configure(c *config.Config) {
	s.change(func() {
		s.zoneNames = nil
		if c.Location.Enabled {
			s.zoneNames = c.Zones()
		}
		s.refiner.Configure(c, time.Now())
	})
}

// secure publishes what the refiner holds back, and has the spool written to the disk at once.
func (s *site) secure() {
	s.change(func() { s.refiner.Flush(time.Now()) })
	s.events.spool.Sync()
}

// close ends the site's events. The readers have stopped.
func (s *site) close() {
	s.change(func() {
		s.refiner.Flush(time.Now())
		s.closed = true
		s.alarm.Stop()
	})
}

// publish spools an event, and then lets the state file and the rules know of it.
func (s *site) publish(stream output.Stream, e *event.Event) {
	s.events.put(stream, e)
	if e.Type == event.TagArrived || e.Type == event.TagDeparted || e.Type == event.TagMoved {
		s.state.Note(e)
	}
	s.rules.Offer(e)
}

// publishOwn is publish for the events on the agent's own topics.
func (s *site) publishOwn(e *event.Event) {
	switch e.Type {
	case event.TagMoved:
		s.entries[e.To]++
	case event.PortalPassed:
		s.notePass(e)
	}
	s.publish(output.NewStream("", topics.Leaf(e.Type)), e)
}

// dismiss publishes the departures of tags that no pipeline will follow any more.
func (s *site) dismiss(present []tagstate.Entry, reason string) {
	for _, p := range present {
		tag := p.Tag()
		refine.Decode(&tag)
		s.publish(output.NewStream(p.Reader, topics.Presence), &event.Event{
			Type: event.TagDeparted, Time: event.At(time.Now()), Reader: p.Reader, Protocol: p.Protocol, Labels: p.Labels,
			Tag: tag, Antenna: p.Antenna, Zone: p.Zone, Count: p.Count, PeakTime: p.PeakTime,
			Details: event.Details{FirstSeen: p.FirstSeen, LastSeen: p.LastSeen, Reason: reason},
		})
	}
}

// snapshot returns all that consumers have been told about where tags are.
func (a *Agent) snapshot() []tagstate.Entry {
	entries := a.site.located()
	for _, r := range *a.readers.Load() {
		if r.config.PublishesPresence() {
			entries = append(entries, r.pipeline.presentTags()...)
		}
	}
	return entries
}

func (a *Agent) siteOverview() envelope.Site {
	o := envelope.Site{Zones: a.zones(), Rules: a.site.rules.overview()}
	o.Portals, o.Passes = a.site.portals()
	state := a.site.state.Stats()
	o.StateFile.Damaged, o.StateFile.Problem = state.Damaged, state.Problem
	return o
}
