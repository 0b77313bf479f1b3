package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
	"github.com/rfid-agent/rfid-agent/internal/refine/rules"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/topics"
)

// Rule is one [[rules]] table.
type Rule struct {
	Name     string        `json:"name,omitempty" doc:"For the log and the metrics. The default is rules[0] for the first."`
	When     event.Type    `json:"when" enum:"tag.read,tag.written,tag.arrived,tag.departed,tag.moved,tag.passed,portal.passed,barcode.read,reader.online,reader.offline,reader.restarted,reader.state,reader.button,reader.inputs,reader.antenna,reader.fault,reader.battery,reader.notification,reader.record,reader.progress,reader.gap,agent.gap"`
	Reader   string        `json:"reader,omitempty" doc:"Only this reader's events."`
	Zone     string        `json:"zone,omitempty" doc:"Only events in this zone; for a move or a pass, those into it."`
	From     string        `json:"from,omitempty" doc:"Only moves or passes out of this zone."`
	Portal   string        `json:"portal,omitempty" doc:"Only this portal's passes."`
	Include  []epc.Pattern `json:"include,omitempty" doc:"Only tags that match."`
	Exclude  []epc.Pattern `json:"exclude,omitempty" doc:"No tags that match."`
	Input    *int          `json:"input" range:"0..65535" doc:"Only when this digital input changes to the level."`
	Level    string        `json:"level,omitempty" enum:"high,low" doc:"The default is high."`
	Cooldown time.Duration `json:"cooldown" default:"0s" range:"0s..24h" doc:"After firing, ignore that reader's events for this long."`
	Run      []RuleAction  `json:"run" len:"1..16"`
}

// RuleAction is a command of a rule.
type RuleAction struct {
	Reader string `json:"reader,omitempty" doc:"The default is the event's reader."`
	Action
}

func (r Rule) isAboutTags() bool { return strings.HasPrefix(string(r.When), "tag.") }

func (r Rule) isAboutPasses() bool { return r.When == event.TagPassed || r.When == event.PortalPassed }

func (r Rule) needsPresence() bool { return r.When == event.TagArrived || r.When == event.TagDeparted }

func rulePath(i int) string { return fmt.Sprintf("rules[%d]", i) }

func (c *Config) reader(name string) *Reader {
	if i := slices.IndexFunc(c.Readers, func(r Reader) bool { return r.Name == name }); i >= 0 {
		return &c.Readers[i]
	}
	return nil
}

// sources names the readers whose events can fire a rule. The agent itself is "".
func (c *Config) sources(rule Rule) (names []string) {
	if rule.When == event.AgentGap {
		return []string{""}
	}
	passZones := c.passZones(rule)
	atPortal := func(zone string) bool { return slices.Contains(passZones, zone) }
	for _, r := range c.Readers {
		switch {
		case rule.Reader != "" && rule.Reader != r.Name:
		case rule.isAboutPasses() && !slices.ContainsFunc(r.Zones(), atPortal):
		case !rule.isAboutPasses() && rule.Zone != "" && !slices.Contains(r.Zones(), rule.Zone):
		case rule.When == event.TagMoved && len(r.Zones()) == 0:
		case rule.needsPresence() && *r.DepartAfter == 0:
		default:
			names = append(names, r.Name)
		}
	}
	return names
}

// PreparedRules returns the rules of a checked config, ready to run.
func (c *Config) PreparedRules() (prepared []rules.Rule) {
	for i, r := range c.Rules {
		rule := rules.Rule{
			Name: cmp.Or(r.Name, rulePath(i)), When: r.When, Reader: r.Reader, Zone: r.Zone, From: r.From, Portal: r.Portal,
			Include: r.Include, Exclude: r.Exclude, Cooldown: r.Cooldown, Plans: map[string][]rules.Plan{},
		}
		if r.Input != nil {
			rule.Input = &rules.Level{Input: *r.Input, High: r.Level != "low"}
		}
		for _, source := range c.sources(r) {
			rule.Plans[source] = c.plans(r, source)
		}
		prepared = append(prepared, rule)
	}
	return prepared
}

// plans groups a rule's commands by the reader that runs them.
func (c *Config) plans(r Rule, source string) (plans []rules.Plan) {
	for _, action := range r.Run {
		target := c.reader(cmp.Or(action.Reader, source))
		i := slices.IndexFunc(plans, func(p rules.Plan) bool { return p.Reader == target.Name })
		if i < 0 {
			i, plans = len(plans), append(plans, rules.Plan{Reader: target.Name, Protocol: target.Protocol})
		}
		declared, _ := catalog.Find(target.Protocol, action.Command) // both were checked with the config
		call, _ := action.Prepare(target.Protocol)
		plans[i].Steps = append(plans[i].Steps, rules.Step{Command: action.Command, Call: call, Effect: declared.Effect})
	}
	return plans
}

func (l *loader) checkRule(c *Config, i int) {
	r, path := c.Rules[i], rulePath(i)
	if r.Name != "" && !topics.ValidName(r.Name) {
		l.refuse(path+".name", nameRule, topics.SafeName(r.Name))
	} else if r.Name != "" && slices.ContainsFunc(c.Rules[:i], func(other Rule) bool { return other.Name == r.Name }) {
		l.refuse(path+".name", "is the name of an earlier rule too; give each its own")
	}
	if r.When == "" { // that has been refused, and all else depends on it
		return
	}
	before := len(l.problems)
	l.checkConditions(c, r, path)
	known := l.checkReaderName(c, r.Reader, path+".reader")
	if known && len(l.problems) == before && len(c.sources(r)) == 0 {
		l.refuse(path+".when", "can never happen here: it needs %s", r.needs())
	}
	for n, action := range r.Run {
		l.checkRuleAction(c, r, action, fmt.Sprintf("%s.run[%d]", path, n))
	}
}

// needs describes the reader that could fire a rule.
func (r Rule) needs() string {
	needs := "a reader"
	if r.Reader != "" {
		needs = fmt.Sprintf("reader %q", r.Reader)
	}
	var with []string
	switch {
	case r.isAboutPasses():
		with = append(with, "an antenna at the portal")
	case r.Zone != "":
		with = append(with, fmt.Sprintf("an antenna in zone %q", r.Zone))
	case r.When == event.TagMoved:
		with = append(with, "a zone")
	}
	if r.needsPresence() {
		with = append(with, `a depart_after above "0s"`)
	}
	if with != nil {
		needs += " to have " + strings.Join(with, " and ")
	}
	return needs
}

// checkConditions refuses a condition that the rule's type of event cannot meet.
func (l *loader) checkConditions(c *Config, r Rule, path string) {
	only := func(key string, isSet, applies bool, events string) {
		if isSet && !applies {
			l.refuse(path+"."+key, "applies only to %s; leave it out", events)
		}
	}
	hasZone := r.isAboutTags() || r.isAboutPasses() || r.When == event.BarcodeRead || r.When == event.ReaderAntenna
	only("reader", r.Reader != "", r.When != event.AgentGap, "a reader's events")
	only("include", r.Include != nil, r.isAboutTags(), "tag events")
	only("exclude", r.Exclude != nil, r.isAboutTags(), "tag events")
	only("zone", r.Zone != "", hasZone, "tag events, portal.passed, barcode.read and reader.antenna")
	only("from", r.From != "", r.When == event.TagMoved || r.isAboutPasses(), "tag.moved and passes")
	only("portal", r.Portal != "", r.isAboutPasses(), "tag.passed and portal.passed")
	only("input", r.Input != nil, r.When == event.ReaderInputs, "reader.inputs")
	only("level", r.Level != "", r.Input != nil || l.faulty(path+".input"), "a rule with an input")
	if r.When == event.TagMoved && !c.Location.Enabled {
		l.refuse(path+".when", "needs location.enabled = true")
	}
	if r.Zone != "" {
		l.checkZone(c, r.Zone, path+".zone")
	}
	if r.From != "" {
		l.checkZone(c, r.From, path+".from")
	}
	if r.isAboutPasses() {
		l.checkPassRule(c, r, path)
	}
}

// checkReaderName reports whether a name is empty, or is that of a reader whose protocol is known.
func (l *loader) checkReaderName(c *Config, name, path string) bool {
	if name == "" || c.reader(name) != nil {
		return true
	}
	var names []string
	for _, r := range c.Readers {
		names = append(names, r.Name)
	}
	if !l.faulty("readers." + name + ".protocol") {
		l.refuse(path, "is not a reader of this agent; %s", schema.Suggest(name, names))
	}
	return false
}

func (l *loader) checkRuleAction(c *Config, r Rule, action RuleAction, path string) {
	if !l.checkReaderName(c, action.Reader, path+".reader") || l.faulty(path) || l.faulty(path+".command") {
		return
	}
	targets := []string{action.Reader}
	if action.Reader == "" {
		targets = c.sources(r)
	}
	for _, name := range targets {
		if name == "" {
			l.refuse(path+".reader", "is required, since %s comes from no reader", r.When)
		} else if _, err := action.Prepare(c.reader(name).Protocol); err != nil && len(targets) > 1 {
			l.refuse(path, "on reader %q, one of the %d that can fire this rule: %v", name, len(targets), err)
		} else if err != nil {
			l.refuse(path, "on reader %q: %v", name, err)
		}
	}
}
