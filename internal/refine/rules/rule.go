// Package rules runs commands on the agent's readers when events match, with no broker involved.
package rules

import (
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
	"github.com/rfid-agent/rfid-agent/readers"
)

// Rule is a checked [[rules]] table.
type Rule struct {
	Name string
	When event.Type

	// Each of these narrows the match, unless it is empty.
	Reader           string
	Zone, From       string // for tag.moved, Zone is where the tag went
	Include, Exclude []epc.Pattern
	Input            *Edge

	Cooldown time.Duration // for each reader whose events fire the rule

	// Plans is what to run, by the reader of the event. An event of the agent itself has the reader "".
	Plans map[string][]Plan
}

// Edge is the change of a digital input to a level.
type Edge struct {
	Input int
	High  bool
}

// Plan is a rule's commands for one reader, in their order.
type Plan struct {
	Reader   string
	Protocol *readers.Protocol // for which the steps were prepared
	Steps    []Step
}

// Step is one command.
type Step struct {
	Command string
	Call    readers.Call
	Effect  readers.Effect
}

// matches takes an event of the rule's type, and its reader's inputs before it, which are nil if they are not known.
func (r *Rule) matches(e *event.Event, before *event.Inputs) bool {
	zone := e.Zone
	if e.Type == event.TagMoved {
		zone = e.To
	}
	selects := func(p epc.Pattern) bool { return p.Match(&e.Tag) }
	switch {
	case r.Reader != "" && r.Reader != e.Reader, r.Zone != "" && r.Zone != zone, r.From != "" && r.From != e.From:
		return false
	case r.Input != nil:
		return r.Input.liesBetween(before, e.Inputs)
	}
	return (len(r.Include) == 0 || slices.ContainsFunc(r.Include, selects)) && !slices.ContainsFunc(r.Exclude, selects)
}

// liesBetween reports whether the edge leads from one report of the inputs to the next. With none before,
// any level is news. A reader that cannot say which of its pins are inputs lists only the high ones.
func (e Edge) liesBetween(before, after *event.Inputs) bool {
	isHigh := slices.Contains(after.High, e.Input)
	if before == nil {
		return isHigh == e.High && (isHigh || slices.Contains(after.Low, e.Input))
	}
	return isHigh == e.High && isHigh != slices.Contains(before.High, e.Input)
}
