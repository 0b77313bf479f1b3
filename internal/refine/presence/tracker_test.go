package presence

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

var start = time.Date(2026, 3, 1, 9, 30, 0, 0, time.UTC)

func at(ms int) time.Time { return start.Add(time.Duration(ms) * time.Millisecond) }

func ms(t event.Time) int64 { return t.Sub(start).Milliseconds() }

func tagNamed(name string) event.Tag {
	return event.Tag{ID: event.Hex(name), Technology: event.EPCGen2}
}

func readAt(ms int, name string, antenna int) *event.Event {
	return &event.Event{Type: event.TagRead, Time: event.At(at(ms)), Tag: tagNamed(name), Antenna: antenna}
}

// line gives an event as "type tag/antenna xcount @time first-last reason", with times in ms.
func line(e *event.Event) string {
	s := fmt.Sprintf("%s %s/%d x%d @%d", strings.TrimPrefix(string(e.Type), "tag."), []byte(e.Tag.ID), e.Antenna, e.Count, ms(e.Time))
	if !e.FirstSeen.IsZero() {
		s += fmt.Sprintf(" %d-%d", ms(e.FirstSeen), ms(e.LastSeen))
	}
	return strings.TrimSpace(s + " " + e.Reason + e.Direction)
}

// field is a Tracker that has been watching since the start, and what it emitted.
type field struct {
	*Tracker
	t     *testing.T
	lines []string
	json  []byte // of the last event
}

func newField(t *testing.T, options Options) *field {
	f := &field{t: t}
	options.Emit = func(e *event.Event) { f.lines, f.json = append(f.lines, line(e)), e.AppendJSON(nil) }
	f.Tracker = New(options)
	f.Watch(true, start)
	return f
}

// expect checks what was emitted since it was last called.
func (f *field) expect(want ...string) {
	f.t.Helper()
	if !slices.Equal(f.lines, want) {
		f.t.Fatalf("emitted %q\n   want %q", f.lines, want)
	}
	f.lines = nil
}

const never = -1

func (f *field) expectDue(want int) {
	f.t.Helper()
	if due, ok := f.Due(); ok != (want != never) || ok && !due.Equal(at(want)) {
		f.t.Fatalf("due at %d (%v), want %d", ms(event.At(due)), ok, want)
	}
}

func TestBothOffPassesEveryRead(t *testing.T) {
	f := newField(t, Options{MaxTags: 1})
	f.Read(readAt(0, "a", 1))
	f.Read(readAt(1, "a", 1))
	f.Read(readAt(2, "b", 1))
	f.Seen(tagNamed("c"), 1, at(3))
	f.expect("read a/1 x1 @0", "read a/1 x1 @1", "read b/1 x1 @2")
	f.expectDue(never)
	if f.tags.size != 0 || f.Evicted() != 0 {
		t.Errorf("kept %d tags, evicted %d", f.tags.size, f.Evicted())
	}
}

func TestDedupeFoldsRepeatsPerAntenna(t *testing.T) {
	f := newField(t, Options{Dedupe: time.Second})
	f.Read(readAt(0, "a", 1))
	f.Read(readAt(100, "a", 2))
	f.Read(readAt(200, "a", 1))
	f.Read(readAt(999, "a", 1))
	f.expect("read a/1 x1 @0", "read a/2 x1 @100")
	f.expectDue(1000)
	if f.Present() != 0 || len(f.List(9)) != 0 {
		t.Error("a tag is present with presence off")
	}

	f.Advance(at(1000))
	f.expect("read a/1 x2 @999")
	f.Read(readAt(1500, "a", 1)) // in the window that the folded reads started
	f.Read(readAt(1500, "a", 2)) // after a window that ended empty
	f.expect("read a/2 x1 @1500")
	f.Advance(at(2000))
	f.expect("read a/1 x1 @1500")

	f.Advance(at(3000))
	f.expect()
	f.expectDue(never)
	if f.tags.size != 0 {
		t.Error("the tag is kept after its last window")
	}
}

func TestFoldedReadsGoOutAsTheLastOne(t *testing.T) {
	n := event.Number
	for name, fill := range map[string]func(e *event.Event, v int){
		"q and i":     func(e *event.Event, v int) { e.Signal.Q, e.Signal.I, e.FrequencyKHz = n(v), n(-v), 865700+v },
		"short raw":   func(e *event.Event, v int) { e.Signal.Raw = event.Hex{byte(v), 1} },
		"long raw":    func(e *event.Event, v int) { e.Signal.Raw = bytes.Repeat([]byte{7}, v+1) },
		"tid":         func(e *event.Event, _ int) { e.Tag.TID = event.Hex{0xE2, 0x80} },
		"first q":     func(e *event.Event, v int) { e.Signal.FirstQ = n(v) },
		"first i":     func(e *event.Event, v int) { e.Signal.FirstI = n(v) },
		"max q":       func(e *event.Event, v int) { e.Signal.MaxQ = n(v) },
		"max i":       func(e *event.Event, v int) { e.Signal.MaxI = n(v) },
		"device time": func(e *event.Event, v int) { e.DeviceTime = event.At(at(-v)) },
		"direction":   func(e *event.Event, _ int) { e.Direction = "1-to-2" },
		"memory":      func(e *event.Event, _ int) { e.Memory = &event.Memory{Bank: "tid", Data: event.Hex{1, 2}} },
		"extra":       func(e *event.Event, v int) { e.Extra = &event.Extra{Handle: n(v), Undecoded: event.Hex{byte(v)}} },
		"long id":     func(e *event.Event, _ int) { e.Tag.ID = bytes.Repeat([]byte{7}, 62) },
		"no id":       func(e *event.Event, _ int) { e.Tag.ID = nil },
		"extra, then none": func(e *event.Event, v int) {
			if v < 3 {
				e.Extra, e.Signal.Raw = &event.Extra{Handle: n(v)}, event.Hex{1}
			}
		},
	} {
		f := newField(t, Options{Dedupe: time.Second})
		var want []byte
		for v := 1; v <= 3; v++ {
			e := readAt(v, "a", 1)
			e.Tag.PC = event.Hex{0x30, 0}
			fill(e, v)
			f.Read(e)
			e.Count = 2
			want = e.AppendJSON(nil)
			scribble(e)
		}
		f.Flush()
		if !bytes.Equal(f.json, want) {
			t.Errorf("%s:\n got %s\nwant %s", name, f.json, want)
		}
	}
}

// scribble spoils an event's buffers, as a driver that reuses them would.
func scribble(e *event.Event) {
	clear(e.Tag.ID)
	clear(e.Tag.PC)
	clear(e.Tag.TID)
	clear(e.Signal.Raw)
	if e.Memory != nil {
		clear(e.Memory.Data)
		*e.Memory = event.Memory{}
	}
	if e.Extra != nil {
		clear(e.Extra.Undecoded)
		*e.Extra = event.Extra{}
	}
}

func TestNewDirectionOrMemoryIsNotFolded(t *testing.T) {
	variants := []event.Details{
		{},
		{Direction: "1-to-2"},
		{Direction: "2-to-1"},
		{Memory: &event.Memory{Data: event.Hex{1}}},
		{Memory: &event.Memory{Data: event.Hex{2}}},
		{Memory: &event.Memory{Data: event.Hex{1}, Bank: "tid"}},
		{Memory: &event.Memory{Data: event.Hex{1}, Offset: event.Number(0)}},
		{Memory: &event.Memory{Data: event.Hex{1}, Block: event.Number(0)}},
	}
	for i, old := range variants {
		for j, changed := range variants {
			f := newField(t, Options{Dedupe: time.Second})
			var lines []string
			for ms, details := range []event.Details{old, old, changed} {
				e := readAt(ms, "a", 1)
				e.Details = details
				f.Read(e)
				e.Count = 1
				lines = append(lines, line(e))
			}
			if i == j {
				lines = lines[:1]
			}
			f.expect(lines...)
		}
	}
}

func TestReadsOnTooManyAntennasAreNotFolded(t *testing.T) {
	f := newField(t, Options{Dedupe: time.Second})
	for ms := range 2 {
		f.lines = nil
		for antenna := 1; antenna <= 17; antenna++ {
			f.Read(readAt(ms, "a", antenna))
		}
	}
	f.expect("read a/17 x1 @1")
}

func TestArrivalAndDeparture(t *testing.T) {
	f := newField(t, Options{Dedupe: time.Minute, DepartAfter: 5 * time.Second})
	f.Read(readAt(0, "a", 1))
	f.Read(readAt(10, "a", 2))
	f.Read(readAt(20, "a", 2))
	f.expect("arrived a/1 x1 @0 0-0", "read a/1 x1 @0", "read a/2 x1 @10")
	f.expectDue(5020)
	f.Advance(at(5019))
	f.expect()
	f.Advance(at(5020))
	f.expect("read a/2 x1 @20", "departed a/2 x3 @5020 0-20 silent")
	f.expectDue(never)

	f.Read(readAt(6000, "a", 1))
	f.expect("arrived a/1 x1 @6000 6000-6000", "read a/1 x1 @6000")
}

func TestSeenKeepsATagPresent(t *testing.T) {
	f := newField(t, Options{Dedupe: time.Second, DepartAfter: 5 * time.Second})
	iso := tagNamed("a")
	iso.PC = event.Hex{0x31, 0xA1}
	f.Seen(iso, 2, at(0))
	f.Seen(tagNamed("a"), 0, at(4000))
	f.expect("arrived a/2 x0 @0 0-0")
	f.Advance(at(9000))
	f.expect("departed a/2 x0 @9000 0-4000 silent")
	if !bytes.Contains(f.json, []byte(`"pc":"31A1"`)) {
		t.Errorf("the PC word is lost: %s", f.json)
	}
}

func TestSilenceCountsOnlyWhileWatching(t *testing.T) {
	f := newField(t, Options{Dedupe: 3 * time.Second, DepartAfter: 5 * time.Second})
	f.Read(readAt(0, "a", 1))
	f.Read(readAt(0, "a", 1))
	f.lines = nil
	f.Watch(false, at(2000))
	f.Advance(at(3000))
	f.expect("read a/1 x1 @0") // windows go on
	f.Advance(at(50_000))
	f.expectDue(never)
	f.Watch(true, at(60_000))
	f.expectDue(63_000)
	f.Advance(at(63_000))
	f.expect("departed a/1 x2 @63000 0-0 silent")
}

func TestAnEarlierTimeMovesNoClock(t *testing.T) {
	f := newField(t, Options{DepartAfter: time.Second})
	f.Advance(at(500))
	f.Read(readAt(400, "a", 1))
	f.expect("arrived a/1 x1 @400 400-400", "read a/1 x1 @400")
	f.expectDue(1500)
}

func TestLongestUnseenIsEvicted(t *testing.T) {
	f := newField(t, Options{Dedupe: time.Second, DepartAfter: time.Second, MaxTags: 2})
	for ms, name := range []string{"a", "b", "b", "a"} {
		f.Read(readAt(ms, name, 1))
	}
	f.lines = nil
	f.Read(readAt(4, "c", 1))
	f.expect("read b/1 x1 @2", "departed b/1 x2 @4 1-2 evicted", "arrived c/1 x1 @4 4-4", "read c/1 x1 @4")
	if f.Present() != 2 || f.Evicted() != 1 {
		t.Errorf("%d present, %d evicted", f.Present(), f.Evicted())
	}
}

func TestListGivesTheLastSeenFirst(t *testing.T) {
	f := newField(t, Options{DepartAfter: time.Second})
	for ms, name := range []string{"a", "b", "c", "a"} {
		f.Read(readAt(ms, name, ms+1))
	}
	all := []string{"a/4 x2 0-3", "c/3 x1 2-2", "b/2 x1 1-1"}
	for limit, want := range map[int][]string{-1: nil, 2: all[:2], 1000: all} {
		f.lines = nil
		for _, e := range f.List(limit) {
			f.lines = append(f.lines, fmt.Sprintf("%s/%d x%d %d-%d", []byte(e.ID), e.Antenna, e.Count, ms(e.FirstSeen), ms(e.LastSeen)))
		}
		f.expect(want...)
	}
}

func TestRestoredTagsGoOnWithTheirVisits(t *testing.T) {
	before := newField(t, Options{DepartAfter: time.Second})
	for ms, name := range []string{"a", "b", "c"} {
		before.Read(readAt(ms, name, 2))
	}
	f := newField(t, Options{DepartAfter: time.Second, MaxTags: 2})
	for _, e := range slices.Backward(before.List(9)) {
		f.Restore(&e, at(60_000))
	}
	f.expect("departed a/2 x1 @60000 0-0 evicted")
	f.Read(readAt(60_500, "b", 1))
	f.Advance(at(61_500))
	f.expect("read b/1 x1 @60500", "departed c/2 x1 @61500 2-2 silent", "departed b/1 x2 @61500 1-60500 silent")
}

func TestFoldingKeepsThePeakOfEachWindow(t *testing.T) {
	f := newField(t, Options{Dedupe: time.Second})
	for _, c := range []struct {
		dBm  []int16
		want string
	}{
		{[]int16{-30}, `{"rssi_dbm":-30}`},
		{[]int16{-60, -45, -70}, `{"rssi_dbm":-70,"max_rssi_dbm":-45}`},
		{[]int16{-80, -75}, `{"rssi_dbm":-75,"max_rssi_dbm":-75}`},
	} {
		for _, dBm := range c.dBm {
			e := readAt(0, "a", 1)
			e.Signal.RSSI = event.Hundredths(100 * dBm)
			f.Read(e)
		}
		f.Flush()
		if !bytes.Contains(f.json, []byte(c.want)) {
			t.Errorf("no %s in %s", c.want, f.json)
		}
	}
}

func TestAReadersOwnCountsAddUp(t *testing.T) {
	f := newField(t, Options{Dedupe: time.Second, DepartAfter: time.Second})
	for _, count := range []int{3, 0, 5} {
		e := readAt(0, "a", 1)
		e.Count = count
		f.Read(e)
	}
	f.Advance(at(1000))
	f.expect("arrived a/1 x3 @0 0-0", "read a/1 x3 @0", "read a/1 x6 @0", "departed a/1 x9 @1000 0-0 silent")
}

func TestManyTagsArriveAndDepartOnce(t *testing.T) {
	counts := map[event.Type]int{}
	tracker := New(Options{DepartAfter: time.Second, Emit: func(e *event.Event) { counts[e.Type]++ }})
	tracker.Watch(true, start)
	for i := range 10_000 {
		tracker.Read(readAt(0, fmt.Sprint(i%5000), 1))
	}
	tracker.Advance(at(1000))
	if counts[event.TagArrived] != 5000 || counts[event.TagDeparted] != 5000 || tracker.Present() != 0 {
		t.Errorf("emitted %v, and %d are present", counts, tracker.Present())
	}
}
