package output

import "strings"

// A Stream names events that keep their order and share a route, such as "dock/tags".
// It says nothing of the agent's id or prefix. The agent's own streams have no reader: "events".
type Stream string

// NewStream joins a reader's name, or "" for the agent itself, and a leaf of package topics.
func NewStream(reader, leaf string) Stream {
	if reader == "" {
		return Stream(leaf)
	}
	return Stream(reader + "/" + leaf)
}

// Split is the inverse of NewStream.
func (s Stream) Split() (reader, leaf string) {
	if reader, leaf, found := strings.Cut(string(s), "/"); found {
		return reader, leaf
	}
	return "", string(s)
}

// Event is an event as the spool gives it back.
type Event struct {
	JSON []byte
	// Stamp is when it was spooled, in Unix milliseconds, moved on as far as it takes for no two
	// events of one reader, or of the agent itself, to share one. A redelivered event keeps it.
	Stamp int64
}

// A Route makes messages of a stream's events. A payload is Open, the events with commas between
// them, and Close.
type Route struct {
	Topic       string
	Open, Close string
	ContentType string // for MQTT 5; may be empty
	// Append adds one event to a payload. If it is nil, the event's JSON goes as it is.
	Append func(payload []byte, e Event) []byte
	// Delivered, if set, is called after the broker has acknowledged a message. It must not block.
	Delivered func()
}

// PlainRoute sends events as they are: one to a message or, if batched, as a JSON array.
func PlainRoute(topic string, batched bool) Route {
	if batched {
		return Route{Topic: topic, Open: "[", Close: "]"}
	}
	return Route{Topic: topic}
}
