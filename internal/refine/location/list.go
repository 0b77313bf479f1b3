package location

import (
	"iter"
	"maps"
	"strconv"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
	"github.com/rfid-agent/rfid-agent/internal/refine/tagstate"
)

// Stock is one product in one zone.
type Stock struct {
	Zone string
	GTIN GTIN
}

// GTIN is a product's 14 digits after a leading 1, or 0 for none. Numbers are much quicker to rank than text.
type GTIN uint64

func (g GTIN) String() string { return strconv.FormatUint(uint64(g), 10)[1:] }

func gtinOf(g *tag) GTIN {
	if g.technology != event.EPCGen2 {
		return 0
	}
	decoded, _ := epc.Decode(event.Hex(g.id), g.pc)
	if decoded.GTIN == "" {
		return 0
	}
	n, _ := strconv.ParseUint("1"+decoded.GTIN, 10, 64) // it is all digits
	return GTIN(n)
}

// setZone keeps the counts in step with a tag's zone, so that no query need look at every tag.
func (l *Locator) setZone(g *tag, zone string) {
	l.count(g, -1)
	if g.zone == "" {
		g.gtin = gtinOf(g)
	}
	g.zone = zone
	l.count(g, 1)
}

func (l *Locator) count(g *tag, change int) {
	if g.zone == "" {
		return
	}
	l.counts[g.zone] += change
	if stock := (Stock{g.zone, g.gtin}); g.gtin != 0 {
		if l.stocks[stock] += change; l.stocks[stock] == 0 {
			delete(l.stocks, stock)
		}
	}
}

// Count returns how many tags a zone holds.
func (l *Locator) Count(zone string) int { return l.counts[zone] }

// Stocks yields how many tags of each product each zone holds, in no order.
func (l *Locator) Stocks() iter.Seq2[Stock, int] { return maps.All(l.stocks) }

// Tracked returns how many tags are in a zone, are about to be placed, or have just left.
func (l *Locator) Tracked() int { return len(l.tags) }

// IDs yields the ids of the tags in a zone, or with "" in any, the most recently seen first.
func (l *Locator) IDs(zone string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for place := l.bySeen.Back(); place != nil; place = place.Prev() {
			g := place.Value.(*tag)
			if g.zone != "" && (zone == "" || g.zone == zone) && !yield(g.id) {
				return
			}
		}
	}
}

// StockOf returns a tag's zone and product. The zone is "" if it is in none.
func (l *Locator) StockOf(id string) Stock {
	if g := l.tags[id]; g != nil {
		return Stock{g.zone, g.gtin}
	}
	return Stock{}
}

// Entry describes a tag that is in a zone. FirstSeen is when it came into that zone.
func (l *Locator) Entry(id string) tagstate.Entry { return l.tags[id].entry() }

// List describes the tags that are in a zone, the most recently seen first.
func (l *Locator) List() []tagstate.Entry {
	entries := make([]tagstate.Entry, 0, len(l.tags))
	for id := range l.IDs("") {
		entries = append(entries, l.Entry(id))
	}
	return entries
}
