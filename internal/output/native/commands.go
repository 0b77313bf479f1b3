package native

import (
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/homeassistant"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/topics"
)

func (p *profile) Receive(m output.Message) {
	if p.followsHomeAssistant() && m.Topic == homeassistant.StatusTopic(p.DiscoveryPrefix) && string(m.Payload) == homeassistant.Online {
		p.announceAgain()
		return
	}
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
		c.Refused = readers.BadRequest.Errorf("response topic: must be outside %s, or below %s, with no wildcard",
			p.Tree.Prefix, replyTopic)
	}
	switch {
	case c.Refused != nil:
	case m.Retained:
		c.Refused = readers.BadRequest.Errorf("retain: a retained command, or the clearing of one, never runs; " +
			"publish it without the retain flag")
	case m.Repeated && c.ID == "":
		c.Refused = readers.Busy.Errorf("not run, since it may be the broker's second copy of the command before it; " +
			"give each command an id")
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
