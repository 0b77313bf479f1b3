// Package azureeventgrid is the profile for Azure Event Grid's MQTT broker: the agent's own topics, within its limits.
package azureeventgrid

import (
	"slices"

	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/native"
	"github.com/rfid-agent/rfid-agent/internal/output/platform"
)

const service = "Event Grid"

// Platform declares the profile.
var Platform = platform.Platform{
	Name: "azure-event-grid", OwnTopics: true, OneSession: true, Rules: rules,
	New: func(s platform.Settings) output.Profile { return native.New(s.Options) },
}

func rules(s platform.Settings) []platform.Rule {
	limits := []platform.Rule{
		{Kind: platform.Default, Key: "mqtt.version", Value: "5"},
		{Kind: platform.Default, Key: "mqtt.batch", Value: "100"},
		{Kind: platform.Default, Key: "mqtt.max_rate", Value: "90"},
		{Kind: platform.AtMost, Key: "mqtt.max_rate", Value: "100", Why: service + " takes 100 publishes a second"},
		{Kind: platform.Default, Key: "mqtt.max_byte_rate", Value: "700kB"}, // leaves room for one large batch on top
		{Kind: platform.AtMost, Key: "mqtt.max_byte_rate", Value: "1MB", Why: service + " takes 1 MB a second"},
		{Kind: platform.AtMost, Key: "mqtt.keep_alive", Value: "1160s", Why: service + " takes no longer one"},
	}
	return slices.Concat(limits,
		s.RequireTLS(service, "mqtts://NAMESPACE.REGION-1.ts.eventgrid.azure.net"),
		s.RequireCertificate(service),
		s.LimitTopicLevels(service, 8))
}
