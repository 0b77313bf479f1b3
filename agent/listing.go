package agent

import (
	"cmp"
	"iter"
	"slices"
	"strconv"

	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/paging"
	"github.com/rfid-agent/rfid-agent/internal/refine"
	"github.com/rfid-agent/rfid-agent/internal/refine/location"
	"github.com/rfid-agent/rfid-agent/internal/refine/tagstate"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
)

// mostGTINs bounds the counts in one reply to locate.
const mostGTINs = 2000

// present answers get_present.
func (p *pipeline) present(q catalog.PresentQuery) (catalog.Present, error) {
	if *p.config.DepartAfter == 0 {
		return catalog.Present{}, readers.Unsupported.Errorf("presence is off: set readers.%s.depart_after", p.config.Name)
	}
	p.site.mu.Lock()
	tracker := p.refiner.Tracker
	result := catalog.Present{Total: tracker.Present(), Watching: p.refiner.Watching() && p.refiner.Sees(""), Tags: []catalog.PresentTag{}}
	entries, page, err := p.site.page(&p.pager, tracker.IDs, tracker.Entry, q.After, q.Limit)
	p.site.mu.Unlock()

	result.Page = page
	for _, e := range entries {
		tag := e.Tag()
		refine.Decode(&tag)
		result.Tags = append(result.Tags, catalog.PresentTag{
			Tag: tag, Antenna: e.Antenna, Zone: p.config.ZoneOf(e.Antenna),
			FirstSeen: e.FirstSeen, LastSeen: e.LastSeen, Count: e.Count,
		})
	}
	return result, err
}

// page describes one page of ids. The caller holds the site's lock, so that no event comes between it and its LastEvent.
func (s *site) page(pager *paging.Pager, ids iter.Seq[string], entry func(string) tagstate.Entry, after string, limit int) (
	entries []tagstate.Entry, page catalog.Page, err error,
) {
	listed, next, err := pager.Page(ids, after, limit)
	if err != nil {
		return nil, page, readers.BadRequest.Errorf("after: %v", err)
	}
	for _, id := range listed {
		entries = append(entries, entry(id))
	}
	return entries, catalog.Page{Next: next, LastEvent: s.events.ids.last()}, nil
}

// last returns the id that was handed out last, or "".
func (i *ids) last() string {
	if count := i.count.Load(); count > 0 {
		return i.run + strconv.FormatUint(count, 10)
	}
	return ""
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
	found, err := a.site.find(q, names)
	result := catalog.Location{Zones: []catalog.Zone{}, Tags: []catalog.LocatedTag{}, Page: found.page}
	for _, z := range zones {
		if total := found.totals[z.Name]; total > 0 || z.Name == q.Zone || q.Zone == "" && q.Tag == nil {
			zone := catalog.Zone{Name: z.Name, Total: total, Watching: z.Watching, GTINs: map[string]int{}, Other: total}
			for _, s := range found.stocks {
				if s.Zone == z.Name {
					zone.GTINs[s.GTIN.String()], zone.Other = s.count, zone.Other-s.count
				}
			}
			result.Total, result.Zones = result.Total+total, append(result.Zones, zone)
		}
	}
	for _, e := range found.entries {
		tag := e.Tag()
		refine.Decode(&tag)
		result.Tags = append(result.Tags, catalog.LocatedTag{
			Tag: tag, Zone: e.Zone, Reader: e.Reader, Antenna: e.Antenna, Since: e.FirstSeen, LastSeen: e.LastSeen,
		})
	}
	return result, err
}

// findings is the tags that a locate command asks about, at one moment.
type findings struct {
	totals  map[string]int // by zone
	stocks  []stock        // the largest
	entries []tagstate.Entry
	page    catalog.Page
}

type stock struct {
	location.Stock
	count int
}

func largerFirst(a, b stock) int {
	if order := cmp.Or(b.count-a.count, cmp.Compare(a.GTIN, b.GTIN)); order != 0 {
		return order
	}
	return cmp.Compare(a.Zone, b.Zone)
}

func (s *site) find(q catalog.LocationQuery, zones []string) (found findings, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	locator, asked := s.refiner.Locator, func(zone string) bool { return zone != "" && (q.Zone == "" || zone == q.Zone) }
	ids, largest := locator.IDs(q.Zone), paging.NewLowest(mostGTINs, largerFirst)
	found.totals = map[string]int{}
	if q.Tag == nil {
		for _, zone := range zones {
			if asked(zone) {
				found.totals[zone] = locator.Count(zone)
			}
		}
		for product, count := range locator.Stocks() {
			if asked(product.Zone) {
				largest.Add(stock{product, count})
			}
		}
	} else {
		var one []string
		if product := locator.StockOf(string(q.Tag)); asked(product.Zone) {
			one, found.totals[product.Zone] = []string{string(q.Tag)}, 1
			if product.GTIN != 0 {
				largest.Add(stock{product, 1})
			}
		}
		ids = slices.Values(one)
	}
	found.stocks = largest.Sorted()
	found.entries, found.page, err = s.page(&s.pager, ids, locator.Entry, q.After, q.Limit)
	return found, err
}
