// Package location puts each tag in one zone at a time, across all readers, and says when that changes.
//
// A tag has a track for each antenna that hears it. One of those is its home, and gives it its zone.
// evidence.go says when another track takes over, and sweep.go when a tag comes and goes.
package location

import (
	"container/list"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/pace"
	"github.com/rfid-agent/rfid-agent/internal/refine/tagstate"
)

// scanHold is how long after a handheld's scan the antennas that already heard the tag are ignored.
const scanHold = 10 * time.Second

// Options configures a Locator.
type Options struct {
	Settle  time.Duration // the least time for which evidence is gathered
	MaxTags int           // past it, the longest-unseen tag is evicted
	Readers []Reader
}

// Locator follows the tags of all readers. It is not safe for concurrent use, and reads no clock.
type Locator struct {
	options Options
	emit    func(*event.Event)
	readers map[string]*reader
	tags    map[string]*tag // by id
	bySeen  list.List       // of *tag, the longest unseen first
	checks  checks
	counts  map[string]int // by zone
	stocks  map[Stock]int

	now     time.Time // the latest time given; an earlier one moves no clock
	elapsed time.Duration
}

// New returns a Locator with the tags that an earlier one had placed, the longest unseen first.
// Configure must follow. Emit borrows each tag.moved event for the call, and must not call the Locator.
func New(saved []tagstate.Entry, now time.Time, emit func(*event.Event)) *Locator {
	l := &Locator{
		emit: emit, now: now,
		readers: map[string]*reader{}, tags: map[string]*tag{}, counts: map[string]int{}, stocks: map[Stock]int{},
	}
	for _, e := range saved {
		r := l.reader(Reader{Name: e.Reader, Protocol: e.Protocol, Labels: e.Labels, Zone: func(int) string { return e.Zone }})
		g := l.add(e.ID, e.Technology)
		g.pc, g.tid, g.since, g.last = e.PC, e.TID, e.FirstSeen.Time, e.LastSeen.Time
		g.home = &track{antenna: r.antenna(e.Antenna), gap: pace.Gap(e.Gap)}
		g.tracks = []*track{g.home}
		l.setZone(g, e.Zone)
	}
	return l
}

// reader adds a reader, or updates the one of that name.
func (l *Locator) reader(about Reader) *reader {
	r := l.readers[about.Name]
	if r == nil {
		r = &reader{antennas: map[int]*antenna{}}
		l.readers[about.Name] = r
	}
	r.Reader, r.removed = about, false
	return r
}

// Configure takes up new options. A tag follows its antenna into a renamed zone, and leaves one
// whose reader or antenna no longer takes part.
func (l *Locator) Configure(o Options, now time.Time) {
	l.advance(now)
	l.options = o
	for _, r := range l.readers {
		r.removed = true
	}
	for _, r := range o.Readers {
		l.reader(r)
	}
	for name, r := range l.readers {
		for _, a := range r.antennas {
			a.rezone()
		}
		if r.removed {
			delete(l.readers, name)
		}
	}
	for g := range l.all {
		l.rezone(g)
	}
	l.evictDownTo(o.MaxTags)
}

func (l *Locator) rezone(g *tag) {
	g.tracks = slices.DeleteFunc(g.tracks, func(t *track) bool { return t.zone == "" })
	l.checkIn(g, 0)
	if g.home != nil {
		g.chooseMethod(l.options.Settle)
	}
	switch {
	case g.home == nil && len(g.tracks) == 0:
		l.forget(g, "")
	case g.home == nil || g.home.zone == g.zone:
	case g.home.reader.removed:
		l.leaveHome(g, "reader_removed")
	case g.home.zone == "":
		l.leaveHome(g, "reconfigured")
	default:
		l.announce(g, g.home.zone, "reconfigured")
	}
}

// Read takes a live sighting. It keeps nothing that seen points to.
func (l *Locator) Read(name string, antenna int, seen *event.Tag, signal event.DBm, now time.Time) {
	r := l.readers[name]
	if r == nil {
		return
	}
	a := r.antenna(antenna)
	if a.zone == "" {
		return
	}
	l.advance(now)
	g := l.sight(seen)
	t := g.track(a, l.elapsed)
	switch {
	case r.Handheld:
		l.scanned(g, t)
	case l.elapsed < t.ignoredUntil:
		t.hear(l.elapsed)
	default:
		if winner := g.weigh(t, signal, l.elapsed, l.options.Settle); winner != nil {
			l.move(g, winner)
		}
	}
}

// scanned moves a tag at once. Whoever scanned it may still stand in front of the shelf that it came from.
func (l *Locator) scanned(g *tag, by *track) {
	by.hear(l.elapsed)
	for _, t := range g.tracks {
		t.ignoredUntil, t.reads = l.elapsed+scanHold, 0
	}
	l.move(g, by)
}

func (l *Locator) move(g *tag, to *track) {
	g.makeHome(to)
	g.chooseMethod(l.options.Settle)
	l.checkIn(g, nextSweep)
	if to.zone != g.zone {
		l.announce(g, to.zone, "")
	}
}

func (l *Locator) announce(g *tag, zone, reason string) {
	r := g.home.reader
	e := event.Event{
		Type: event.TagMoved, Time: event.At(l.now), Reader: r.Name, Protocol: r.Protocol, Labels: r.Labels, Antenna: g.home.number,
		Tag:     event.Tag{ID: event.Hex(g.id), Technology: g.technology, PC: g.pc, TID: g.tid},
		Details: event.Details{From: g.zone, To: zone, Reason: reason},
	}
	l.setZone(g, zone)
	g.since = l.now
	l.emit(&e)
}
