package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/protocols"
)

const doorway = siteReaders + "[portals.main]\nzones = ['door', 'yard']\n"

func TestAPortalAndItsRule(t *testing.T) {
	c := parse(t, doorway+"trigger = { reader = 'gate', input = 2 }\n[[rules]]\nwhen = 'portal.passed'\nzone = 'yard'\n"+lamp)
	if got := fmt.Sprint(c.PortalOptions()); got != "[{main [door yard] 5s 10000 {gate 2 true}}]" {
		t.Errorf("got %s", got)
	}
	// A pass has the reader of its strongest read, which may be on either side.
	if got := slices.Sorted(maps.Keys(c.PreparedRules()[0].Plans)); !slices.Equal(got, []string{"dock", "gate"}) {
		t.Errorf("the rule has plans for %v", got)
	}
}

func TestProblemsOfPortals(t *testing.T) {
	const table, rule = siteReaders + "[portals.main]\n", "[[rules]]\n" + lamp + "\nwhen = 'tag.passed'\n"
	for text, want := range map[string]string{
		table:                                                                 "portals.main.zones: is required",
		table + "zones = []":                                                  "portals.main.zones: must have",
		table + "zones = ['door', 'door']":                                    "has one zone twice",
		table + "zones = ['door', 'yart']":                                    `f:5: portals.main.zones[1]: is no reader's zone; did you mean "yard"?`,
		doorway + "quiet = '0s'":                                              "portals.main.quiet: must be",
		doorway + "quite = '1s'":                                              `"quiet"`,
		doorway + "trigger = { input = 1 }":                                   "portals.main.trigger.reader: is required",
		doorway + "trigger = { reader = 'gat', input = 1 }":                   `did you mean "gate"?`,
		siteReaders + "[portals.'a b']\nzones = ['door']":                     "the name must be",
		siteReaders + rule:                                                    "rules[0].when: needs a portal",
		doorway + rule + "portal = 'man'":                                     `rules[0].portal: is not a portal of this agent; did you mean "main"?`,
		doorway + rule + "from = 'yard'\nzone = 'yard'":                       "no portal leads that way",
		table + "zones = ['door']\n" + rule + "from = 'door'":                 "no portal leads that way",
		doorway + rule + "reader = 'pen'":                                     `needs reader "pen" to have an antenna at the portal`,
		doorway + "[[rules]]\nwhen = 'tag.arrived'\nportal = 'main'\n" + lamp: "rules[0].portal: applies only to tag.passed",
	} {
		_, err := Parse("f", []byte(text), nil, protocols.All...)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s\n got %v\nwant %s", strings.TrimPrefix(text, siteReaders), err, want)
		}
	}
}
