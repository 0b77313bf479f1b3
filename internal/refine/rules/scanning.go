package rules

import (
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/backoff"
)

// A goal is the scanning that the level of an input asks of a reader.
//
// A firing can be held back or fail, and a level can come about unseen. So once the reader's firings are
// over, its scanning is compared with the goal and corrected. A goal that was met is looked at again only when
// either reader connects or the rules are replaced, so that a stop_inventory from elsewhere is not undone at once.
type goal struct {
	rule   string
	source string // the reader that has the input
	level  Level
	since  time.Time // of the level
	plan   Plan      // only the step that starts or stops the scanning

	unchecked bool
	retry     backoff.Backoff
}

// setGoals makes a rule whose level is present the goal of the readers whose scanning it switches.
// Of two rules, that of the later change wins.
func (n *Engine) setGoals(rule *Rule, source string) {
	if rule.Input == nil {
		return
	}
	since, present := n.reader(source).inputs.at(*rule.Input)
	if !present {
		return
	}
	for _, plan := range rule.Plans[source] {
		step, ok := plan.scanning()
		target := n.reader(plan.Reader)
		if g := target.goal; ok && (g == nil || !n.holds(g) || !g.since.After(since)) {
			plan.Steps = []Step{step}
			target.goal = &goal{rule: rule.Name, source: source, level: *rule.Input, since: since, plan: plan, unchecked: true}
		}
	}
}

func (n *Engine) holds(g *goal) bool {
	_, present := n.reader(g.source).inputs.at(g.level)
	return present
}

// follow takes a reader's event that bears on the goals, and returns the levels that have just changed.
func (n *Engine) follow(e *event.Event) (changes []Level) {
	n.mu.Lock()
	defer n.mu.Unlock()
	r, rules := n.reader(e.Reader), *n.rules.Load()
	switch {
	case e.Type == event.ReaderOffline:
		r.inputs.current = false
	case e.Type == event.ReaderOnline && r.goal != nil:
		r.goal.unchecked = true
	case e.Inputs != nil:
		first := !r.inputs.current
		changes = r.inputs.update(e.Inputs, time.Now())
		for i := range rules {
			if rule := &rules[i]; rule.Input != nil && (first || slices.Contains(changes, *rule.Input)) {
				n.setGoals(rule, e.Reader)
			}
		}
	}
	return changes
}

// meetGoals starts the corrections that idle readers need. A busy one gets its own when its firings are over.
func (n *Engine) meetGoals() {
	var targets []string
	n.mu.Lock()
	for name, r := range n.readers {
		if r.goal != nil && r.goal.unchecked {
			targets = append(targets, name)
		}
	}
	n.mu.Unlock()
	for _, name := range targets {
		n.feed(name)
	}
}

// correction returns the firing that an idle reader needs to meet its goal, or nil.
func (n *Engine) correction(r *reader) *Firing {
	g := r.goal
	if g == nil || !g.unchecked {
		return nil
	}
	g.unchecked = false
	if !n.holds(g) || !n.host.NeedsSwitching(g.plan, g.plan.Steps[0].Command == startInventory) {
		return nil
	}
	return &Firing{Rule: g.rule, Plan: g.plan, Count: 1, At: time.Now(), link: 1, goal: g}
}

// checkLater has a goal looked at again after a correction has failed.
func (n *Engine) checkLater(g *goal) {
	time.AfterFunc(g.retry.Next(), func() {
		n.mu.Lock()
		g.unchecked = true // which does nothing to a goal that has been replaced
		n.mu.Unlock()
		n.feed(g.plan.Reader)
	})
}
