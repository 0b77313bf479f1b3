package thingsboard

import "github.com/rfid-agent/rfid-agent/internal/output/platform"

const service = "ThingsBoard"

// Platform declares the profile.
var Platform = platform.Platform{Name: "thingsboard", Rules: rules, New: newProfile}

func rules(s platform.Settings) []platform.Rule {
	rules := []platform.Rule{
		{Kind: platform.Only, Key: "mqtt.version", Value: "5", Why: "on 3.1.1 ThingsBoard acknowledges events that it discards"},
		{Kind: platform.Only, Key: "mqtt.qos", Value: "1", Why: "at QoS 0 ThingsBoard's rate limits discard events unnoticed"},
		{Kind: platform.Only, Key: "mqtt.compress", Value: "none", Why: "ThingsBoard takes only plain JSON"},
		{Kind: platform.Default, Key: "mqtt.batch", Value: "50"},
		{Kind: platform.Default, Key: "mqtt.batch_wait", Value: "1s"}, // its cloud counts messages by the hour
		{Kind: platform.Default, Key: "mqtt.max_rate", Value: "40"},
		// Its 65,536 bytes include the topic. A server of one's own can be set to take more.
		{Kind: platform.Default, Key: "mqtt.max_payload", Value: "63KiB"},
	}
	if s.Username == "" && s.URL.User.Username() == "" && !s.HasCertificate {
		rules = append(rules, platform.Refuse("mqtt.username", "is required: it is the gateway device's access token"))
	}
	return append(rules, platform.WithoutOwnTopics(service)...)
}
