package thingsboard

import (
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/output/platform"
)

const service = "ThingsBoard"

// Platform declares the profile.
var Platform = platform.Platform{Name: "thingsboard", Rules: rules, New: newProfile}

func rules(s platform.Settings) []platform.Rule {
	messageRate, eventRate := "40", "0"
	if strings.HasSuffix("."+strings.ToLower(s.URL.Hostname()), ".thingsboard.cloud") {
		// The free plan takes 60,000 values an hour and 100 a second. An event is one value, and a status has six.
		messageRate, eventRate = "10", "15"
	}
	rules := []platform.Rule{
		{Kind: platform.Only, Key: "mqtt.version", Value: "5", Why: "on 3.1.1 ThingsBoard acknowledges events that it discards"},
		{Kind: platform.Only, Key: "mqtt.qos", Value: "1", Why: "at QoS 0 ThingsBoard's rate limits discard events unnoticed"},
		{Kind: platform.Only, Key: "mqtt.compress", Value: "none", Why: "ThingsBoard takes only plain JSON"},
		{Kind: platform.Default, Key: "mqtt.batch", Value: "50"},
		{Kind: platform.Default, Key: "mqtt.batch_wait", Value: "1s"},
		{Kind: platform.Default, Key: "mqtt.max_rate", Value: messageRate},
		{Kind: platform.Default, Key: "mqtt.max_event_rate", Value: eventRate},
		// Its 65,536 bytes include the topic. A server of one's own can be set to take more.
		{Kind: platform.Default, Key: "mqtt.max_payload", Value: "63KiB"},
	}
	if s.Username == "" && s.URL.User.Username() == "" && !s.HasCertificate {
		rules = append(rules, platform.Refuse("mqtt.username", "is required: it is the gateway device's access token"))
	}
	return append(rules, platform.WithoutOwnTopics(service)...)
}
