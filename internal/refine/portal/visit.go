package portal

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

const (
	longestOnMat = 20 * time.Second // a tag that stays longer is parked, unless its signal shows that it moved
	leastSwing   = 18               // dB, to show that
)

// visit is one tag's time in view of a portal. Its durations are on the portal's clock.
type visit struct {
	key     string
	tag     event.Tag
	history history
	tally   tally

	began, heard time.Duration
	admitted     time.Duration // when it was last heard while the trigger allowed passes; never if it was not
	checkAt      time.Duration

	evidence evidence      // that it has passed, and has yet to be reported
	to       uint8         // the side that the evidence points to
	since    time.Duration // when the evidence was first found
	passed   bool
	reached  uint8 // by its last pass
}

// tally is what tag.passed says of the reads since the tag came into view, or since its last pass.
type tally struct {
	first, last time.Time
	count       int

	// Of the strongest read.
	source             *Source
	antenna            int
	signal             event.DBm
	peakAt, deviceTime time.Time
}

func (v *visit) add(source *Source, side uint8, e *event.Event, now time.Duration) {
	signal, at := e.Signal.RSSI, e.Time.Time
	if e.Signal.MaxRSSI.Valid { // folded reads are judged by their strongest
		signal, at = e.Signal.MaxRSSI, cmp.Or(e.PeakTime, e.Time).Time
	}
	v.history.add(side, now, now-v.began, signal, max(e.Count, 1))
	v.heard = now
	if len(e.Tag.PC) > 0 && !bytes.Equal(v.tag.PC, e.Tag.PC) {
		v.tag.PC = slices.Clone(e.Tag.PC)
	}
	if len(v.tag.TID) == 0 {
		v.tag.TID = slices.Clone(e.Tag.TID)
	}

	t := &v.tally
	if t.source == nil {
		t.first = at
	}
	t.last, t.count = e.Time.Time, t.count+e.Count
	if t.source == nil || signal.Valid && (!t.signal.Valid || signal.Hundredths > t.signal.Hundredths) {
		t.source, t.antenna, t.signal, t.peakAt, t.deviceTime = source, e.Antenna, signal, at, time.Time{}
		if signal.Valid && at.Equal(e.Time.Time) {
			t.deviceTime = e.DeviceTime.Time
		}
	}
}

// judgeCrossing brings the evidence up to date, at a portal with two sides.
func (v *visit) judgeCrossing(now time.Duration) {
	found, to := v.history.crossing()
	if v.evidence == bySignal && found == none {
		// If it turned back, its next try is judged by itself.
		if home := v.history.hearing(1 - v.to); home.peakEnd > v.history.hearing(v.to).peakAt {
			v.history.dropBefore(home.peakEnd)
		}
	}
	// A side is not reached twice, and a few reads count only if they are the whole visit.
	if v.passed && to == v.reached || found <= byFew && v.history[0].at > v.began {
		found = none
	}
	if v.evidence <= byFew || v.to != to {
		v.since = now
	}
	v.evidence, v.to = found, to
}

// judgeMat is judgeCrossing for a portal with one side. A visit gives one pass at most.
func (v *visit) judgeMat() {
	switch {
	case v.passed:
		v.evidence = none
	case v.history.swing() >= leastSwing:
		v.evidence, v.since = bySignal, v.history.hearing(0).peakAt
	case v.heard-v.began <= longestOnMat:
		v.evidence = byFew
	default:
		v.evidence = none
	}
}

// pass returns the tag's own part of tag.passed, and starts afresh from the side that it has reached.
func (v *visit) pass() event.Event {
	t := v.tally
	if !t.signal.Valid {
		t.peakAt = t.first.Add(t.last.Sub(t.first) / 2)
	}
	v.history.dropBefore(v.history.hearing(v.to).peakAt - time.Second)
	v.tally, v.evidence, v.passed, v.reached = tally{}, none, true, v.to
	return event.Event{
		Type: event.TagPassed, Reader: t.source.Name, Protocol: t.source.Protocol, Labels: t.source.Labels,
		Tag: v.tag, Antenna: t.antenna, Count: t.count, Signal: event.Signal{RSSI: t.signal, MaxRSSI: t.signal},
		DeviceTime: event.At(t.deviceTime), PeakTime: event.At(t.peakAt),
		Details: event.Details{FirstSeen: event.At(t.first), LastSeen: event.At(t.last)},
	}
}
