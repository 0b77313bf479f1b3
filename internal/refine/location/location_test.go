package location

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/tagstate"
)

var start = time.Date(2026, 3, 1, 9, 30, 0, 0, time.UTC)

const tick = 10 * time.Millisecond

// hearing is how a reader hears the tag.
type hearing struct {
	reader    string
	perSecond float64
	dBm       int16 // 0: the reader gives none
}

// floor has the fixed readers a, b and c, each in the zone of its name, and the handheld pen in the zone desk.
type floor struct {
	*Locator
	t       *testing.T
	options Options
	zones   map[string]string
	ticks   int
	moves   []string
}

func newFloor(t *testing.T, saved ...tagstate.Entry) *floor {
	f := &floor{t: t, zones: map[string]string{"a": "a", "b": "b", "c": "c", "pen": "desk"}}
	f.options = Options{Settle: 2 * time.Second, MaxTags: 3}
	for _, name := range []string{"a", "b", "c"} {
		zone := func(int) string { return f.zones[name] }
		f.options.Readers = append(f.options.Readers, Reader{Name: name, DepartAfter: 5 * time.Second, Zone: zone})
	}
	f.options.Readers = append(f.options.Readers, Reader{Name: "pen", Handheld: true, Zone: func(int) string { return f.zones["pen"] }})
	f.Locator = New(saved, start, func(e *event.Event) { f.moves = append(f.moves, strings.TrimSpace(e.From+">"+e.To+" "+e.Reason)) })
	f.Configure(f.options, start)
	for name := range f.zones {
		f.Watch(name, true, start)
	}
	return f
}

// inA returns a floor whose tag has lain in zone a for a minute.
func inA(t *testing.T, heard ...hearing) *floor {
	f := newFloor(t)
	f.pass(time.Minute, heard...)
	f.expect(">a")
	return f
}

func (f *floor) time() time.Time { return start.Add(time.Duration(f.ticks) * tick) }

func (f *floor) read(h hearing, id string) {
	f.Read(h.reader, 1, &event.Tag{ID: event.Hex(id)}, event.DBm{Hundredths: 100 * h.dBm, Valid: h.dBm != 0}, f.time())
}

func (f *floor) pass(d time.Duration, heard ...hearing) {
	for range d / tick {
		f.ticks++
		for _, h := range heard {
			if f.ticks%int(1/h.perSecond/tick.Seconds()) == 0 {
				f.read(h, "tag")
			}
		}
		if f.ticks%int(SweepInterval/tick) == 0 {
			f.Sweep(f.time())
		}
	}
}

func (f *floor) expect(want ...string) {
	f.t.Helper()
	if !slices.Equal(f.moves, want) {
		f.t.Fatalf("by %s the moves were %q, want %q", f.time().Sub(start), f.moves, want)
	}
	f.moves = nil
}

func TestWhatMovesATag(t *testing.T) {
	for name, c := range map[string]struct {
		before, after []hearing
		within        time.Duration // 0: it stays
	}{
		"carried over":                {[]hearing{{"a", 10, 0}}, []hearing{{"b", 10, 0}}, 2500 * time.Millisecond},
		"carried over, with strays":   {[]hearing{{"a", 10, 0}, {"b", 1, 0}}, []hearing{{"a", 1, 0}, {"b", 10, 0}}, 3 * time.Second},
		"carried to a weaker signal":  {[]hearing{{"a", 10, -40}}, []hearing{{"b", 10, -70}}, 2500 * time.Millisecond},
		"carried over, read seldom":   {[]hearing{{"a", 1, 0}}, []hearing{{"b", 1, 0}}, 6 * time.Second},
		"only one side gives dBm":     {[]hearing{{"a", 10, -40}}, []hearing{{"a", 1, -40}, {"b", 10, 0}}, 3 * time.Second},
		"stronger at the same rate":   {[]hearing{{"a", 5, -50}, {"b", 5, -62}}, []hearing{{"a", 5, -62}, {"b", 5, -50}}, 5 * time.Second},
		"stronger, and read less":     {[]hearing{{"a", 20, -65}}, []hearing{{"a", 20, -65}, {"b", 4, -45}}, 5 * time.Second},
		"the best of two new readers": {[]hearing{{"a", 10, -50}}, []hearing{{"c", 10, -65}, {"b", 10, -50}}, 3 * time.Second},

		"read more, but weaker": {before: []hearing{{"a", 2, -45}}, after: []hearing{{"a", 2, -45}, {"b", 20, -65}}},
		"halfway":               {before: []hearing{{"a", 10, 0}}, after: []hearing{{"a", 10, 0}, {"b", 12, 0}}},
		"halfway, with dBm":     {before: []hearing{{"a", 10, -50}}, after: []hearing{{"a", 10, -58}, {"b", 10, -56}}},
		"strong strays":         {before: []hearing{{"a", 5, -65}}, after: []hearing{{"a", 5, -65}, {"b", 0.25, -30}}},
	} {
		t.Run(name, func(t *testing.T) {
			f := inA(t, c.before...)
			if c.within > 0 {
				f.pass(c.within, c.after...)
				f.expect("a>b")
			}
			f.pass(10*time.Minute, c.after...)
			f.expect()
		})
	}
}

func TestStraysDoNotInheritATagThatLeaves(t *testing.T) {
	f := inA(t, hearing{"a", 10, -60})
	f.pass(3 * time.Second)
	f.read(hearing{"b", 0, -30}, "tag")
	f.read(hearing{"b", 0, -30}, "tag")
	f.pass(1900 * time.Millisecond)
	f.expect()
	f.pass(SweepInterval)
	f.expect("a> silent")
	if f.Tracked() != 0 || f.Count("a") != 0 {
		t.Errorf("%d tags are tracked, and %d are in the zone", f.Tracked(), f.Count("a"))
	}
}

func TestAFirstReadByTheWrongAntennaIsNotReported(t *testing.T) {
	f := newFloor(t)
	f.read(hearing{"b", 0, -30}, "tag")
	f.pass(3*time.Second, hearing{"a", 10, -60})
	f.expect(">a")
}

func TestAntennasThatTakeTurns(t *testing.T) {
	f := inA(t, hearing{"a", 50, 0})
	for range 200 {
		f.pass(1500*time.Millisecond, hearing{"b", 50, 0})
		f.pass(1500*time.Millisecond, hearing{"a", 50, 0})
	}
	f.expect()
}

func TestAReaderThatCannotSeeLosesNoTags(t *testing.T) {
	f := inA(t, hearing{"a", 10, -50}, hearing{"b", 10, -53})
	f.Watch("a", false, f.time())
	f.pass(time.Hour, hearing{"b", 10, -53}, hearing{"c", 1, -40})
	f.Watch("a", true, f.time())
	f.pass(time.Minute, hearing{"a", 10, -50}, hearing{"b", 10, -53})
	f.expect()

	f.Watch("a", false, f.time())
	f.pass(3*time.Second, hearing{"c", 10, -50}) // it really was carried off
	f.expect("a>c")
}

func TestAHandheldsScanCountsAtOnceAndLasts(t *testing.T) {
	shelf := hearing{"a", 10, -50}
	f := inA(t, shelf)
	f.read(hearing{reader: "pen"}, "tag")
	f.expect("a>desk")
	f.pass(scanHold, shelf)
	f.pass(24 * time.Minute)
	f.read(hearing{reader: "b"}, "tag")
	f.pass(time.Minute)
	f.expect()
	f.pass(3*time.Second, shelf)
	f.expect("desk>a")
}

func TestAnOldScanKeepsNoTagInItsZone(t *testing.T) {
	f := newFloor(t)
	f.zones["pen"] = "a"
	f.Watch("pen", false, start) // it scans only at a button press
	f.read(hearing{reader: "pen"}, "tag")
	f.pass(time.Minute, hearing{"a", 10, 0})
	f.pass(6 * time.Second)
	f.expect(">a", "a> silent")
}

func TestTwoReadersOfOneZone(t *testing.T) {
	f := newFloor(t)
	f.zones["c"] = "a"
	f.pass(time.Minute, hearing{"a", 10, 0})
	f.pass(time.Minute, hearing{"c", 0.25, 0})
	f.expect(">a")
	if e := f.Entry("tag"); e.Reader != "c" || f.Count("a") != 1 {
		t.Errorf("got %+v", e)
	}
}

func TestConfigure(t *testing.T) {
	for want, change := range map[string]func(*floor){
		"a>hall reconfigured": func(f *floor) { f.zones["a"] = "hall" },
		"a> reconfigured":     func(f *floor) { f.zones["a"] = "" },
		"a> reader_removed":   func(f *floor) { f.options.Readers = f.options.Readers[1:] },
	} {
		running := inA(t, hearing{"a", 10, 0})
		for _, f := range []*floor{running, newFloor(t, running.List()...)} {
			f.Configure(f.options, f.time())
			f.expect()
			change(f)
			f.Configure(f.options, f.time())
			f.expect(want)
		}
	}
}

func TestARestoredTag(t *testing.T) {
	saved := inA(t, hearing{"a", 10, 0}).List()
	f := newFloor(t, saved...)
	f.Watch("a", false, f.time()) // it is slower to connect than its neighbour
	f.pass(time.Minute, hearing{"b", 5, 0})
	f.Watch("a", true, f.time())
	f.pass(time.Minute, hearing{"a", 10, 0}, hearing{"b", 5, 0})
	f.expect()

	f = newFloor(t, saved...)
	f.pass(6*time.Second, hearing{"b", 5, 0})
	f.expect("a>b")

	f = newFloor(t, saved...)
	f.pass(6 * time.Second)
	f.expect("a> silent")
}

func TestLimits(t *testing.T) {
	f := newFloor(t)
	for _, id := range []string{"1", "2", "3", "1", "4"} {
		f.read(hearing{reader: "pen"}, id)
	}
	f.expect(">desk", ">desk", ">desk", "desk> evicted", ">desk")
	var left string
	for _, e := range f.List() {
		left += string(e.ID)
	}
	for antenna := range 100 {
		f.Read("a", antenna, &event.Tag{ID: event.Hex("4")}, event.DBm{}, start)
	}
	if g := f.tags["4"]; left != "413" || len(g.tracks) != mostTracks || !slices.Contains(g.tracks, g.home) {
		t.Errorf("the tags %s are left, and one has %d tracks", left, len(g.tracks))
	}
}
