// Package azureiothub is the profile for Azure IoT Hub. The agent is one device: events are messages
// with routing properties, status is in the twin, and commands are direct methods.
package azureiothub

import (
	"cmp"
	"strings"
	"sync/atomic"

	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/platform"
	"github.com/rfid-agent/rfid-agent/topics"
)

// The system properties that say what a body is. The hub routes on a body only if it is marked as JSON.
const (
	jsonBody = "$.ct=application%2Fjson&$.ce=utf-8"
	gzipBody = "$.ct=application%2Fgzip"
)

type profile struct {
	hub, device, agent  string
	status              envelope.AgentStatus
	batched, compressed bool

	host       output.Host
	twin       *twin
	connection atomic.Int64 // counts the attempts to connect
}

func newProfile(s platform.Settings) output.Profile {
	return &profile{
		hub: cmp.Or(s.ServerName, s.URL.Hostname()), device: s.ClientID, agent: s.Tree.Agent,
		status: s.Status, batched: s.Batched, compressed: s.Compressed,
	}
}

func (p *profile) Session() output.Session {
	return output.Session{
		Will:     p.statusMessage(envelope.Offline),
		Commands: []string{topicMethodCall + "#"},
		Notices:  []string{topicTwinAnswer + "#"},
		Login:    p.login,
	}
}

func (p *profile) Route(s output.Stream) output.Route {
	body := jsonBody
	if p.compressed {
		body = gzipBody
	}
	return output.PlainRoute(p.eventTopic(s, body), p.batched)
}

// eventTopic ends in the properties to route on. Their values are names, which need no escaping.
func (p *profile) eventTopic(s output.Stream, body string) string {
	reader, leaf := s.Split()
	topic := "devices/" + p.device + "/messages/events/" + body + "&agent=" + p.agent + "&stream=" + leaf
	if reader != "" {
		topic += "&reader=" + reader
	}
	return topic
}

// statusMessage travels as an event, which is the only thing that a will can be.
func (p *profile) statusMessage(state string) output.Message {
	status := p.status
	status.State = state
	return output.Message{Topic: p.eventTopic(output.NewStream("", topics.Status), jsonBody), Payload: envelope.JSON(status)}
}

func (p *profile) Start(h output.Host) {
	p.host = h
	h.SetState("status", p.statusMessage(envelope.Online))
	p.twin = newTwin(h, p.agent, p.status)
}

// AddReader leaves the announcement to the status that follows it.
func (p *profile) AddReader(output.Reader) {}

func (p *profile) SetStatus(reader string, s envelope.ReaderStatus) { p.twin.setReader(reader, s) }

func (p *profile) RemoveReader(reader string) { p.twin.removeReader(reader) }

func (p *profile) Receive(m output.Message) {
	if rest, ok := strings.CutPrefix(m.Topic, topicMethodCall); ok {
		method, requestID := splitRequestID(rest)
		p.call(method, requestID, m.Payload)
	} else if rest, ok := strings.CutPrefix(m.Topic, topicTwinAnswer); ok {
		p.twin.answered(splitRequestID(rest))
	}
}

// splitRequestID takes apart the end of a topic, such as "204/?$rid=7&$version=3". The id is left as it came.
func splitRequestID(rest string) (name, requestID string) {
	name, query, _ := strings.Cut(rest, "/?")
	for property := range strings.SplitSeq(query, "&") {
		if id, ok := strings.CutPrefix(property, "$rid="); ok {
			return name, id
		}
	}
	return name, ""
}
