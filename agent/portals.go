package agent

import (
	"slices"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
)

// shownPasses is how many of the latest passes the overview has.
const shownPasses = 20

// notePass takes a portal.passed, under the site's lock.
func (s *site) notePass(e *event.Event) {
	pass := envelope.Pass{Time: e.Time, Portal: e.Portal, From: e.From, To: e.To, Total: e.Total}
	s.passes = slices.Insert(s.passes[:min(len(s.passes), shownPasses-1)], 0, pass)
}

// portals describes the portals and their latest passes, the newest first.
func (s *site) portals() (portals []envelope.Portal, latest []envelope.Pass) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.refiner.Portals.Stats() {
		portal := envelope.Portal{Name: p.Name, InView: p.InView, Evicted: p.Evicted}
		for _, count := range p.Counts {
			portal.Directions = append(portal.Directions, envelope.Direction(count))
		}
		portals = append(portals, portal)
	}
	return portals, slices.Clone(s.passes)
}
