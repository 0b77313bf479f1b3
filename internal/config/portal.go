package config

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/refine/portal"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/topics"
)

// Portal is one [portals.NAME] table.
type Portal struct {
	Zones   []string      `json:"zones" len:"1..2" doc:"The zones on its two sides. With one zone there is no direction."`
	Quiet   time.Duration `json:"quiet" default:"5s" range:"100ms..1m" doc:"The silence after which a tag has gone by."`
	MaxTags int           `json:"max_tags" default:"10000" range:"1..1000000" doc:"Tags followed at one time."`
	Trigger *Trigger      `json:"trigger" doc:"A light barrier. Tags pass only while it is broken, and a pass ends with it."`
}

// Trigger is a portal's light barrier.
type Trigger struct {
	Reader string `json:"reader" doc:"The reader that it is wired to."`
	Input  int    `json:"input" range:"0..65535" doc:"The digital input of that reader."`
	Level  string `json:"level" default:"high" enum:"high,low" doc:"While something is in the portal."`
}

// PortalOptions returns the portals of a checked config, by name.
func (c *Config) PortalOptions() (all []portal.Options) {
	for _, name := range c.portalNames() {
		p := c.Portals[name]
		o := portal.Options{Name: name, Zones: p.Zones, Quiet: p.Quiet, MaxTags: p.MaxTags}
		if t := p.Trigger; t != nil {
			o.Trigger = portal.Trigger{Reader: t.Reader, Input: t.Input, High: t.Level == "high"}
		}
		all = append(all, o)
	}
	return all
}

func (c *Config) portalNames() []string { return slices.Sorted(maps.Keys(c.Portals)) }

func (l *loader) checkPortal(c *Config, name string) {
	p, path := c.Portals[name], "portals."+name
	if !topics.ValidName(name) {
		l.refuse(path, "the name "+nameRule, topics.SafeName(name))
	}
	for i, zone := range p.Zones {
		l.checkZone(c, zone, fmt.Sprintf("%s.zones[%d]", path, i))
	}
	if len(p.Zones) == 2 && p.Zones[0] == p.Zones[1] {
		l.refuse(path+".zones", "has one zone twice; name the zone on each side, or only one for a portal with no direction")
	}
	if t := p.Trigger; t != nil && t.Reader == "" {
		l.refuse(path+".trigger.reader", "must name the reader that the light barrier is wired to")
	} else if t != nil {
		l.checkReaderName(c, t.Reader, path+".trigger.reader")
	}
}

func (l *loader) checkZone(c *Config, zone, path string) {
	if zones := c.Zones(); len(zones) == 0 {
		l.refuse(path, "is no reader's zone; give a reader zone or antennas first")
	} else if !slices.Contains(zones, zone) {
		l.refuse(path, "is no reader's zone; %s", schema.Suggest(zone, zones))
	}
}

// passZones returns the zones of the portals whose passes can match a rule.
func (c *Config) passZones(r Rule) (zones []string) {
	for name, p := range c.Portals {
		switch {
		case r.Portal != "" && r.Portal != name:
		case r.Zone != "" && !slices.Contains(p.Zones, r.Zone):
		case r.From != "" && (len(p.Zones) < 2 || r.From == r.Zone || !slices.Contains(p.Zones, r.From)):
		default:
			zones = append(zones, p.Zones...)
		}
	}
	return zones
}

// checkPassRule refuses a rule on passes that no portal can fire.
func (l *loader) checkPassRule(c *Config, r Rule, path string) {
	_, known := c.Portals[r.Portal]
	switch {
	case len(c.Portals) == 0:
		l.refuse(path+".when", `needs a portal, such as [portals.door] with zones = ["inside", "outside"]`)
	case r.Portal != "" && !known:
		l.refuse(path+".portal", "is not a portal of this agent; %s", schema.Suggest(r.Portal, c.portalNames()))
	case c.passZones(r) == nil && !l.faulty(path+".zone") && !l.faulty(path+".from"):
		l.refuse(path+".when", "can never happen here: no portal leads that way (from is the side that a tag leaves, and zone the side that it reaches)")
	}
}
