package portal

import (
	"encoding/binary"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

const in, out = 0, 1

var (
	zones  = []string{"in", "out"}
	door   = Options{Name: "door", Zones: zones, Quiet: 5 * time.Second, MaxTags: 10_000}
	mat    = Options{Name: "mat", Zones: zones[:1], Quiet: time.Second, MaxTags: 10_000}
	origin = time.Date(2026, 3, 1, 9, 30, 0, 0, time.UTC)
	source = &Source{Name: "dock", Protocol: "llrp", Zone: func(antenna int) string { return zones[antenna-1] }}
)

// read is at a number of seconds. With 0 dBm, it has no signal.
type read struct {
	at   float64
	side int
	dBm  float64
	tag  uint32
}

// steady returns ten reads a second.
func steady(side int, from, to, dBm float64) (reads []read) {
	for tenth := from * 10; tenth < to*10-0.5; tenth++ {
		reads = append(reads, read{at: tenth / 10, side: side, dBm: dBm})
	}
	return reads
}

// across is a tag that only one side hears at a time.
func across(from int, start float64) []read {
	return slices.Concat(steady(from, start, start+0.9, -50), steady(1-from, start+0.9, start+1.6, -50))
}

// weakly is what one round of slow antennas hears of a resting tag.
func weakly(start float64) []read {
	return slices.Concat(steady(in, start, start+0.9, -66), steady(out, start+0.9, start+1.6, -66))
}

func ofTag(tag uint32, reads []read) []read {
	for i := range reads {
		reads[i].tag = tag
	}
	return reads
}

func sorted(parts ...[]read) []read {
	return slices.SortedStableFunc(slices.Values(slices.Concat(parts...)), func(a, b read) int { return at(a.at).Compare(at(b.at)) })
}

func at(seconds float64) time.Time {
	return origin.Add(time.Duration(seconds * float64(time.Second)).Round(time.Microsecond))
}

// tagOf returns an SGTIN for a number under 1000000, and else an id that is no EPC.
func tagOf(n uint32) event.Tag {
	id := event.Hex{0x30, 0x74, 0x25, 0x7B, 0xF7, 0x19, 0x4E, 0x40}
	if n >= 1_000_000 {
		id[0] = 0xE2
	}
	return event.Tag{ID: binary.BigEndian.AppendUint32(id, n), Technology: event.EPCGen2}
}

type rig struct {
	*Set
	events []event.Event
}

func newRig(o ...Options) *rig {
	r := new(rig)
	r.Set = New(origin, func(e *event.Event) { r.events = append(r.events, *e) })
	r.Configure(o, origin)
	return r
}

func (r *rig) until(seconds float64) *rig {
	for due, ok := r.Due(); ok && !due.After(at(seconds)); due, ok = r.Due() {
		r.Advance(due)
	}
	return r
}

func (r *rig) play(parts ...[]read) *rig {
	for _, read := range sorted(parts...) {
		e := event.Event{Time: event.At(at(read.at)), Tag: tagOf(read.tag), Antenna: read.side + 1, Count: 1}
		if read.dBm != 0 {
			e.Signal.RSSI = event.Hundredths(int16(read.dBm * 100))
		}
		r.until(read.at).Read(source, &e)
	}
	return r
}

func (r *rig) end() *rig { return r.until(1e6) }

// want compares the events since the last call: "in>out" for a tag, and "in>out=2" for a pass.
func (r *rig) want(t *testing.T, want ...string) []event.Event {
	t.Helper()
	events := r.events
	r.events = nil
	var got []string
	for _, e := range events {
		text := e.From + ">" + e.To
		if e.Type == event.PortalPassed {
			text += fmt.Sprint("=", e.Total)
		}
		got = append(got, text)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
	return events
}
