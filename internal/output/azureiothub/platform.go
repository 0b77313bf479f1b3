package azureiothub

import (
	"cmp"
	"regexp"
	"slices"

	"github.com/rfid-agent/rfid-agent/internal/output/platform"
)

const service = "IoT Hub"

// Platform declares the profile.
var Platform = platform.Platform{Name: "azure-iot-hub", OneSession: true, Rules: rules, New: newProfile}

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
	return slices.Concat(limits, platform.WithoutOwnTopics(service), addressRules(s, c), loginRules(s, c))
}

func addressRules(s platform.Settings, c credential) (rules []platform.Rule) {
	if c.hub != "" {
		rules = append(rules, platform.Rule{Kind: platform.Default, Key: "mqtt.url", Value: "mqtts://" + cmp.Or(c.gateway, c.hub)})
	}
	if s.WebSocket() && s.URL.Path != "/$iothub/websocket" {
		rules = append(rules, platform.Refuse("mqtt.url", "must end in /$iothub/websocket, which is where IoT Hub takes WebSocket connections"))
	}
	if s.URL.User != nil {
		rules = append(rules, platform.Refuse("mqtt.url", "must hold no login; put the device's key in mqtt.password or mqtt.password_file"))
	}
	return append(rules, s.RequireTLS(service, "mqtts://HUB.azure-devices.net")...)
}

func loginRules(s platform.Settings, c credential) (rules []platform.Rule) {
	if c.device != "" {
		rules = append(rules, platform.Rule{Kind: platform.Only, Key: "mqtt.client_id", Value: c.device, Why: "that is the connection string's DeviceId"})
	} else {
		rules = append(rules, platform.Rule{Kind: platform.Default, Key: "mqtt.client_id", Value: s.Tree.Agent})
	}
	if s.ClientID != "" && !validDeviceID(s.ClientID) {
		rules = append(rules, platform.Refuse("mqtt.client_id", "must be the device id: %s", deviceIDRule))
	}
	switch {
	case c.key != nil && s.HasCertificate:
		rules = append(rules, platform.Refuse(s.PasswordKey, "holds a key, and mqtt.tls.cert_file is set too; a device has only one of them"))
	case c.key == nil && !s.HasCertificate && c.device != "":
		rules = append(rules, platform.Refuse("mqtt.tls.cert_file", "is required, with key_file, since the connection string has no key"))
	case c.key == nil && !s.HasCertificate:
		rules = append(rules, platform.Refuse("mqtt.password", "is required, or password_file: the device's connection string or its key. "+
			"A device with a certificate needs mqtt.tls.cert_file instead"))
	}
	return rules
}

const deviceIDRule = "up to 128 letters, digits and -.%_*?!(),:=@$'"

func validDeviceID(id string) bool {
	valid, _ := regexp.MatchString(`^[-\w.%*?!(),:=@$']{1,128}$`, id)
	return valid
}
