// Package awsiot is the profile for AWS IoT Core: the agent's own topics, within its limits.
package awsiot

import (
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/native"
	"github.com/rfid-agent/rfid-agent/internal/output/platform"
)

const (
	service = "AWS IoT Core"

	retainInterval = 1100 * time.Millisecond // AWS takes one retained publish a second for each topic
)

// Platform declares the profile.
var Platform = platform.Platform{Name: "aws-iot", OwnTopics: true, Rules: rules, New: newProfile}

func rules(s platform.Settings) []platform.Rule {
	limits := []platform.Rule{
		{
			Kind: platform.Only, Key: "mqtt.version", Value: "5",
			Why: "on 3.1.1 " + service + " gives no way to tell a command from the clearing of a retained one",
		},
		{Kind: platform.Default, Key: "mqtt.batch", Value: "100"},
		{Kind: platform.Default, Key: "mqtt.max_rate", Value: "90"},
		{Kind: platform.AtMost, Key: "mqtt.max_rate", Value: "100", Why: service + " takes 100 publishes a second"},
		{Kind: platform.Default, Key: "mqtt.max_byte_rate", Value: "380KiB"}, // leaves room for one full payload on top
		{Kind: platform.AtMost, Key: "mqtt.max_byte_rate", Value: "512KiB", Why: service + " takes 512 KiB a second"},
		{Kind: platform.Default, Key: "mqtt.max_payload", Value: "128KiB"},
		{Kind: platform.AtMost, Key: "mqtt.max_payload", Value: "128KiB", Why: service + " hangs up on a larger payload"},
	}
	if s.URL.Port() == "443" && s.Encrypted() && !s.WebSocket() && s.HasCertificate {
		limits = append(limits, platform.Rule{Kind: platform.Default, Key: "mqtt.tls.alpn", Value: "x-amzn-mqtt-ca"})
	}
	return slices.Concat(limits,
		s.RequireTLS(service, "mqtts://ENDPOINT-ats.iot.REGION.amazonaws.com"),
		s.RequireCertificate(service),
		s.LimitTopicLevels(service, 8))
}

type profile struct {
	output.Profile // the native one
	repeats        *repeatGuard
}

func newProfile(s platform.Settings) output.Profile {
	return profile{Profile: native.New(s.Options), repeats: newRepeatGuard()}
}

func (p profile) Session() output.Session {
	session := p.Profile.Session()
	session.RetainInterval = retainInterval
	return session
}

func (p profile) Start(h output.Host) {
	run := h.Run
	h.Run = func(c output.Command) {
		if c.Refused == nil {
			c.Refused = p.repeats.check(c, time.Now())
		}
		run(c)
	}
	p.Profile.Start(h)
}

func (p profile) AddReader(r output.Reader) {
	p.repeats.addReader(r)
	p.Profile.AddReader(r)
}
