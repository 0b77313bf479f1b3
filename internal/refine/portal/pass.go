package portal

import (
	"fmt"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
)

// mostGTINs keeps portal.passed within every platform's limit on a message. Further products count as other.
const mostGTINs = 1000

// pass is the tags that went one way together.
type pass struct {
	id           string
	began        time.Duration
	source       *Source // of its first tag
	first, last  time.Time
	total, other int
	gtins        event.Counts
}

// report emits tag.passed, and adds the tag to the open pass in its direction.
func (p *portal) report(v *visit) {
	open := p.open[v.to]
	if open == nil {
		p.set.passes++
		open = &pass{
			id: fmt.Sprint(p.set.now.UnixMilli(), "-", p.set.passes), began: p.set.elapsed,
			source: v.tally.source, first: v.tally.first, gtins: event.Counts{},
		}
		p.open[v.to] = open
	}
	e := v.pass()
	if e.Tag.Technology == event.EPCGen2 {
		e.Tag.EPC, _ = epc.Decode(e.Tag.ID, e.Tag.PC) // an id that is no EPC has no GTIN
	}
	open.add(&e)
	p.counts[v.to].Tags++
	p.emit(&e, int(v.to))
}

func (a *pass) add(e *event.Event) {
	a.total++
	if gtin := e.Tag.EPC.GTIN; gtin != "" && (a.gtins[gtin] > 0 || len(a.gtins) < mostGTINs) {
		a.gtins[gtin]++
	} else {
		a.other++
	}
	if e.FirstSeen.Before(a.first) {
		a.first = e.FirstSeen.Time
	}
	if e.LastSeen.After(a.last) {
		a.last = e.LastSeen.Time
	}
}

// endPass emits portal.passed.
func (p *portal) endPass(to int) {
	a := p.open[to]
	p.counts[to].Passes++
	p.emit(&event.Event{
		Type: event.PortalPassed, Reader: a.source.Name, Protocol: a.source.Protocol, Labels: a.source.Labels,
		Details: event.Details{
			FirstSeen: event.At(a.first), LastSeen: event.At(a.last), Total: a.total, GTINs: &a.gtins, Other: event.Number(a.other),
		},
	}, to)
	p.open[to] = nil
}

func (p *portal) emit(e *event.Event, to int) {
	e.Time, e.Portal, e.Pass = event.At(p.set.now), p.Name, p.open[to].id
	if e.From, e.To = p.direction(to); e.To == "" {
		e.Zone = p.Zones[0]
	}
	p.set.emit(e)
}

// direction returns no zones for a portal that has only one.
func (p *portal) direction(to int) (fromZone, toZone string) {
	if len(p.Zones) == 1 {
		return "", ""
	}
	return p.Zones[1-to], p.Zones[to]
}
