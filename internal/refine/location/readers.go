package location

import (
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/refine/pace"
)

// Reader is what a Locator knows of a reader.
type Reader struct {
	Name, Protocol string
	Labels         map[string]string
	Handheld       bool
	DepartAfter    time.Duration            // the silence after which a tag has left it; 0: never
	Adaptive       bool                     // wait longer than DepartAfter for a tag that is read seldom
	Zone           func(antenna int) string // "" for an antenna that takes no part
}

// reader has a clock that runs only while the reader can see tags.
type reader struct {
	Reader
	antennas map[int]*antenna
	removed  bool
	watching bool
	watched  time.Duration // that clock, as it stood at since
	since    time.Duration
	round    int // counts the rounds that commands have run
}

func (r *reader) clock(now time.Duration) time.Duration {
	if r.watching {
		return r.watched + now - r.since
	}
	return r.watched
}

type antenna struct {
	reader *reader
	number int
	zone   string
	lost   bool
	backAt time.Duration // on the reader's clock: when it last ceased to be lost
}

// antenna finds or adds an antenna.
func (r *reader) antenna(number int) *antenna {
	a := r.antennas[number]
	if a == nil {
		a = &antenna{reader: r, number: number}
		a.rezone()
		r.antennas[number] = a
	}
	return a
}

func (a *antenna) rezone() {
	a.zone = ""
	if !a.reader.removed {
		a.zone = a.reader.Zone(a.number)
	}
}

// blind reports whether the antenna's silence says nothing about a tag.
func (a *antenna) blind() bool { return a.lost || a.reader.Handheld || !a.reader.watching }

// Watch says whether a reader can see tags from now on. Its silence counts only while it can.
func (l *Locator) Watch(name string, on bool, now time.Time) {
	l.advance(now)
	if r := l.readers[name]; r != nil {
		r.watched, r.since, r.watching = r.clock(l.elapsed), l.elapsed, on
	}
}

// Antenna says whether an antenna is connected. A lost one is never silent, and starts afresh when it is back.
func (l *Locator) Antenna(name string, number int, connected bool, now time.Time) {
	l.advance(now)
	if r := l.readers[name]; r != nil {
		a := r.antenna(number)
		if a.lost && connected {
			a.backAt = r.clock(l.elapsed)
		}
		a.lost = !connected
	}
}

// StartRound comes before the reads of an inventory command, on a reader that is not otherwise scanning.
func (l *Locator) StartRound(name string) {
	if r := l.readers[name]; r != nil {
		r.round++
	}
}

// EndRound comes after them. A round is a whole look, so its new tags are placed at once. A tag whose home has
// missed it in too many rounds in a row goes to another antenna that found it in this one, or else leaves.
func (l *Locator) EndRound(name string, now time.Time) {
	l.advance(now)
	r := l.readers[name]
	if r == nil {
		return
	}
	for g := range l.all {
		home := g.home
		missed := home != nil && home.reader == r && !home.lost && r.DepartAfter > 0 && r.round-home.round >= pace.MissedRounds
		if home != nil && !missed {
			continue
		}
		if missed {
			g.tracks = slices.DeleteFunc(g.tracks, func(t *track) bool { return t.reader == r && t.round != r.round })
		}
		if next := g.best(1); next != nil && next.reader == r {
			l.move(g, next)
		} else if missed {
			l.leaveHome(g, "silent")
		}
	}
}
