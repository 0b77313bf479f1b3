package location

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// adapt makes the floor's readers wait as they do where depart_after is not set.
func (f *floor) adapt() *floor {
	for i := range f.options.Readers {
		f.options.Readers[i].Adaptive = true
	}
	f.Configure(f.options, f.time())
	return f
}

// cycles gives each hearing a turn of a second, in rounds of five seconds.
func (f *floor) cycles(n int, turns ...hearing) {
	for range n {
		for _, h := range turns {
			f.pass(time.Second, h)
		}
		f.pass(time.Duration(5-len(turns)) * time.Second)
	}
}

func TestASlowCycle(t *testing.T) {
	a, b := hearing{"a", 10, -64}, hearing{"b", 20, -66}
	for name, c := range map[string]struct {
		after  []hearing
		cycles int
		want   []string
	}{
		"four missed turns":        {[]hearing{b}, 4, nil},
		"a burst of a newcomer":    {[]hearing{a, b, {"c", 25, -70}}, 1, nil},
		"carried to a newcomer":    {[]hearing{{"c", 2, -70}}, 2, []string{"a>c"}},
		"carried to the neighbour": {[]hearing{b}, 6, []string{"a>b"}},
		"stronger there":           {[]hearing{{"a", 10, -72}, {"b", 5, -58}}, 6, []string{"a>b"}},
		"carried off":              {nil, 4, []string{"a> silent"}},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFloor(t).adapt()
			f.cycles(30, a, b)
			f.expect(">a")
			f.cycles(c.cycles, c.after...)
			if c.want == nil {
				f.cycles(30, a, b)
			}
			f.expect(c.want...)
		})
	}
}

func TestAWaitThatIsSetIsExactAndMovesNoTag(t *testing.T) {
	a, b := hearing{"a", 10, -64}, hearing{"b", 20, -66}
	f := newFloor(t)
	f.cycles(30, a, b)
	f.cycles(2, b)
	f.cycles(1, a, b)
	f.pass(1900 * time.Millisecond)
	f.expect(">a")
	f.pass(SweepInterval)
	f.expect("a> silent")
}

func TestACycleThatIsLongerThanTheLeastWaitIsLearned(t *testing.T) {
	f := newFloor(t).adapt()
	for range 20 {
		f.pass(time.Second, hearing{"a", 10, 0})
		f.pass(15 * time.Second)
	}
	f.expect(">a", "a> silent", ">a")
	f.pass(2 * time.Minute)
	f.expect("a> silent")
	if f.Tracked() != 0 || len(f.checks) != 0 {
		t.Errorf("%d tags are still tracked", f.Tracked())
	}
}

func TestALostAntennaLosesNoTags(t *testing.T) {
	for name, read := range map[string]func(*floor, ...hearing){
		"steady":   func(f *floor, heard ...hearing) { f.pass(time.Minute, heard...) },
		"in turns": func(f *floor, heard ...hearing) { f.cycles(12, heard...) },
	} {
		t.Run(name, func(t *testing.T) {
			a, b := hearing{"a", 10, -50}, hearing{"b", 10, -53}
			f := newFloor(t).adapt()
			read(f, a, b)
			f.Antenna("a", 1, false, f.time())
			read(f, b)
			f.pass(time.Hour)
			f.Antenna("a", 1, true, f.time())
			f.pass(4 * time.Second)
			f.expect(">a")
			f.pass(time.Minute)
			f.expect("a> silent")
		})
	}
}

func TestRoundsOnCommand(t *testing.T) {
	f := newFloor(t).adapt()
	f.options.Readers[0].Zone = func(antenna int) string { return []string{"", "top", "bottom"}[antenna] }
	f.Configure(f.options, start)
	f.Watch("a", false, start)
	for i, step := range []struct {
		found []int
		want  []string
	}{
		{[]int{1}, []string{">top"}}, {nil, nil}, {[]int{1, 2}, nil}, {[]int{2}, nil},
		{[]int{2}, []string{"top>bottom"}}, {nil, nil}, {nil, []string{"bottom> silent"}},
	} {
		f.StartRound("a")
		for _, antenna := range step.found {
			f.Read("a", antenna, &event.Tag{ID: event.Hex("tag")}, event.DBm{}, f.time())
		}
		f.EndRound("a", f.time())
		f.expect(step.want...)
		f.pass(time.Duration(i) * time.Minute)
	}
}

func TestStocksFollowTheTags(t *testing.T) {
	const gtin = 1_80614141123458
	f := newFloor(t)
	scan := func(id string) {
		f.Read("pen", 0, &event.Tag{ID: testenv.Bytes(id), Technology: event.EPCGen2}, event.DBm{}, start)
	}
	expect := func(f *floor, want map[Stock]int) {
		t.Helper()
		if got := maps.Collect(f.Stocks()); !maps.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
	for _, id := range []string{"3074257BF7194E4000000001", "3074257BF7194E4000000002", "E2"} {
		scan(id)
	}
	expect(f, map[Stock]int{{"desk", gtin}: 2})
	saved := f.List()
	slices.Reverse(saved)
	expect(newFloor(t, saved...), map[Stock]int{{"desk", gtin}: 2})

	f.zones["pen"] = "till"
	f.Configure(f.options, start)
	scan("E3")
	expect(f, map[Stock]int{{"till", gtin}: 1})
	scan("E4")
	expect(f, map[Stock]int{})
}
