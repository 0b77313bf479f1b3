package agent

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/refine/location"
	"github.com/rfid-agent/rfid-agent/internal/refine/tagstate"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
)

// mostGTINs bounds the counts in one reply to locate.
const mostGTINs = 2000

// locator gives a location.Locator its lock and its clock.
type locator struct {
	enabled atomic.Bool // so that a read takes no lock while location is off

	mu      sync.Mutex
	tags    *location.Locator
	zones   []string         // by name; nil while location is off
	entries map[string]int64 // moves, by the zone that they led into
	sweeper *time.Timer      // nil while there are no tags
	closed  bool
}

func newLocator(saved []tagstate.Entry, publish func(*event.Event)) *locator {
	l := &locator{entries: map[string]int64{}}
	l.tags = location.New(saved, time.Now(), func(e *event.Event) {
		l.entries[e.To]++
		publish(e)
	})
	return l
}

// configure tells of every reader even while location is off, so that a reload that turns it on knows which are watching.
func (l *locator) configure(c *config.Config) {
	options := location.Options{Settle: c.Location.Settle, MaxTags: c.Location.MaxTags}
	for _, r := range c.Readers {
		zone := r.ZoneOf
		if !c.Location.Enabled {
			zone = func(int) string { return "" }
		}
		options.Readers = append(options.Readers, location.Reader{
			Name: r.Name, Protocol: r.Protocol.Name, Labels: r.Labels,
			Handheld: r.Protocol.Handheld, DepartAfter: *r.DepartAfter, Zone: zone,
		})
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.enabled.Store(c.Location.Enabled)
	l.zones = nil
	if c.Location.Enabled {
		l.zones = c.Zones()
	}
	l.tags.Configure(options, time.Now())
	l.planSweep()
}

func (l *locator) read(reader string, antenna int, tag *event.Tag, signal event.DBm, at time.Time) {
	if !l.enabled.Load() {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tags.Read(reader, antenna, tag, signal, at)
	l.planSweep()
}

func (l *locator) watch(reader string, on bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tags.Watch(reader, on, time.Now())
}

func (l *locator) planSweep() {
	if l.sweeper == nil && l.tags.Tracked() > 0 {
		l.sweeper = time.AfterFunc(location.SweepInterval, l.sweep)
	}
}

func (l *locator) sweep() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.closed {
		l.sweeper = nil
		l.tags.Sweep(time.Now())
		l.planSweep()
	}
}

// close ends the moves. The readers have stopped.
func (l *locator) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	if l.sweeper != nil {
		l.sweeper.Stop()
	}
}

// list returns the tags that are in a zone: all of them, or the one with this id.
func (l *locator) list(id event.Hex) []tagstate.Entry {
	l.mu.Lock()
	defer l.mu.Unlock()
	if id != nil {
		return l.tags.Find(id)
	}
	return l.tags.List()
}

func (l *locator) overview() (zones []envelope.Zone) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, name := range l.zones {
		zones = append(zones, envelope.Zone{Name: name, Tags: l.tags.Count(name), Entries: l.entries[name]})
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
	found := slices.DeleteFunc(a.site.locator.list(q.Tag), func(e tagstate.Entry) bool { return q.Zone != "" && e.Zone != q.Zone })

	result := catalog.Location{Total: len(found), Zones: []catalog.Zone{}, Tags: []catalog.LocatedTag{}}
	totals, products := map[string]int{}, map[stock]int{}
	for _, e := range found {
		tag := e.Tag()
		decode(&tag)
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
