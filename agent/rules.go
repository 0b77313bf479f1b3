package agent

import (
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/refine/rules"
	"github.com/rfid-agent/rfid-agent/readers"
)

// loopWarningGap spaces the warnings about one rule, since a loop can end in a whole round of reads.
const loopWarningGap = time.Minute

// ruleRunner is the rules' engine, with the counting and the audit of what it does.
type ruleRunner struct {
	engine *rules.Engine
	log    *slog.Logger

	mu      sync.Mutex
	names   []string // in the config's order
	records map[string]*ruleRecord
}

type ruleRecord struct {
	envelope.Rule
	warned time.Time      // of a loop
	missed map[string]int // commands not run, by the reader that is offline
}

// newRuleRunner returns a runner with no rules. Find returns the reader of a name, or nil.
func newRuleRunner(find func(name string) *reader, log *slog.Logger) *ruleRunner {
	target := func(plan rules.Plan) *reader {
		if r := find(plan.Reader); r != nil && r.config.Protocol == plan.Protocol {
			return r
		}
		return nil
	}
	r := &ruleRunner{log: log}
	r.engine = rules.New(rules.Host{
		Submit: func(plan rules.Plan, job readers.Job) error {
			if r := target(plan); r != nil {
				return r.queue.add(job, ruleLane)
			}
			return readers.UnknownReader.Errorf("not run, since a reload has removed or replaced the reader")
		},
		NeedsSwitching: func(plan rules.Plan, scan bool) bool {
			r := target(plan)
			return r != nil && r.needsSwitching(scan)
		},
		Matched: r.matched, Ran: r.ran,
	})
	return r
}

// Wants reports whether Offer has any use for events of a type.
func (r *ruleRunner) Wants(kind event.Type) bool { return r.engine.Wants(kind) }

// Offer fires the rules that match an event, whose EPC is decoded.
func (r *ruleRunner) Offer(e *event.Event) {
	if e.Type == event.ReaderOnline {
		r.logMissed(e.Reader)
	}
	r.engine.Offer(e)
}

// configure replaces the rules. One that keeps its name keeps its counts.
func (r *ruleRunner) configure(next []rules.Rule) {
	r.mu.Lock()
	before := r.records
	r.names, r.records = nil, map[string]*ruleRecord{}
	for _, rule := range next {
		record := before[rule.Name]
		if record == nil {
			record = &ruleRecord{Rule: envelope.Rule{Name: rule.Name}, missed: map[string]int{}}
		}
		record.When = rule.When
		r.names, r.records[rule.Name] = append(r.names, rule.Name), record
	}
	r.mu.Unlock()
	r.engine.Configure(next)
}

// update changes a rule's record, unless a reload has just removed the rule.
func (r *ruleRunner) update(rule string, change func(*ruleRecord)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if record := r.records[rule]; record != nil {
		change(record)
	}
}

func (r *ruleRunner) matched(rule string, outcome rules.Outcome, source string) {
	var warn bool
	r.update(rule, func(record *ruleRecord) {
		switch outcome {
		case rules.Fired:
			record.Fired, record.LastFired = record.Fired+1, event.At(time.Now())
		case rules.Cooldown:
			record.Cooldown++
		case rules.Loop:
			record.Loop++
			if time.Since(record.warned) >= loopWarningGap {
				warn, record.warned = true, time.Now()
			}
		}
	})
	if warn {
		r.log.Warn("rule not fired, since rules seem to be causing their own events; narrow it, or give it a cooldown",
			"rule", rule, "reader", source, "firings_in_a_row", rules.LongestChain)
	}
}

// ran writes the same audit line as a command from the broker has, with what fired it.
// Of a rule's commands for a reader that is offline, only the first has a line, and logMissed counts them all.
func (r *ruleRunner) ran(f *rules.Firing, step rules.Step, err error) {
	outcome := "ok"
	if err != nil {
		outcome = string(readers.AsError(err).Code)
	}
	var repeated bool
	r.update(f.Rule, func(record *ruleRecord) {
		if errors.Is(err, errReaderOffline) {
			record.missed[f.Reader]++
			repeated = record.missed[f.Reader] > 1
		}
		if err != nil {
			record.Failed, record.Problem = record.Failed+1, step.Command+" on "+f.Reader+": "+err.Error()
		} else {
			record.Problem = ""
		}
	})
	if repeated {
		return
	}
	audit := []any{"reader", f.Reader, "command", step.Command, "rule", f.Rule, "outcome", outcome, "firings", f.Count}
	if f.Event != "" {
		audit = append(audit, "event", f.Event)
	}
	if f.Tag != nil {
		audit = append(audit, "tag", f.Tag.String())
	}
	audit = append(audit, "needs", step.Call.Level.String(), "took", time.Since(f.At).Round(time.Millisecond).String())
	if err != nil { // there is no reply to carry it
		audit = append(audit, "error", err.Error())
	}
	r.log.Info("command", audit...)
}

// logMissed says how many commands of each rule a reader has missed while it was offline.
func (r *ruleRunner) logMissed(reader string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, name := range r.names {
		if missed := r.records[name].missed; missed[reader] > 0 {
			r.log.Info("rule reaches its reader again", "rule", name, "reader", reader, "commands_not_run", missed[reader])
			delete(missed, reader)
		}
	}
}

func (r *ruleRunner) overview() (all []envelope.Rule) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, name := range r.names {
		all = append(all, r.records[name].Rule)
	}
	return all
}
