// Package location puts each tag in one zone at a time, across all readers, and says when that changes.
//
// A tag has a track for each antenna that hears it. One of those is its home, and gives it its zone.
// evidence.go says when another track takes over.
package location

import (
	"container/list"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/tagstate"
)

// SweepInterval is how often Sweep is to be called while Tracked is above 0.
const SweepInterval = 250 * time.Millisecond

const (
	mostTracks   = 16 // of one tag; past it, the one with the fewest reads makes room
	placingReads = 8
	scanHold     = 10 * time.Second // after a handheld's scan, the antennas that already heard the tag are ignored
	trackLife    = 5 * time.Second  // the silence that ends a track that is not a home, if its reader has no DepartAfter
)

// Options configures a Locator.
type Options struct {
	Settle  time.Duration // the least time for which evidence is gathered
	MaxTags int           // past it, the longest-unseen tag is evicted
	Readers []Reader
}

// Reader is what a Locator knows of a reader.
type Reader struct {
	Name, Protocol string
	Labels         map[string]string
	Handheld       bool
	DepartAfter    time.Duration            // the silence after which a tag has left it; 0: never
	Zone           func(antenna int) string // "" for an antenna that takes no part
}

// reader has a clock that runs only while the reader can see tags.
type reader struct {
	Reader
	removed  bool
	watching bool
	watched  time.Duration // that clock, as it stood at since
	since    time.Duration
}

func (r *reader) clock(now time.Duration) time.Duration {
	if r.watching {
		return r.watched + now - r.since
	}
	return r.watched
}

// Locator follows the tags of all readers. It is not safe for concurrent use, and reads no clock.
type Locator struct {
	options Options
	emit    func(*event.Event)
	readers map[string]*reader
	tags    map[string]*tag // by id
	bySeen  list.List       // of *tag, the longest unseen first
	counts  map[string]int  // by zone

	now     time.Time // the latest time given; an earlier one moves no clock
	elapsed time.Duration
}

// New returns a Locator with the tags that an earlier one had placed, the longest unseen first.
// Configure must follow. Emit borrows each tag.moved event for the call, and must not call the Locator.
func New(saved []tagstate.Entry, now time.Time, emit func(*event.Event)) *Locator {
	l := &Locator{emit: emit, readers: map[string]*reader{}, tags: map[string]*tag{}, counts: map[string]int{}, now: now}
	for _, e := range saved {
		if l.readers[e.Reader] == nil {
			l.readers[e.Reader] = &reader{Reader: Reader{Name: e.Reader, Protocol: e.Protocol, Labels: e.Labels}}
		}
		g := l.add(e.ID, e.Technology)
		g.pc, g.tid, g.zone, g.since, g.last = e.PC, e.TID, e.Zone, e.FirstSeen.Time, e.LastSeen.Time
		g.home = &track{reader: l.readers[e.Reader], antenna: e.Antenna, zone: e.Zone}
		g.tracks = []*track{g.home}
		l.counts[e.Zone]++
	}
	return l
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
		if l.readers[r.Name] == nil {
			l.readers[r.Name] = new(reader)
		}
		l.readers[r.Name].Reader, l.readers[r.Name].removed = r, false
	}
	for g := range l.all {
		l.rezone(g)
	}
	for name, r := range l.readers {
		if r.removed {
			delete(l.readers, name)
		}
	}
	l.evictDownTo(o.MaxTags)
}

func (l *Locator) rezone(g *tag) {
	g.tracks = slices.DeleteFunc(g.tracks, func(t *track) bool {
		t.zone = ""
		if !t.reader.removed {
			t.zone = t.reader.Zone(t.antenna)
		}
		return t.zone == ""
	})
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

// Watch says whether a reader can see tags from now on. Its silence counts only while it can.
func (l *Locator) Watch(name string, on bool, now time.Time) {
	l.advance(now)
	if r := l.readers[name]; r != nil {
		r.watched, r.since, r.watching = r.clock(l.elapsed), l.elapsed, on
	}
}

// Read takes a live sighting. It keeps nothing that seen points to.
func (l *Locator) Read(name string, antenna int, seen *event.Tag, signal event.DBm, now time.Time) {
	r := l.readers[name]
	if r == nil {
		return
	}
	zone := r.Zone(antenna)
	if zone == "" {
		return
	}
	l.advance(now)
	g := l.sight(seen)
	t := g.track(r, antenna, zone, l.elapsed)
	switch {
	case r.Handheld:
		l.scanned(g, t)
	case l.elapsed < t.ignoredUntil:
		t.heard = r.clock(l.elapsed)
	default:
		if winner := g.weigh(t, signal, l.elapsed, l.options.Settle); winner != nil {
			l.move(g, winner)
		}
	}
}

// scanned moves a tag at once. Whoever scanned it may still stand in front of the shelf that it came from.
func (l *Locator) scanned(g *tag, by *track) {
	by.heard = by.reader.clock(l.elapsed)
	for _, t := range g.tracks {
		t.ignoredUntil, t.reads = l.elapsed+scanHold, 0
	}
	l.move(g, by)
}

// Sweep places the tags that have been in view for long enough, and ends what has fallen silent.
func (l *Locator) Sweep(now time.Time) {
	l.advance(now)
	for g := range l.all {
		if g.home == nil {
			l.place(g)
			continue
		}
		g.tracks = slices.DeleteFunc(g.tracks, func(t *track) bool { return t != g.home && t.stale(l.elapsed) })
		if g.homeExpired(l.elapsed, l.options.Settle) {
			l.leaveHome(g, "silent")
		}
	}
}

// place gives a new tag its first zone after the settle time, or after twice that if it is read seldom.
func (l *Locator) place(g *tag) {
	best, waited := g.best(1), l.now.Sub(g.since)
	if waited >= 2*l.options.Settle || waited >= l.options.Settle && best.streak >= placingReads {
		l.move(g, best)
	}
}

// leaveHome finds a new home for a tag whose home is silent or gone, or lets it go.
func (l *Locator) leaveHome(g *tag, reason string) {
	g.tracks = slices.DeleteFunc(g.tracks, func(t *track) bool { return t.expired(l.elapsed) })
	next := g.best(steadyStreak)
	if i := slices.IndexFunc(g.tracks, func(t *track) bool { return t.zone == g.zone }); next == nil && i >= 0 {
		next = g.tracks[i]
	}
	if next == nil {
		l.forget(g, reason)
	} else {
		l.move(g, next)
	}
}

func (l *Locator) move(g *tag, to *track) {
	g.makeHome(to)
	if to.zone != g.zone {
		l.announce(g, to.zone, "")
	}
}

func (l *Locator) announce(g *tag, zone, reason string) {
	r := g.home.reader
	e := event.Event{
		Type: event.TagMoved, Time: event.At(l.now), Reader: r.Name, Protocol: r.Protocol, Labels: r.Labels, Antenna: g.home.antenna,
		Tag:     event.Tag{ID: g.id, Technology: g.technology, PC: g.pc, TID: g.tid},
		Details: event.Details{From: g.zone, To: zone, Reason: reason},
	}
	if g.zone != "" {
		l.counts[g.zone]--
	}
	if zone != "" {
		l.counts[zone]++
	}
	g.zone, g.since = zone, l.now
	l.emit(&e)
}

// Count returns how many tags a zone holds.
func (l *Locator) Count(zone string) int { return l.counts[zone] }

// Tracked returns how many tags are in a zone, or are about to be placed.
func (l *Locator) Tracked() int { return len(l.tags) }

// List returns the tags that are in a zone, the most recently seen first. FirstSeen is when each came into its zone.
func (l *Locator) List() []tagstate.Entry {
	entries := make([]tagstate.Entry, 0, len(l.tags))
	for g := range l.all {
		if g.home != nil {
			entries = append(entries, g.entry())
		}
	}
	slices.Reverse(entries)
	return entries
}

// Find is List for one tag.
func (l *Locator) Find(id event.Hex) []tagstate.Entry {
	if g := l.tags[string(id)]; g != nil && g.home != nil {
		return []tagstate.Entry{g.entry()}
	}
	return nil
}
