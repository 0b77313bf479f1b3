package replay

import (
	"errors"
	"slices"
	"sort"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

// mostSorted is how far a report may be from its place. A folded read is published up to a dedupe window after its time.
const mostSorted = 20_000

// sorter passes reports on in the order of their times. Those with one time keep the file's order.
type sorter struct {
	next    func(*event.Event)
	waiting []*event.Event
	passed  time.Time // of the latest that was passed on
}

func (s *sorter) add(e *event.Event) error {
	if e.Time.Before(s.passed) {
		return errors.New("is earlier than many lines above it; sort the file by time, the oldest first")
	}
	place := len(s.waiting)
	if place > 0 && e.Time.Before(s.waiting[place-1].Time.Time) {
		place = sort.Search(place, func(i int) bool { return e.Time.Before(s.waiting[i].Time.Time) })
	}
	s.waiting = slices.Insert(s.waiting, place, e)
	s.keep(mostSorted)
	return nil
}

// keep passes on all but the latest n.
func (s *sorter) keep(n int) {
	for len(s.waiting) > n {
		e := s.waiting[0]
		s.waiting[0], s.waiting, s.passed = nil, s.waiting[1:], e.Time.Time
		s.next(e)
	}
}
