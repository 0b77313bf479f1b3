package azureiothub

import (
	"cmp"
	"regexp"
	"slices"

	"github.com/rfid-agent/rfid-agent/internal/output/platform"
)

const service = "IoT Hub"

// Platform declares the profile.
var Platform = platform.Platform{Name: "azure-iot-hub", Rules: rules, New: newProfile}

func rules(s platform.Settings) []platform.Rule {
	limits := []platform.Rule{
		{Kind: platform.Only, Key: "mqtt.version", Value: "3.1.1", Why: "IoT Hub speaks no other version"},
		{Kind: platform.Unused, Key: "mqtt.username", Why: "the agent makes it from the hub's name and the device id"},
		{Kind: platform.Default, Key: "mqtt.batch", Value: "100"},
		{Kind: platform.Default, Key: "mqtt.batch_wait", Value: "1s"}, // the daily quota counts each message as 4 KB at least
		{Kind: platform.Default, Key: "mqtt.max_rate", Value: "90"},
		{Kind: platform.Default, Key: "mqtt.max_payload", Value: "255KiB"},
		{Kind: platform.AtMost, Key: "mqtt.max_payload", Value: "255KiB", Why: "IoT Hub's 256 KiB include a message's properties"},
	}
	c, err := parseCredential(s.Password)
	if err != nil {
		return append(limits, platform.Refuse(s.PasswordKey, "%v", err))
	}
	return slices.Concat(limits, platform.WithoutOwnTopics(service), addressRules(s, c), deviceIDRules(s, c), loginRules(s, c))
}

func addressRules(s platform.Settings, c credential) (rules []platform.Rule) {
	const key, webSocketPath = "mqtt.url", "/$iothub/websocket"
	if c.hub != "" {
		rules = append(rules, platform.Rule{Kind: platform.Default, Key: key, Value: "mqtts://" + cmp.Or(c.gateway, c.hub)})
	}
	if s.WebSocket() && s.URL.Path != webSocketPath {
		rules = append(rules, platform.Refuse(key, "must end in %s, where IoT Hub takes WebSocket connections", webSocketPath))
	}
	if s.URL.User != nil {
		rules = append(rules, platform.Refuse(key, "must hold no login; put the device's key in mqtt.password or mqtt.password_file"))
	}
	return append(rules, s.RequireTLS(service, "mqtts://HUB.azure-devices.net")...)
}

func deviceIDRules(s platform.Settings, c credential) []platform.Rule {
	const key = "mqtt.client_id"
	switch {
	case c.device != "":
		return []platform.Rule{{Kind: platform.Only, Key: key, Value: c.device, Why: "that is the connection string's DeviceId"}}
	case s.ClientID != "" && !validDeviceID(s.ClientID):
		return []platform.Rule{platform.Refuse(key, "must be the device id: %s", deviceIDSyntax)}
	}
	return []platform.Rule{{Kind: platform.Default, Key: key, Value: s.Tree.Agent}}
}

// loginRules asks for either a key or a certificate.
func loginRules(s platform.Settings, c credential) []platform.Rule {
	var refusal platform.Rule
	switch hasKey := c.key != nil; {
	case hasKey != s.HasCertificate:
		return nil
	case hasKey:
		refusal = platform.Refuse(s.PasswordKey, "holds a key, and mqtt.tls.cert_file is set too; a device has only one of them")
	case c.device != "":
		refusal = platform.Refuse("mqtt.tls.cert_file", "is required, with key_file, since the connection string has no key")
	default:
		refusal = platform.Refuse("mqtt.password", "is required, or password_file: the device's connection string or its key; "+
			"a device with a certificate needs mqtt.tls.cert_file instead")
	}
	return []platform.Rule{refusal}
}

const deviceIDSyntax = "up to 128 letters, digits and -.%_*?!(),:=@$'"

func validDeviceID(id string) bool {
	valid, _ := regexp.MatchString(`^[-\w.%*?!(),:=@$']{1,128}$`, id)
	return valid
}
