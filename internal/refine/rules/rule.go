// Package rules runs commands on the agent's readers when events match, with no broker involved.
package rules

import (
	"cmp"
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
	Zone, From       string // for a move or a pass, Zone is where the tag went
	Portal           string
	Include, Exclude []epc.Pattern
	Input            *Level

	Cooldown time.Duration // for each reader whose events fire the rule

	// Plans is what to run, by the reader of the event. An event of the agent itself has the reader "".
	Plans map[string][]Plan
}

// Level is a digital input that is high, or low.
type Level struct {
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

// The commands that follow the level of a rule's input, and not only its changes.
const (
	startInventory = "start_inventory"
	stopInventory  = "stop_inventory"
)

func (s Step) switchesScanning() bool {
	return s.Command == startInventory || s.Command == stopInventory
}

// scanning returns the step that decides whether the plan's reader scans afterwards, if there is one.
func (p Plan) scanning() (Step, bool) {
	for _, step := range slices.Backward(p.Steps) {
		if step.switchesScanning() {
			return step, true
		}
	}
	return Step{}, false
}

// matches takes an event of the rule's type. For reader.inputs, changes has the levels that are new.
func (r *Rule) matches(e *event.Event, changes []Level) bool {
	zone := cmp.Or(e.To, e.Zone)
	selects := func(p epc.Pattern) bool { return p.Match(&e.Tag) }
	switch {
	case r.Reader != "" && r.Reader != e.Reader, r.Zone != "" && r.Zone != zone, r.From != "" && r.From != e.From,
		r.Portal != "" && r.Portal != e.Portal:
		return false
	case r.Input != nil:
		return slices.Contains(changes, *r.Input)
	case e.Type == event.ReaderInputs:
		return len(changes) > 0
	}
	return (len(r.Include) == 0 || slices.ContainsFunc(r.Include, selects)) && !slices.ContainsFunc(r.Exclude, selects)
}
