package agent

import (
	"slices"

	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/refine/tagstate"
)

// located returns the tags that are in a zone.
func (s *site) located() []tagstate.Entry {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.refiner.Locator.List()
}

func (s *site) zones() (zones []envelope.Zone) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, name := range s.zoneNames {
		zones = append(zones, envelope.Zone{Name: name, Tags: s.refiner.Locator.Count(name), Entries: s.entries[name]})
	}
	return zones
}

// zones describes the zones by name, or returns nil if location is off.
func (a *Agent) zones() []envelope.Zone {
	zones := a.site.zones()
	if zones == nil {
		return nil
	}
	var watched []string
	for _, r := range *a.readers.Load() {
		if status := r.currentStatus(); status.State == envelope.Online && status.Inventory {
			watched = append(watched, r.pipeline.zonesInView()...)
		}
	}
	for i := range zones {
		zones[i].Watching = slices.Contains(watched, zones[i].Name)
	}
	return zones
}

// zonesInView lists the reader's zones, but for those whose antennas are all lost.
func (p *pipeline) zonesInView() []string {
	p.site.mu.Lock()
	defer p.site.mu.Unlock()
	return slices.DeleteFunc(p.config.Zones(), func(zone string) bool { return !p.refiner.Sees(zone) })
}
