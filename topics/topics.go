// Package topics builds and parses the agent's MQTT topic names.
package topics

import (
	"strings"

	"github.com/rfid-agent/rfid-agent/event"
)

// The last levels of the topics. The agent itself has Status, Events, Location, Passes and Metrics;
// a reader has all but the last three.
const (
	Status   = "status"
	Events   = "events"
	Tags     = "tags"
	Presence = "presence"
	Barcodes = "barcodes"
	Catalog  = "catalog"
	Reply    = "reply"
	Location = "location"
	Passes   = "passes"
	Metrics  = "metrics"
)

// Tree is one agent's topics. A name may be "+", to make a filter.
type Tree struct{ Prefix, Agent string }

// Own returns a topic of the agent itself.
func (t Tree) Own(leaf string) string { return t.Prefix + "/" + t.Agent + "/" + leaf }

// Reader returns a topic of a reader.
func (t Tree) Reader(reader, leaf string) string { return t.Own(reader + "/" + leaf) }

// Command returns the topic on which a reader takes a command.
func (t Tree) Command(reader, command string) string { return t.Reader(reader, "cmd/"+command) }

// ParseCommand is the inverse of Command.
func (t Tree) ParseCommand(topic string) (reader, command string, ok bool) {
	rest, ok := strings.CutPrefix(topic, t.Own(""))
	if levels := strings.Split(rest, "/"); ok && len(levels) == 3 && levels[1] == "cmd" {
		return levels[0], levels[2], true
	}
	return "", "", false
}

// MayReplyOn reports whether a reader may send a reply to a topic that the requester chose.
// Under the prefix only that reader's reply topic and those below it qualify, so that a reply
// can never pose as an event or a command.
func (t Tree) MayReplyOn(reader, topic string) bool {
	if topic == "" || topic[0] == '$' || strings.ContainsAny(topic, "+#\x00") {
		return false
	}
	return !Within(topic, t.Prefix) || Within(topic, t.Reader(reader, Reply))
}

// Within reports whether topic is root or below it.
func Within(topic, root string) bool { return topic == root || strings.HasPrefix(topic, root+"/") }

// Leaf returns the last level of the topic that carries a type of event.
func Leaf(t event.Type) string {
	switch t {
	case event.TagRead:
		return Tags
	case event.TagArrived, event.TagDeparted:
		return Presence
	case event.BarcodeRead:
		return Barcodes
	case event.TagMoved:
		return Location
	case event.TagPassed, event.PortalPassed:
		return Passes
	}
	return Events
}

// ValidName reports whether an agent or reader may have this name: 1 to 64 letters, digits, - and _.
func ValidName(name string) bool { return name != "" && SafeName(name) == name }

// SafeName turns text, such as a host name, into a valid name.
func SafeName(text string) string {
	safe := strings.Map(func(r rune) rune {
		if r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z' || r >= '0' && r <= '9' || r == '_' {
			return r
		}
		return '-'
	}, text)
	return safe[:min(len(safe), 64)]
}
