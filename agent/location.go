package agent

import (
	"cmp"
	"maps"
	"slices"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/refine"
	"github.com/rfid-agent/rfid-agent/internal/refine/tagstate"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
)

// mostGTINs bounds the counts in one reply to locate.
const mostGTINs = 2000

// located returns the tags that are in a zone: all of them, or the one with this id.
func (s *site) located(id event.Hex) []tagstate.Entry {
	s.mu.Lock()
	defer s.mu.Unlock()
	if id != nil {
		return s.refiner.Locator.Find(id)
	}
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
			watched = append(watched, r.config.Zones()...)
		}
	}
	for i := range zones {
		zones[i].Watching = slices.Contains(watched, zones[i].Name)
	}
	return zones
}

// locate answers the command of that name.
func (a *Agent) locate(q catalog.LocationQuery) (catalog.Location, error) {
	zones := a.zones()
	if zones == nil {
		return catalog.Location{}, readers.Unsupported.Errorf("location is off: set location.enabled")
	}
	var names []string
	for _, z := range zones {
		names = append(names, z.Name)
	}
	if q.Zone != "" && !slices.Contains(names, q.Zone) {
		return catalog.Location{}, readers.BadRequest.Errorf("zone: is no reader's zone; %s", schema.Suggest(q.Zone, names))
	}
	found := slices.DeleteFunc(a.site.located(q.Tag), func(e tagstate.Entry) bool { return q.Zone != "" && e.Zone != q.Zone })

	result := catalog.Location{Total: len(found), Zones: []catalog.Zone{}, Tags: []catalog.LocatedTag{}}
	totals, products := map[string]int{}, map[stock]int{}
	for _, e := range found {
		tag := e.Tag()
		refine.Decode(&tag)
		totals[e.Zone]++
		if tag.EPC.GTIN != "" {
			products[stock{e.Zone, tag.EPC.GTIN}]++
		}
		if len(result.Tags) < q.Limit {
			result.Tags = append(result.Tags, catalog.LocatedTag{
				Tag: tag, Zone: e.Zone, Reader: e.Reader, Antenna: e.Antenna, Since: e.FirstSeen, LastSeen: e.LastSeen,
			})
		}
	}
	largest := largestStocks(products)
	for _, z := range zones {
		if total := totals[z.Name]; total > 0 || z.Name == q.Zone || q.Zone == "" && q.Tag == nil {
			zone := catalog.Zone{Name: z.Name, Total: total, Watching: z.Watching, GTINs: map[string]int{}, Other: total}
			for _, s := range largest[z.Name] {
				zone.GTINs[s.gtin] = products[s]
				zone.Other -= products[s]
			}
			result.Zones = append(result.Zones, zone)
		}
	}
	return result, nil
}

// stock is one product in one zone.
type stock struct{ zone, gtin string }

// largestStocks returns the mostGTINs stocks with the highest counts, by zone.
func largestStocks(counts map[stock]int) map[string][]stock {
	ranked := slices.SortedFunc(maps.Keys(counts), func(a, b stock) int {
		return cmp.Or(counts[b]-counts[a], cmp.Compare(a.gtin, b.gtin), cmp.Compare(a.zone, b.zone))
	})
	byZone := map[string][]stock{}
	for _, s := range ranked[:min(len(ranked), mostGTINs)] {
		byZone[s.zone] = append(byZone[s.zone], s)
	}
	return byZone
}
