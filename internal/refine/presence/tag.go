package presence

import (
	"bytes"
	"cmp"
	"slices"
	"time"
	"unique"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/pace"
)

// tag is a tag that is present, or has just departed, or with presence off has an open window.
// There can be 100,000, so its fields are small: BenchmarkMillionIDs shows what one more costs.
type tag struct {
	id      string
	kind    unique.Handle[kind]
	tid     *event.Hex    // the latest, or nil; never written to, so windows and entries can share it
	windows *node[window] // those that are open, linked by sibling
	next    *node[tag]    // in its bucket of the index

	seen                time.Duration // on the watched clock
	first, last, peakAt instant
	reads               int
	peak                event.DBm
	antenna             int32
	gap                 pace.Gap
	round               uint16 // Tracker.round when it was last seen
	stage               stage
}

// kind is what many tags have in common.
type kind struct {
	technology event.Technology
	pc         string
}

// note takes a read, or a sighting with a Count of 0.
func (g *tag) note(e *event.Event) {
	g.last = instantOf(e.Time)
	g.reads += e.Count
	g.antenna = cmp.Or(int32(e.Antenna), g.antenna)
	if signal := Strongest(&e.Signal); stronger(signal, g.peak) {
		g.peak, g.peakAt = signal, g.last
	}
	g.identify(&e.Tag)
}

// identify keeps what a report leaves out. Without its PC word, an ISO id could pass for an EPC.
func (g *tag) identify(seen *event.Tag) {
	if g.kind == (unique.Handle[kind]{}) || len(seen.PC) > 0 && string(seen.PC) != g.kind.Value().pc {
		g.kind = unique.Make(kind{seen.Technology, string(seen.PC)})
	}
	if len(seen.TID) > 0 && !bytes.Equal(seen.TID, valueOf(g.tid)) {
		g.tid = new(slices.Clone(seen.TID))
	}
}

// public returns the tag as events have it, and the buffer, which now holds its id and its PC word.
func (g *tag) public(buffer []byte) (event.Tag, []byte) {
	kind := g.kind.Value()
	buffer = append(append(slices.Grow(buffer[:0], len(g.id)+len(kind.pc)), g.id...), kind.pc...)
	tag := event.Tag{ID: slices.Clip(buffer[:len(g.id)]), Technology: kind.technology, TID: valueOf(g.tid)}
	if kind.pc != "" {
		tag.PC = buffer[len(g.id):]
	}
	return tag, buffer
}

func valueOf(tid *event.Hex) event.Hex {
	if tid == nil {
		return nil
	}
	return *tid
}

// stronger reports whether a is a signal, and above b if that is one.
func stronger(a, b event.DBm) bool { return a.Valid && (!b.Valid || a.Hundredths > b.Hundredths) }

// instant is a wall-clock time in a third of the space, or 0 for none. It is never used for timers.
type instant int64

func instantOf(t event.Time) instant {
	if t.IsZero() {
		return 0
	}
	return instant(t.UnixMicro())<<1 | 1 // so that the start of 1970 is not taken for none
}

func (i instant) time() event.Time {
	if i == 0 {
		return event.Time{}
	}
	return event.At(time.UnixMicro(int64(i >> 1)))
}

func (i instant) sub(earlier instant) time.Duration { return i.time().Sub(earlier.time().Time) }

// Strongest returns the dBm of a read, or their peak if the reader has folded several.
func Strongest(s *event.Signal) event.DBm {
	if stronger(s.MaxRSSI, s.RSSI) {
		return s.MaxRSSI
	}
	return s.RSSI
}
