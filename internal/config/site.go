package config

import (
	"maps"
	"slices"
	"time"
)

// Site is the tables that span all readers. A reload takes them up.
type Site struct {
	Location Location          `json:"location,omitzero"`
	Portals  map[string]Portal `json:"portals,omitempty" doc:"Doors and mats whose passes are reported; see [portals](portals.md)."`
	Rules    []Rule            `json:"rules,omitempty" doc:"Commands to run when an event matches; see [rules](rules.md)."`
}

// Location is the [location] table.
type Location struct {
	Enabled bool          `json:"enabled" default:"false" doc:"Put each tag in one zone at a time, and publish tag.moved."`
	Settle  time.Duration `json:"settle" default:"2s" range:"100ms..10m" doc:"The least time that a move takes to be believed."`
	MaxTags int           `json:"max_tags" default:"100000" range:"1..10000000" doc:"Tags tracked across all zones."`
}

func (l *loader) checkSite(c *Config) {
	if c.Location.Enabled && len(c.Readers) > 0 && len(c.Zones()) == 0 {
		l.refuse("location.enabled", `needs zones; give a reader zone = "inbound", or antennas = { 1 = "inbound" }`)
	}
	for _, r := range c.Readers {
		if len(r.Publish) == 0 && !c.Location.Enabled && len(c.Portals)+len(c.Rules) == 0 {
			l.refuse("readers."+r.Name+".publish", `is empty, and neither location, a portal nor a rule uses the tags; add "reads" or "presence"`)
		}
	}
	for _, name := range c.portalNames() {
		l.checkPortal(c, name)
	}
	for i := range c.Rules {
		l.checkRule(c, i)
	}
}

// Zones lists the zones of all readers, by name.
func (c *Config) Zones() (zones []string) {
	for _, r := range c.Readers {
		zones = append(zones, r.Zones()...)
	}
	slices.Sort(zones)
	return slices.Compact(zones)
}

// Zones lists the zones of a reader's antennas, in no order.
func (r Reader) Zones() []string {
	zones := slices.AppendSeq([]string{r.Zone}, maps.Values(r.Antennas))
	return slices.DeleteFunc(zones, func(zone string) bool { return zone == "" })
}
