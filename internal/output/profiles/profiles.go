// Package profiles is the one list of the values of mqtt.profile.
package profiles

import (
	"slices"

	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/awsiot"
	"github.com/rfid-agent/rfid-agent/internal/output/azureeventgrid"
	"github.com/rfid-agent/rfid-agent/internal/output/azureiothub"
	"github.com/rfid-agent/rfid-agent/internal/output/native"
	"github.com/rfid-agent/rfid-agent/internal/output/platform"
	"github.com/rfid-agent/rfid-agent/internal/output/thingsboard"
	"github.com/rfid-agent/rfid-agent/internal/schema"
)

// All lists the profiles, the default first.
var All = []platform.Platform{anyBroker, awsiot.Platform, azureeventgrid.Platform, azureiothub.Platform, thingsboard.Platform}

var anyBroker = platform.Platform{
	Name: "native", OwnTopics: true,
	Rules: func(platform.Settings) []platform.Rule { return nil },
	New:   func(s platform.Settings) output.Profile { return native.New(s.Options) },
}

// Find returns the profile of this name, in any case. Beside an error it returns the default.
func Find(name string) (platform.Platform, error) {
	var names []string
	for _, p := range All {
		names = append(names, p.Name)
	}
	name, err := schema.Choose(name, names)
	return All[max(slices.Index(names, name), 0)], err
}
