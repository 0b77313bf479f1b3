package rules

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

// firingExpiry is how long a firing may wait for its reader. A gate that opens later than that is a surprise.
const firingExpiry = 10 * time.Second

// Outcome is what became of an event that matched a rule.
type Outcome string

// The outcomes.
const (
	Fired    Outcome = "fired"
	Cooldown Outcome = "cooldown" // the rule had fired too recently
	Loop     Outcome = "loop"     // the event ended a chain of LongestChain firings
)

// Host is the agent as an Engine sees it. None of its functions may wait for a reader.
type Host struct {
	// Submit queues a job for the plan's reader. Unless it returns an error, the job's Done follows.
	Submit func(Plan, readers.Job) error
	// NeedsSwitching reports whether the plan's reader is online, and has yet to start, or to stop, its scanning.
	// It must not call the Engine.
	NeedsSwitching func(p Plan, scan bool) bool
	// Matched is called for each event that matches a rule, and when a level fires one.
	Matched func(rule string, outcome Outcome, source string)
	// Ran is called for each command of a firing, whether or not it could be run.
	Ran func(f *Firing, step Step, err error)
}

// Firing is a plan that is waiting or running.
type Firing struct {
	Rule string
	Plan
	Count int // of the firings that it stands for; the next fields are of the latest
	At    time.Time
	Event string // the event's id, if it was published
	Tag   event.Hex

	link int
	next int   // the step to run
	goal *goal // nil unless the firing is a correction
}

// Engine matches events and feeds the readers. It has no goroutine: the work is done by whichever
// one brings an event or ends a command.
//
// A reader has at most one command of the rules in its queue, so other commands always get their turn.
// Further firings wait here, one for each rule: a rule's commands are always the same, so a repeat
// joins the firing that waits, and moves it to the back. The latest event thus has the last word.
type Engine struct {
	host  Host
	rules atomic.Pointer[[]Rule]

	mu      sync.Mutex
	readers map[string]*reader
}

type reader struct {
	// As the source of events.
	inputs inputs
	fired  map[string]time.Time // by rule
	causes causes

	// As the target of commands.
	running *Firing
	waiting []*Firing
	goal    *goal // nil if no level decides its scanning
}

// New returns an Engine with no rules.
func New(host Host) *Engine {
	e := &Engine{host: host, readers: map[string]*reader{}}
	e.Configure(nil)
	return e
}

// Configure replaces the rules. Firings that wait still run, and a rule that keeps its name keeps its cooldown.
func (n *Engine) Configure(rules []Rule) {
	n.mu.Lock()
	n.rules.Store(&rules)
	for _, r := range n.readers {
		r.goal = nil
	}
	for i := range rules {
		for source := range rules[i].Plans {
			if n.reader(source).inputs.current {
				n.setGoals(&rules[i], source)
			}
		}
	}
	n.mu.Unlock()
	n.meetGoals()
}

// Wants reports whether Offer has any use for events of a type.
func (n *Engine) Wants(kind event.Type) bool {
	rules := *n.rules.Load()
	for i := range rules {
		if rules[i].When == kind {
			return true
		}
	}
	return affectsGoals(kind)
}

func affectsGoals(kind event.Type) bool {
	return kind == event.ReaderInputs || kind == event.ReaderOnline || kind == event.ReaderOffline
}

// Offer fires the rules that match an event, whose EPC is decoded. It keeps nothing that e points to.
func (n *Engine) Offer(e *event.Event) {
	if e.Stored || !n.Wants(e.Type) {
		return
	}
	var changes []Level
	if affectsGoals(e.Type) {
		changes = n.follow(e)
		defer n.meetGoals() // after the firings, which mostly do that
	}
	rules := *n.rules.Load()
	for i := range rules {
		rule := &rules[i]
		if rule.When != e.Type || len(rule.Plans[e.Reader]) == 0 || !rule.matches(e, changes) {
			continue
		}
		outcome := n.fire(rule, e)
		if outcome == Fired {
			for _, plan := range rule.Plans[e.Reader] {
				n.feed(plan.Reader)
			}
		}
		n.host.Matched(rule.Name, outcome, e.Reader)
	}
}

func (n *Engine) reader(name string) *reader {
	if n.readers[name] == nil {
		n.readers[name] = &reader{fired: map[string]time.Time{}}
	}
	return n.readers[name]
}

// fire puts a rule's plans in line, unless something holds the rule back.
func (n *Engine) fire(rule *Rule, e *event.Event) Outcome {
	n.mu.Lock()
	defer n.mu.Unlock()
	source, now := n.reader(e.Reader), time.Now()
	if last, ok := source.fired[rule.Name]; ok && now.Sub(last) < rule.Cooldown {
		return Cooldown
	}
	link := source.causes.linkOf(e)
	if link > LongestChain {
		return Loop
	}
	source.fired[rule.Name] = now
	for _, plan := range rule.Plans[e.Reader] {
		target := n.reader(plan.Reader)
		f := &Firing{Rule: rule.Name, Plan: plan, Count: 1, At: now, Event: e.ID, Tag: slices.Clone(e.Tag.ID), link: link}
		if i := slices.IndexFunc(target.waiting, func(w *Firing) bool { return w.Rule == rule.Name }); i >= 0 {
			f.Count += target.waiting[i].Count
			target.waiting = slices.Delete(target.waiting, i, i+1)
		}
		target.waiting = append(target.waiting, f)
		if _, ok := plan.scanning(); ok && rule.Input == nil {
			target.goal = nil // the latest event has the last word
		}
	}
	return Fired
}

// feed starts a reader's next firing, unless one is running.
func (n *Engine) feed(name string) {
	for f := n.take(name); f != nil; f = n.take(name) {
		if f.goal != nil {
			n.host.Matched(f.Rule, Fired, f.goal.source)
		}
		if n.submit(f) {
			return
		}
	}
}

func (n *Engine) take(name string) *Firing {
	n.mu.Lock()
	defer n.mu.Unlock()
	r := n.reader(name)
	switch {
	case r.running != nil:
		return nil
	case len(r.waiting) > 0:
		r.running = r.waiting[0]
		r.waiting = slices.Delete(r.waiting, 0, 1)
	default:
		r.running = n.correction(r)
	}
	return r.running
}

// submit reports whether it has queued a further step of a running firing. If not, the firing is over.
// A step that fails does not stop the next, which may be the one that switches something off.
func (n *Engine) submit(f *Firing) bool {
	for f.next < len(f.Steps) {
		step := f.Steps[f.next]
		f.next++
		job := readers.Job{Call: step.Call, Allow: readers.Write, Expires: f.At.Add(firingExpiry)}
		before := n.began(f, step)
		job.Done = func(_ any, err error) {
			n.ended(f, step, before, !errors.Is(err, errExpired), err)
			if !n.submit(f) {
				n.feed(f.Reader)
			}
		}
		err := n.host.Submit(f.Plan, job)
		if err == nil {
			return true
		}
		n.ended(f, step, before, false, err)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.reader(f.Reader).running = nil
	return false
}

var errExpired = &readers.Error{Code: readers.Expired}

// began notes a step as the cause of what its reader reports from now on, and returns the causes before it.
func (n *Engine) began(f *Firing, step Step) (before causes) {
	n.mu.Lock()
	defer n.mu.Unlock()
	r := n.reader(f.Reader)
	before = r.causes
	r.causes.note(step, f.link, time.Now().Add(time.Hour)) // until it has ended
	return before
}

func (n *Engine) ended(f *Firing, step Step, before causes, ran bool, err error) {
	n.mu.Lock()
	r := n.reader(f.Reader)
	r.causes = before
	if ran {
		r.causes.note(step, f.link, time.Now())
	}
	if err != nil && f.goal != nil {
		n.checkLater(f.goal)
	}
	n.mu.Unlock()
	n.host.Ran(f, step, err)
}
