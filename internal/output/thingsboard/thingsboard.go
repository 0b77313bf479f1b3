// Package thingsboard is the profile for ThingsBoard's gateway API. Each reader is a device, with its
// status as attributes, its events as telemetry and its commands as RPC.
//
// ThingsBoard turns any text that looks like a number into one, but stores an object as it is.
// So whatever comes from a reader or a tag travels inside an object.
package thingsboard

import (
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/platform"
)

const (
	topicConnect    = "v1/gateway/connect"
	topicDisconnect = "v1/gateway/disconnect"
	topicTelemetry  = "v1/gateway/telemetry"
	topicAttributes = "v1/gateway/attributes"
	topicRPC        = "v1/gateway/rpc"

	maxQueued = 100 // ThingsBoard hangs up past this many waiting messages, and does not announce it

	// ThingsBoard closes the session of a device that it has not heard from for ten minutes, without telling
	// the gateway, and its RPCs then fail.
	aliveInterval = 2 * time.Minute
)

type profile struct {
	agent  string
	status envelope.AgentStatus
	host   output.Host
	calls  callMemory

	mu      sync.Mutex
	readers map[string]*reader
}

type reader struct {
	output.Reader
	online      bool
	firstLinked time.Time // when ThingsBoard first acknowledged its connect in this run
}

// link is the payload of connect and disconnect.
type link struct {
	Device string `json:"device"`
	Type   string `json:"type,omitempty"` // the device profile that a new device gets
}

// readerAttributes always has every key, since ThingsBoard keeps one that is left out.
type readerAttributes struct {
	State     string       `json:"state"`
	Since     event.Time   `json:"since"`
	Protocol  string       `json:"protocol"`
	Inventory bool         `json:"inventory"`
	Device    event.Device `json:"device"`
	LastError string       `json:"last_error"`
}

// agentAttributes has no state, since there is no will to correct it. ThingsBoard's own "active" serves.
type agentAttributes struct {
	Agent struct {
		Version string     `json:"version"`
		Started event.Time `json:"started"`
	} `json:"agent"`
}

type aliveAttributes struct {
	Alive event.Time `json:"alive"`
}

func newProfile(s platform.Settings) output.Profile {
	return &profile{agent: s.Tree.Agent, status: s.Status, readers: map[string]*reader{}}
}

// device names a reader's device or, for "", the agent's own. No reader's name has a dot, and the
// bare id is left for the gateway's device, which must not connect through itself.
func (p *profile) device(reader string) string {
	if reader == "" {
		return p.agent + ".agent"
	}
	return p.agent + "-" + reader
}

func (p *profile) Session() output.Session {
	return output.Session{Commands: []string{topicRPC}, MaxInFlight: maxQueued}
}

// Route makes each event one value, under the stream's name. Values with one device, key and time overwrite
// each other, so the time is the event's stamp: no other event has it, and a redelivery replaces only itself.
func (p *profile) Route(s output.Stream) output.Route {
	reader, leaf := s.Split()
	beforeEvent := fmt.Sprintf(`,"values":{%s:`, envelope.JSON(leaf))
	route := output.Route{
		Topic: topicTelemetry, Open: fmt.Sprintf("{%s:[", envelope.JSON(p.device(reader))), Close: "]}",
		Append: func(payload []byte, e output.Event) []byte {
			payload = strconv.AppendInt(append(payload, `{"ts":`...), e.Stamp, 10)
			payload = append(append(payload, beforeEvent...), e.JSON...)
			return append(payload, "}}"...)
		},
	}
	if reader != "" {
		route.Delivered = func() { p.keepDisconnected(reader) }
	}
	return route
}

func (p *profile) Start(h output.Host) {
	p.host = h
	var attributes agentAttributes
	attributes.Agent.Version, attributes.Agent.Started = p.status.Version, p.status.Started
	device := p.device("")
	h.SetState(connectKey(""), message(topicConnect, link{Device: device, Type: "rfid-agent"}))
	h.SetState(attributesKey(""), message(topicAttributes, map[string]agentAttributes{device: attributes}))
	time.AfterFunc(aliveInterval, p.keepAlive)
}

func (p *profile) AddReader(r output.Reader) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.readers[r.Name] == nil {
		p.readers[r.Name] = new(reader)
		p.host.SetState(connectKey(r.Name), p.connect(r.Name))
	}
	p.readers[r.Name].Reader = r
}

func (p *profile) SetStatus(name string, s envelope.ReaderStatus) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.host.SetState(attributesKey(name), p.attributes(name, s))
	r := p.readers[name]
	wasOnline := r.online
	r.online = s.State == envelope.Online
	switch {
	case !r.online:
		p.host.SetState(linkKey(name), p.disconnect(name))
	case !wasOnline:
		p.host.EndState(linkKey(name), p.connect(name))
	}
}

// RemoveReader leaves the device and its history in ThingsBoard, since a gateway cannot delete one.
func (p *profile) RemoveReader(name string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	status := envelope.ReaderStatus{
		State: envelope.Offline, Since: event.At(time.Now()), Protocol: p.readers[name].Protocol.Name,
		LastError: "removed from the config",
	}
	delete(p.readers, name)
	p.host.EndState(connectKey(name), p.connect(name))
	p.host.EndState(attributesKey(name), p.attributes(name, status))
	p.host.EndState(linkKey(name), p.disconnect(name))
}

// keepAlive sends one attribute for the agent and for each online reader, since a connect does not count as activity.
// The next round is planned when the agent's is acknowledged, so the rounds end with the agent.
func (p *profile) keepAlive() {
	p.mu.Lock()
	defer p.mu.Unlock()
	alive := func(name string, delivered func()) {
		m := message(topicAttributes, map[string]aliveAttributes{p.device(name): {event.At(time.Now())}})
		m.Delivered = delivered
		p.host.EndState("alive/"+name, m)
	}
	alive("", sync.OnceFunc(func() { time.AfterFunc(aliveInterval, p.keepAlive) }))
	for name, r := range p.readers {
		if r.online {
			alive(name, func() { p.keepDisconnected(name) })
		}
	}
}

// keepDisconnected follows a reader's telemetry and answers, since ThingsBoard connects any device that it hears from.
func (p *profile) keepDisconnected(name string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch r := p.readers[name]; {
	case r == nil:
		p.host.EndState(linkKey(name), p.disconnect(name))
	case !r.online:
		p.host.SetState(linkKey(name), p.disconnect(name))
	}
}

// A device has three states, which go out in this order. The first creates it with its type, even
// while the reader is offline. The last says whether it stays connected.
func connectKey(reader string) string    { return "connect/" + reader }
func attributesKey(reader string) string { return "attributes/" + reader }
func linkKey(reader string) string       { return "link/" + reader }

func (p *profile) connect(name string) output.Message {
	m := message(topicConnect, link{Device: p.device(name), Type: "rfid-reader"})
	m.Delivered = func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if r := p.readers[name]; r != nil && r.firstLinked.IsZero() {
			r.firstLinked = time.Now()
		}
	}
	return m
}

func (p *profile) disconnect(name string) output.Message {
	return message(topicDisconnect, link{Device: p.device(name)})
}

func (p *profile) attributes(name string, s envelope.ReaderStatus) output.Message {
	return message(topicAttributes, map[string]readerAttributes{p.device(name): {
		State: s.State, Since: s.Since, Protocol: s.Protocol, Inventory: s.Inventory, Device: s.Device, LastError: s.LastError,
	}})
}

func message(topic string, payload any) output.Message {
	return output.Message{Topic: topic, Payload: envelope.JSON(payload)}
}
