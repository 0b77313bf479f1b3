// Package native is the profile with the agent's own topics, which docs/reference/events.md describes.
package native

import (
	"sync"

	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/homeassistant"
	"github.com/rfid-agent/rfid-agent/topics"
)

// Options configures the profile.
type Options struct {
	Tree    topics.Tree
	Status  envelope.AgentStatus
	Batched bool
	Catalog bool // publish each reader's catalogue
	// Unretained says that the broker keeps nothing, so discovery is repeated whenever Home Assistant starts.
	Unretained bool

	DiscoveryPrefix string // Home Assistant's; "" turns discovery off
}

type profile struct {
	Options
	host output.Host

	mu      sync.Mutex
	readers map[string]*reader
}

type reader struct {
	output.Reader
	status []byte // the latest, or nil
}

// New returns the profile.
func New(o Options) output.Profile { return &profile{Options: o, readers: map[string]*reader{}} }

func (p *profile) Session() output.Session {
	offline := p.Status
	offline.State = envelope.Offline
	s := output.Session{
		Will:     retained(p.Tree.Own(topics.Status), envelope.JSON(offline)),
		Commands: []string{p.Tree.Command("+", "+")}, CheckRetained: true,
	}
	if p.followsHomeAssistant() {
		s.Notices = []string{homeassistant.StatusTopic(p.DiscoveryPrefix)}
	}
	return s
}

func (p *profile) followsHomeAssistant() bool { return p.DiscoveryPrefix != "" && p.Unretained }

// announceAgain tells a Home Assistant that has just started all that a broker would have retained for it.
func (p *profile) announceAgain() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, r := range p.readers {
		for topic, payload := range homeassistant.Discovery(p.DiscoveryPrefix, p.Tree, r.Reader) {
			p.retain(topic, payload)
		}
		if r.status != nil {
			p.retain(p.Tree.Reader(r.Name, topics.Status), r.status)
		}
	}
	// A new key goes out last, when Home Assistant has learnt to listen for it.
	p.host.EndState("status again", retained(p.Tree.Own(topics.Status), envelope.JSON(p.Status)))
}

func (p *profile) Route(s output.Stream) output.Route {
	return output.PlainRoute(p.Tree.Own(string(s)), p.Batched)
}

func (p *profile) Start(h output.Host) {
	p.host = h
	p.retain(p.Tree.Own(topics.Status), envelope.JSON(p.Status))
}

func (p *profile) AddReader(r output.Reader) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.readers[r.Name] == nil {
		p.readers[r.Name] = &reader{}
	}
	p.readers[r.Name].Reader = r
	for topic, payload := range p.announcements(r) {
		p.retain(topic, payload)
	}
}

func (p *profile) SetStatus(name string, status envelope.ReaderStatus) {
	p.mu.Lock()
	defer p.mu.Unlock()
	payload := envelope.JSON(status)
	if r := p.readers[name]; r != nil {
		r.status = payload
	}
	p.retain(p.Tree.Reader(name, topics.Status), payload)
}

func (p *profile) RemoveReader(name string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.clear(p.Tree.Reader(name, topics.Status))
	for topic := range p.announcements(p.readers[name].Reader) {
		p.clear(topic)
	}
	delete(p.readers, name)
}

// announcements returns, by topic, the retained messages that describe a reader.
func (p *profile) announcements(r output.Reader) map[string][]byte {
	messages := map[string][]byte{}
	if p.DiscoveryPrefix != "" {
		messages = homeassistant.Discovery(p.DiscoveryPrefix, p.Tree, r)
	}
	if p.Catalog {
		messages[p.Tree.Reader(r.Name, topics.Catalog)] = catalog.JSON(r.Protocol)
	}
	return messages
}

func (p *profile) retain(topic string, payload []byte) {
	p.host.SetState(topic, retained(topic, payload))
}

func (p *profile) clear(topic string) { p.host.EndState(topic, retained(topic, nil)) }

func retained(topic string, payload []byte) output.Message {
	return output.Message{Topic: topic, Payload: payload, Retained: true}
}
