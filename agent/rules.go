package agent

import (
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
	*rules.Engine
	log *slog.Logger

	mu      sync.Mutex
	names   []string // in the config's order
	records map[string]*ruleRecord
}

type ruleRecord struct {
	envelope.Rule
	warned time.Time // of a loop
}

func newRuleRunner(submit func(rules.Plan, readers.Job) error, log *slog.Logger) *ruleRunner {
	r := &ruleRunner{log: log}
	r.Engine = rules.New(rules.Host{Submit: submit, Matched: r.matched, Ran: r.ran})
	return r
}

// configure replaces the rules. One that keeps its name keeps its counts.
func (r *ruleRunner) configure(next []rules.Rule) {
	r.mu.Lock()
	defer r.mu.Unlock()
	before := r.records
	r.names, r.records = nil, map[string]*ruleRecord{}
	for _, rule := range next {
		record := before[rule.Name]
		if record == nil {
			record = &ruleRecord{Rule: envelope.Rule{Name: rule.Name}}
		}
		record.When = rule.When
		r.names, r.records[rule.Name] = append(r.names, rule.Name), record
	}
	r.Configure(next)
}

// update changes a rule's record, unless a reload has just removed the rule.
func (r *ruleRunner) update(rule string, change func(*ruleRecord)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if record := r.records[rule]; record != nil {
		change(record)
	}
}

func (r *ruleRunner) matched(rule string, outcome rules.Outcome, e *event.Event) {
	var warn bool
	r.update(rule, func(record *ruleRecord) {
		switch outcome {
		case rules.Fired:
			record.Fired, record.LastFired = record.Fired+1, e.Time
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
			"rule", rule, "reader", e.Reader, "firings_in_a_row", rules.LongestChain)
	}
}

// ran writes the same audit line as a command from the broker has, with what fired it.
func (r *ruleRunner) ran(f *rules.Firing, step rules.Step, err error) {
	outcome := "ok"
	if err != nil {
		outcome = string(readers.AsError(err).Code)
	}
	r.update(f.Rule, func(record *ruleRecord) {
		if err != nil {
			record.Failed, record.Problem = record.Failed+1, step.Command+" on "+f.Reader+": "+err.Error()
		} else {
			record.Problem = ""
		}
	})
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

func (r *ruleRunner) overview() (all []envelope.Rule) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, name := range r.names {
		all = append(all, r.records[name].Rule)
	}
	return all
}

// submitForRule may use the place that each reader's queue keeps for the rules.
func (a *Agent) submitForRule(plan rules.Plan, job readers.Job) error {
	r := (*a.readers.Load())[plan.Reader]
	if r == nil || r.config.Protocol != plan.Protocol {
		return readers.UnknownReader.Errorf("not run, since a reload has removed or replaced the reader")
	}
	return r.enqueue(job, queueDepth+1)
}
