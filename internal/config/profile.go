package config

import (
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/native"
)

// Platform is the keys of the [mqtt] table that choose a profile and what it publishes.
type Platform struct {
	Catalog bool `json:"catalog" default:"true" doc:"Publish each reader's catalogue of commands."`
}

// Profile returns the configured way of speaking to the broker.
func (c *Config) Profile(status envelope.AgentStatus) output.Profile {
	o := native.Options{Tree: c.Topics(), Status: status, Batched: c.MQTT.Batch > 1, Catalog: c.MQTT.Catalog}
	if c.HomeAssistant.Discovery {
		o.DiscoveryPrefix = c.HomeAssistant.Prefix
	}
	return native.New(o)
}

// applyProfile gives the keys that the [mqtt] table leaves out the profile's defaults, and refuses
// those that the profile cannot honour.
func (l *loader) applyProfile(c *Config, _ map[string]any) {
	if c.HomeAssistant.Discovery && c.MQTT.Batch > 1 {
		l.refuse("home_assistant.discovery", "needs mqtt.batch = 1, since Home Assistant takes one tag from each message")
	}
}

// RequireOwnTopics returns why a tool that speaks the agent's own topics cannot work under the profile.
func (c *Config) RequireOwnTopics(string) error { return nil }
