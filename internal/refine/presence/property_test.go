package presence

import (
	"maps"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/pace"
)

type source struct {
	id      string
	antenna int
}

// subscriber checks each event against what the reader really did.
type subscriber struct {
	t        *rapid.T
	options  Options
	watching bool
	owed     map[source]int           // reads not yet accounted for by a count
	silence  map[string]time.Duration // while watching
	present  map[string]int           // the reads published since the tag arrived
	evicted  int64
}

func (s *subscriber) require(ok bool, e *event.Event, problem string) {
	if !ok {
		s.t.Fatalf("%s: %s", line(e), problem)
	}
}

func (s *subscriber) receive(e *event.Event) {
	id := string(e.Tag.ID)
	reads, present := s.present[id]
	switch e.Type {
	case event.TagArrived:
		s.require(!present, e, "arrived twice")
		s.present[id] = 0
	case event.TagRead:
		s.require(present == (s.options.DepartAfter > 0), e, "read outside a visit")
		from := source{id, e.Antenna}
		s.require(e.Count > 0 && e.Count <= s.owed[from], e, "counts reads that never were")
		s.owed[from] -= e.Count
		if present {
			s.present[id] += e.Count
		}
	case event.TagDeparted:
		s.require(present, e, "departed without arriving")
		s.require(e.Count == reads, e, "count is not the sum of the visit's reads")
		if e.Reason == "evicted" {
			s.require(len(s.present) == s.options.MaxTags, e, "evicted below the limit")
			s.evicted++
		} else {
			s.require(s.watching, e, "departed while unwatched")
			s.require(s.silence[id] >= s.options.DepartAfter, e, "departed early")
		}
		delete(s.present, id)
	}
}

func (s *subscriber) check(tracker *Tracker) {
	for id := range s.present {
		if s.silence[id] >= pace.LongestWait || !s.options.Adaptive && s.silence[id] >= s.options.DepartAfter {
			s.t.Fatalf("%s has not departed", id)
		}
	}
	if tracker.Present() != len(s.present) || tracker.tags.size > s.options.MaxTags {
		s.t.Fatalf("%d tags are tracked, and %v have arrived", tracker.tags.size, s.present)
	}
	if s.options.DepartAfter > 0 && tracker.Evicted() != s.evicted {
		s.t.Fatalf("counted %d evictions, emitted %d", tracker.Evicted(), s.evicted)
	}
}

// TestAnyHistory drives a Tracker as the agent does, calling Advance only when Due says so.
// A failure prints its seed; -rapid.seed repeats it.
func TestAnyHistory(t *testing.T) {
	durations := rapid.SampledFrom([]time.Duration{0, time.Second, 3 * time.Second})
	names := rapid.SampledFrom([]string{"a", "b", "c", "d", strings.Repeat("e", 20)})
	antennas := rapid.IntRange(0, 2)
	rapid.Check(t, func(t *rapid.T) {
		s := &subscriber{t: t, owed: map[source]int{}, silence: map[string]time.Duration{}, present: map[string]int{}}
		s.options = Options{
			Dedupe:      durations.Draw(t, "dedupe"),
			DepartAfter: durations.Draw(t, "depart after"),
			Adaptive:    rapid.Bool().Draw(t, "adaptive"),
			MaxTags:     rapid.IntRange(1, 5).Draw(t, "max tags"),
			Emit:        s.receive,
		}
		tracker, now := New(s.options), 0
		wait := func(ms int) {
			now += ms
			for id := range s.silence {
				if s.watching {
					s.silence[id] += time.Duration(ms) * time.Millisecond
				}
			}
			for due, ok := tracker.Due(); ok && !due.After(at(now)); due, ok = tracker.Due() {
				tracker.Advance(due)
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"": func(*rapid.T) { s.check(tracker) },
			"read": func(t *rapid.T) {
				name, antenna := names.Draw(t, "tag"), antennas.Draw(t, "antenna")
				for range rapid.IntRange(1, 3).Draw(t, "reads") {
					e := readAt(now, name, antenna)
					e.Direction = rapid.SampledFrom([]string{"", "", "1-to-2"}).Draw(t, "direction")
					e.Tag.TID = rapid.SampledFrom([]event.Hex{nil, nil, {1}, {2}}).Draw(t, "tid")
					s.owed[source{name, antenna}]++
					tracker.Read(e)
				}
				s.silence[name] = 0
			},
			"seen": func(t *rapid.T) {
				name := names.Draw(t, "tag")
				tracker.Seen(tagNamed(name), antennas.Draw(t, "antenna"), at(now))
				s.silence[name] = 0
			},
			"watch": func(t *rapid.T) {
				s.watching = rapid.Bool().Draw(t, "on")
				tracker.Watch(s.watching, at(now))
			},
			"long wait": func(t *rapid.T) { wait(1000 * rapid.IntRange(1, 70).Draw(t, "seconds")) },
			"wait":      func(t *rapid.T) { wait(250 * rapid.IntRange(1, 12).Draw(t, "quarter seconds")) },
		})

		if rapid.Bool().Draw(t, "shut down") {
			tracker.Flush()
		} else {
			wait(int(s.options.Dedupe.Milliseconds()))
		}
		if maps.DeleteFunc(s.owed, func(_ source, reads int) bool { return reads == 0 }); len(s.owed) > 0 {
			t.Fatalf("reads were lost: %v", s.owed)
		}
	})
}
