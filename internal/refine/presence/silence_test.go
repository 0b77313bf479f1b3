package presence

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

// adaptive returns a field with the default wait, whose lines are only arrivals and departures.
func adaptive(t *testing.T) *field {
	return newField(t, Options{DepartAfter: 5 * time.Second, Adaptive: true})
}

// until calls Advance as the agent does, up to a time.
func (f *field) until(ms int) {
	for due, ok := f.Due(); ok && !due.After(at(ms)); due, ok = f.Due() {
		f.Advance(due)
	}
	f.lines = slices.DeleteFunc(f.lines, func(line string) bool { return strings.HasPrefix(line, "read") })
}

// every reads the tag a on antenna 1, from one time to another.
func (f *field) every(step, from, to int) {
	for ms := from; ms <= to; ms += step {
		f.until(ms)
		f.Read(readAt(ms, "a", 1))
	}
}

const hour = 3600_000

func TestTheWaitFitsTheTag(t *testing.T) {
	for name, c := range map[string]struct {
		read func(*field)
		want []string
	}{
		"read often":     {func(f *field) { f.every(100, 0, 60_000) }, []string{"departed a/1 x601 @65000 0-60000 silent"}},
		"read once":      {func(f *field) { f.every(1, 0, 0) }, []string{"departed a/1 x1 @5000 0-0 silent"}},
		"read every 4 s": {func(f *field) { f.every(4000, 0, 60_000) }, []string{"departed a/1 x16 @76000 0-60000 silent"}},
		"read every 18 s, which takes one departure to learn": {func(f *field) { f.every(18_000, 0, 180_000) }, []string{
			"departed a/1 x1 @5000 0-0 silent", "arrived a/1 x1 @18000 18000-18000", "departed a/1 x10 @240000 18000-180000 silent",
		}},
		"read seldom, and then often": {func(f *field) { f.every(4000, 0, 20_000); f.every(100, 20_100, 80_000) }, []string{
			"departed a/1 x606 @85000 0-80000 silent",
		}},
		"read often, away, and back": {func(f *field) { f.every(100, 0, 6000); f.every(100, 18_000, 19_000) }, []string{
			"departed a/1 x61 @11000 0-6000 silent", "arrived a/1 x1 @18000 18000-18000", "departed a/1 x11 @24000 18000-19000 silent",
		}},
		"back after too long": {func(f *field) { f.every(70_000, 0, 70_000) }, []string{
			"departed a/1 x1 @5000 0-0 silent", "arrived a/1 x1 @70000 70000-70000", "departed a/1 x1 @75000 70000-70000 silent",
		}},
		"a pause of the reader is no gap": {func(f *field) {
			f.every(1, 0, 0)
			f.Watch(false, at(500))
			f.Watch(true, at(30_000))
			f.every(1, 30_000, 30_000)
		}, []string{"departed a/1 x2 @35000 0-30000 silent"}},
	} {
		t.Run(name, func(t *testing.T) {
			f := adaptive(t)
			c.read(f)
			f.until(hour)
			f.expect(append([]string{"arrived a/1 x1 @0 0-0"}, c.want...)...)
		})
	}
}

func TestAWaitThatIsSetIsExact(t *testing.T) {
	f := newField(t, Options{DepartAfter: 5 * time.Second})
	f.every(4999, 1, 9999)
	f.until(hour)
	f.expect("arrived a/1 x1 @1 1-1", "departed a/1 x3 @14999 1-9999 silent")
}

func TestARestoredTagKeepsItsWaitAndItsPeak(t *testing.T) {
	before := adaptive(t)
	strong := readAt(0, "a", 1)
	strong.Signal.RSSI = event.Hundredths(-4000)
	before.Read(strong)
	before.every(4000, 4000, 8000)
	for adapts, want := range map[bool]string{true: "departed a/1 x3 @16000 0-8000 silent", false: "departed a/1 x3 @5000 0-8000 silent"} {
		f := newField(t, Options{DepartAfter: 5 * time.Second, Adaptive: adapts})
		f.Restore(&before.List(1)[0], start)
		f.until(hour)
		f.expect(want)
		f.expectJSON(`"peak_time":"2026-03-01T09:30:00.000Z"`)
	}
}

func TestDepartedTagsMakeRoomFirst(t *testing.T) {
	f := newField(t, Options{DepartAfter: 5 * time.Second, Adaptive: true, MaxTags: 2})
	f.every(4000, 0, 4000)
	f.Read(readAt(5000, "b", 1))
	f.until(11_000)
	f.lines = nil
	f.Read(readAt(11_000, "c", 1))
	f.Read(readAt(11_000, "d", 1))
	f.until(11_000)
	f.expect("arrived c/1 x1 @11000 11000-11000", "departed a/1 x2 @11000 0-4000 evicted", "arrived d/1 x1 @11000 11000-11000")
}

func TestALostAntennaKeepsItsTags(t *testing.T) {
	f := newField(t, Options{DepartAfter: 5 * time.Second})
	for _, e := range []*event.Event{readAt(0, "stays", 1), readAt(0, "moves", 1), readAt(0, "other", 2)} {
		f.Read(e)
	}
	f.lines = nil
	f.Antenna(1, false, at(4000))
	f.until(20_000)
	f.Read(readAt(20_000, "moves", 2))
	f.until(hour)
	f.expect("departed other/2 x1 @5000 0-0 silent", "departed moves/2 x2 @25000 0-20000 silent")
	f.expectDue(never)

	f.Antenna(1, true, at(hour))
	f.Antenna(1, true, at(hour+4000)) // told again, as on a new connection
	f.until(2 * hour)
	f.expect("departed stays/1 x1 @3605000 0-0 silent")
}

func TestTwoRoundsThatMissATag(t *testing.T) {
	f := adaptive(t)
	f.Watch(false, start)
	round := func(ms int, found ...string) {
		f.StartRound()
		for _, name := range found {
			f.Read(readAt(ms, name, len(name)))
		}
		f.EndRound(at(ms))
		f.until(ms)
	}
	round(0, "a", "b", "cc")
	f.lines = nil
	f.Antenna(2, false, start)
	round(1000, "a")
	round(2000, "b")
	round(3000, "a")
	round(4000, "a")
	f.expect("departed b/1 x2 @4000 0-2000 silent")
	f.Antenna(2, true, at(4000))
	round(5000, "a")
	f.expect()
	round(6000, "a")
	f.expect("departed cc/2 x1 @6000 0-0 silent")
}
