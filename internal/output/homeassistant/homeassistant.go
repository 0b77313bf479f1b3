// Package homeassistant describes readers to Home Assistant, through its MQTT discovery.
package homeassistant

import (
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/topics"
)

// Online is what Home Assistant says on its StatusTopic when it has started.
const Online = "online"

// StatusTopic returns the topic on which Home Assistant says that it starts or stops.
func StatusTopic(prefix string) string { return prefix + "/status" }

// Discovery returns, by topic, the retained messages that make a reader a device in Home Assistant:
// a tag scanner with a connectivity sensor.
func Discovery(prefix string, tree topics.Tree, r output.Reader) map[string][]byte {
	type device struct {
		Identifiers []string `json:"identifiers"`
		Name        string   `json:"name"`
		Model       string   `json:"model"`
	}
	type scanner struct {
		Topic    string `json:"topic"`
		Template string `json:"value_template"` // a message that gives no text is ignored
		Device   device `json:"device"`
	}
	type sensor struct {
		UniqueID             string `json:"unique_id"`
		Class                string `json:"device_class"`
		Category             string `json:"entity_category"`
		Topic                string `json:"state_topic"`
		Template             string `json:"value_template"`
		On                   string `json:"payload_on"`
		Off                  string `json:"payload_off"`
		Availability         string `json:"availability_topic"`
		AvailabilityTemplate string `json:"availability_template"`
		Device               device `json:"device"`
	}
	const state = "{{ value_json.state }}"
	id := "rfid-agent/" + tree.Agent + "/" + r.Name
	self := device{[]string{id}, tree.Agent + " " + r.Name, r.Protocol.Name}
	scans := scanner{tree.Reader(r.Name, topics.Presence), "{{ value_json.tag.id if value_json.type == 'tag.arrived' else '' }}", self}
	if !r.Presence {
		scans = scanner{tree.Reader(r.Name, topics.Tags), "{{ '' if value_json.stored is defined else value_json.tag.id }}", self}
	}
	topic := func(component string) string {
		return prefix + "/" + component + "/rfid-agent-" + tree.Agent + "/" + r.Name + "/config"
	}
	return map[string][]byte{
		topic("tag"): envelope.JSON(scans),
		topic("binary_sensor"): envelope.JSON(sensor{
			UniqueID: id + "/connectivity", Class: "connectivity", Category: "diagnostic",
			Topic: tree.Reader(r.Name, topics.Status), Template: state, On: envelope.Online, Off: envelope.Offline,
			Availability: tree.Own(topics.Status), AvailabilityTemplate: state, Device: self,
		}),
	}
}
