package portal

import (
	"container/list"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

// Set is all the portals of a site. It is not safe for concurrent use, and reads no clock.
type Set struct {
	emit    func(*event.Event)
	portals []*portal
	inputs  map[string][]int // those that are high, for each reader whose inputs are known
	passes  int

	now     time.Time // the latest time given; an earlier one moves no clock
	elapsed time.Duration
}

// New returns a Set with no portals. Emit borrows each event for the call, and must not call the Set.
func New(now time.Time, emit func(*event.Event)) *Set {
	return &Set{emit: emit, inputs: map[string][]int{}, now: now}
}

// Configure replaces the portals. One that keeps its name and its zones goes on with the tags in view.
// Any other first reports what has passed so far.
func (s *Set) Configure(all []Options, now time.Time) {
	s.Advance(now)
	old := s.portals
	s.portals = nil
	for _, o := range all {
		p := &portal{set: s, visits: map[string]*list.Element{}}
		if i := slices.IndexFunc(old, func(p *portal) bool { return p.Name == o.Name && slices.Equal(p.Zones, o.Zones) }); i >= 0 {
			p = old[i]
			old = slices.Delete(old, i, i+1)
		}
		p.Options = o
		s.portals = append(s.portals, p)
	}
	for _, p := range old {
		p.finish()
	}
	s.followTriggers()
}

// Finish reports what has passed so far, without waiting for quiet.
func (s *Set) Finish(now time.Time) {
	s.Advance(now)
	for _, p := range s.portals {
		p.finish()
	}
}

// Read takes a live read. With a Count of 0, it says only that the tag is there.
// It keeps the source, and nothing that e points to.
func (s *Set) Read(source *Source, e *event.Event) {
	for _, p := range s.portals {
		if side := slices.Index(p.Zones, source.Zone(e.Antenna)); side >= 0 {
			s.Advance(e.Time.Time)
			p.read(source, uint8(side), e)
		}
	}
}

// Inputs takes a reader's inputs, or nil if they are no longer known.
func (s *Set) Inputs(reader string, inputs *event.Inputs, now time.Time) {
	s.Advance(now)
	if delete(s.inputs, reader); inputs != nil {
		s.inputs[reader] = slices.Clone(inputs.High)
	}
	s.followTriggers()
}

func (s *Set) followTriggers() {
	for _, p := range s.portals {
		switch high, known := s.inputs[p.Trigger.Reader]; {
		case !known:
			p.setBarrier(unknown)
		case slices.Contains(high, p.Trigger.Input) == p.Trigger.High:
			p.setBarrier(broken)
		default:
			p.setBarrier(unbroken)
		}
	}
}

// Advance emits what is due by now.
func (s *Set) Advance(now time.Time) {
	if step := now.Sub(s.now); step > 0 {
		s.now, s.elapsed = now, s.elapsed+step
	}
	for _, p := range s.portals {
		if p.due <= s.elapsed && !p.idle() {
			p.check()
		}
	}
}

// Due returns when Advance next has work, if ever.
func (s *Set) Due() (time.Time, bool) {
	due := latest
	for _, p := range s.portals {
		if !p.idle() {
			due = min(due, p.due)
		}
	}
	if due == latest {
		return time.Time{}, false
	}
	return s.now.Add(due - s.elapsed), true
}

// Stats describes a portal.
type Stats struct {
	Name    string
	InView  int
	Evicted int64
	Counts  []Count
}

// Count is what has passed in one direction.
type Count struct {
	From, To     string // both "" at a portal with one zone
	Passes, Tags int64
}

// Stats describes each portal.
func (s *Set) Stats() (all []Stats) {
	for _, p := range s.portals {
		counts := slices.Clone(p.counts[:len(p.Zones)])
		for to := range counts {
			counts[to].From, counts[to].To = p.direction(to)
		}
		all = append(all, Stats{Name: p.Name, InView: len(p.visits), Evicted: p.evicted, Counts: counts})
	}
	return all
}
