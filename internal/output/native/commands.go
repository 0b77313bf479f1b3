package native

import (
	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/topics"
)

func (p *profile) Receive(m output.Message) {
	readerName, name, ok := p.Tree.ParseCommand(m.Topic)
	if !ok {
		return
	}
	c := output.Command{Reader: readerName, Name: name, Expiry: m.Expiry}
	c.Request, c.Malformed = envelope.ParseRequest(m.Payload)

	replyTopic := p.Tree.Reader(readerName, topics.Reply)
	switch {
	case m.ResponseTopic == "":
	case p.mayReplyOn(readerName, m.ResponseTopic):
		replyTopic = m.ResponseTopic
	default:
		c.Refused = readers.BadRequest.Errorf("response topic: must be outside %s, or below %s, with no wildcard", p.Tree.Prefix, replyTopic)
	}
	if c.Refused == nil && p.isRetained(readerName, name, m) {
		c.Refused = readers.BadRequest.Errorf("retain: a retained command, or the clearing of one, never runs; publish it without the retain flag")
	}
	c.Reply = func(reply []byte) {
		p.host.Send(output.Message{Topic: replyTopic, Payload: reply, Correlation: m.Correlation})
	}
	p.host.Run(c)
}

func (p *profile) mayReplyOn(reader, topic string) bool {
	posesAsDiscovery := p.DiscoveryPrefix != "" && topics.Within(topic, p.DiscoveryPrefix)
	return p.Tree.MayReplyOn(reader, topic) && !posesAsDiscovery
}

// isRetained reports whether m is a retained command, or clears one. MQTT 3.1.1 delivers the clearing
// as a plain empty message, which would otherwise pass for the command without arguments.
func (p *profile) isRetained(readerName, command string, m output.Message) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	r := p.readers[readerName]
	if r == nil {
		return m.Retained
	}
	if _, err := catalog.Find(r.Protocol, command); err != nil {
		return m.Retained
	}
	if len(m.Payload) == 0 {
		defer delete(r.retainedOn, command)
		return m.Retained || r.retainedOn[command]
	}
	if m.Retained {
		r.retainedOn[command] = true
	}
	return m.Retained
}
