// Package survey records what each antenna of a reader hears, second by second, for someone who is aiming them.
// It takes the reads before the filters do, and reads no clock.
package survey

import (
	"bytes"
	"iter"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/refine/presence"
)

const (
	keptSeconds = 60
	rateSeconds = 5  // long enough for a reader that takes its antennas in turn
	viewSeconds = 10 // a tag is in view for this long after a read

	mostTracks = 25_000 // about 20 MB; past it, a tag's reads on an antenna that is new to it are not recorded
)

// Survey is not safe for concurrent use.
type Survey struct {
	began    time.Time
	tags     map[string]*Tag
	tracks   int
	prunedIn int // the second
	fullIn   int // the last second in which a read found no room
}

// Tag is what has been heard of one tag.
type Tag struct {
	Technology event.Technology
	PC, TID    event.Hex // never written to
	LastSeen   time.Time

	excluded string   // the config key that leaves the tag out, or ""
	tracks   []*track // by antenna
}

// track is what one antenna has heard of one tag.
type track struct {
	antenna  int
	signal   event.Signal // of the last read; its bytes are never written to
	latest   int          // the second of that read
	strongIn int          // the second of the last read that was not too weak
	seconds  [keptSeconds]second
}

type second struct {
	reads uint16
	peak  event.DBm
}

// New starts a Survey.
func New(now time.Time) *Survey {
	return &Survey{began: now, tags: map[string]*Tag{}, fullIn: -viewSeconds}
}

func (s *Survey) second(now time.Time) int { return max(0, int(now.Sub(s.began)/time.Second)) }

// Note takes a live read, with the key that excludes its tag, if any. It keeps nothing that e points to.
func (s *Survey) Note(e *event.Event, excluded string, weak bool) {
	now := s.second(e.Time.Time)
	if now > s.prunedIn {
		s.prune(now)
	}
	tag := s.tags[string(e.Tag.ID)]
	if tag == nil {
		tag = &Tag{Technology: e.Tag.Technology}
	}
	i, found := slices.BinarySearchFunc(tag.tracks, e.Antenna, func(t *track, antenna int) int { return t.antenna - antenna })
	if !found {
		if s.tracks == mostTracks {
			s.fullIn = now
			return
		}
		s.tracks++
		s.tags[string(e.Tag.ID)] = tag
		tag.tracks = slices.Insert(tag.tracks, i, &track{antenna: e.Antenna, latest: now, strongIn: now - rateSeconds})
	}
	if len(e.Tag.PC) > 0 && !bytes.Equal(e.Tag.PC, tag.PC) {
		tag.PC = slices.Clone(e.Tag.PC)
	}
	if len(e.Tag.TID) > 0 && !bytes.Equal(e.Tag.TID, tag.TID) {
		tag.TID = slices.Clone(e.Tag.TID)
	}
	tag.excluded, tag.LastSeen = excluded, e.Time.Time
	tag.tracks[i].note(e, weak, now)
}

func (t *track) note(e *event.Event, weak bool, now int) {
	for t.latest < now {
		t.latest++
		t.seconds[t.latest%keptSeconds] = second{}
	}
	sum := &t.seconds[t.latest%keptSeconds]
	sum.reads += uint16(min(e.Count, math.MaxUint16-int(sum.reads)))
	if signal := presence.Strongest(&e.Signal); signal.Valid && (!sum.peak.Valid || signal.Hundredths > sum.peak.Hundredths) {
		sum.peak = signal
	}
	if !weak {
		t.strongIn = t.latest
	}
	t.signal = e.Signal
	t.signal.Raw = slices.Clone(e.Signal.Raw)
}

func (t *track) in(n int) second {
	if n < 0 || n > t.latest || n <= t.latest-keptSeconds {
		return second{}
	}
	return t.seconds[n%keptSeconds]
}

// prune drops the tracks that have nothing left to show.
func (s *Survey) prune(now int) {
	s.prunedIn = now
	maps.DeleteFunc(s.tags, func(_ string, tag *Tag) bool {
		s.tracks -= len(tag.tracks)
		tag.tracks = slices.DeleteFunc(tag.tracks, func(t *track) bool { return now-t.latest >= keptSeconds })
		s.tracks += len(tag.tracks)
		return len(tag.tracks) == 0
	})
}

// Full reports whether reads have lately gone unrecorded, because there were too many tags.
func (s *Survey) Full(now time.Time) bool { return s.second(now)-s.fullIn < viewSeconds }

// Find returns what has been heard of a tag in the last minute, or nil.
func (s *Survey) Find(id string) *Tag { return s.tags[id] }

// All yields the tags of the last minute, by id.
func (s *Survey) All() iter.Seq2[string, *Tag] { return maps.All(s.tags) }

// Describe appends how each antenna has heard a tag in the last few seconds, or with history in the last minute.
// It also returns the config key that leaves out all of those reads, or "". The views have no zone.
func (s *Survey) Describe(views []envelope.TrackView, tag *Tag, history bool, at time.Time) (_ []envelope.TrackView, leftOut string) {
	now, before, allWeak := s.second(at), len(views), true
	first := max(0, now-rateSeconds)
	span := max(1, at.Sub(s.began).Seconds()-float64(first))
	for _, t := range tag.tracks {
		view := envelope.TrackView{Antenna: t.antenna}
		for age := keptSeconds - 1; history && age >= 0; age-- {
			if sum := t.in(now - age); sum.reads > 0 {
				view.History = append(view.History, envelope.SecondView{Age: age, Reads: int(sum.reads), RSSI: sum.peak})
			}
		}
		if now-t.latest <= viewSeconds {
			reads := 0
			for n := first; n <= now; n++ {
				reads += int(t.in(n).reads)
			}
			view.Rate, view.Weak = math.Round(10*float64(reads)/span)/10, t.latest-t.strongIn >= rateSeconds
			view.Signal, allWeak = t.signal, allWeak && view.Weak
		} else if view.History == nil {
			continue
		}
		views = append(views, view)
	}
	if tag.excluded == "" && allWeak && len(views) > before && now-s.second(tag.LastSeen) <= viewSeconds {
		return views, "min_rssi_dbm"
	}
	return views, tag.excluded
}
