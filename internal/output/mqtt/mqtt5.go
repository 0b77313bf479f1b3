package mqtt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/eclipse/paho.golang/packets"
	"github.com/eclipse/paho.golang/paho"
	"github.com/eclipse/paho.golang/paho/session"
)

// client5 is paho.Client. It is also that client's SessionManager, since the stock one copies each message
// to send it again, which the spool does here, and hides the reason code of a pipelined publish.
type client5 struct {
	session.SessionManager // nil: the client calls the remaining methods only on a session of its own
	paho                   *paho.Client
	wire                   *wire

	next func(error) // for the publish that is being made

	mu       sync.Mutex
	requests map[uint16]func(*packets.ControlPacket) // who waits for the answer with each id
	lastID   uint16
}

func connect5(w *wire, h hello, receive func(Message)) (client, Limits, error) {
	c := &client5{wire: w, requests: map[uint16]func(*packets.ControlPacket){}}
	c.paho = paho.NewClient(paho.ClientConfig{
		Conn: w, Session: c,
		PacketTimeout: 48 * time.Hour, // the wire and the pump keep the time
		OnPublishReceived: []func(paho.PublishReceived) (bool, error){func(p paho.PublishReceived) (bool, error) {
			receive(message5(p.Packet))
			return true, nil
		}},
	})
	request := &paho.Connect{
		ClientID: h.ClientID, CleanStart: true, KeepAlive: uint16(h.keepAlive / time.Second),
		Username: h.Username, UsernameFlag: h.Username != "", Password: []byte(h.Password), PasswordFlag: h.Password != "",
		Properties: &paho.ConnectProperties{MaximumPacketSize: new(uint32(maxInbound)), ReceiveMaximum: new(uint16(32)), RequestProblemInfo: true},
	}
	if h.will.Topic != "" {
		request.WillMessage = &paho.WillMessage{Topic: h.will.Topic, Payload: h.will.Payload, QoS: h.willQoS, Retain: h.will.Retained}
	}
	answer, err := c.paho.Connect(context.Background(), request)
	switch {
	case answer == nil && w.header == [2]byte{packets.CONNACK << 4, 2}: // the form of 3.1.1
		return nil, Limits{}, verdict{code: unsupportedVersion}
	case answer == nil:
		return nil, Limits{}, cmp.Or(w.err(), err)
	case err != nil:
		return nil, Limits{}, verdict{code(answer.ReasonCode), answer.Properties.ReasonString, answer.Properties.ServerReference}
	case answer.ReasonCode != 0: // a code of 3.1.1
		return nil, Limits{}, verdict{code: unsupportedVersion}
	}
	return c, limits5(answer.Properties), nil
}

func limits5(p *paho.ConnackProperties) Limits {
	limits := Limits{Version: version5, MaxQoS: 2, Retain: p.RetainAvailable}
	if p.ReceiveMaximum != nil {
		limits.Window = max(int(*p.ReceiveMaximum), 1)
	}
	if p.MaximumPacketSize != nil {
		limits.MaxPacket = int(min(*p.MaximumPacketSize, maxPacket))
	}
	if p.MaximumQoS != nil {
		limits.MaxQoS = *p.MaximumQoS
	}
	return limits
}

func message5(p *paho.Publish) Message {
	m := Message{
		Topic: p.Topic, Payload: p.Payload, Retained: p.Retain, Repeated: p.Duplicate(),
		ResponseTopic: p.Properties.ResponseTopic, Correlation: p.Properties.CorrelationData, ContentType: p.Properties.ContentType,
	}
	if seconds := p.Properties.MessageExpiry; seconds != nil {
		m.Expiry = max(time.Duration(*seconds)*time.Second, 1)
	}
	return m
}

func (c *client5) publish(m Message, qos byte, answered func(error)) {
	p := &paho.Publish{Topic: m.Topic, Payload: m.Payload, QoS: qos, Retain: m.Retained}
	if m.ResponseTopic != "" || m.Correlation != nil || m.ContentType != "" || m.Expiry > 0 {
		p.Properties = &paho.PublishProperties{ResponseTopic: m.ResponseTopic, CorrelationData: m.Correlation, ContentType: m.ContentType}
		if m.Expiry > 0 {
			p.Properties.MessageExpiry = new(uint32((m.Expiry + time.Second - 1) / time.Second))
		}
	}
	c.next = answered
	if _, err := c.paho.PublishWithOptions(context.Background(), p, paho.PublishOptions{Method: paho.PublishMethod_AsyncSend}); err != nil {
		c.wire.fail(err)
	}
}

func (c *client5) subscribe(filter string) error {
	// Retain As Published lets a live retained command be told from an ordinary one.
	request := &paho.Subscribe{Subscriptions: []paho.SubscribeOptions{{Topic: filter, QoS: 1, RetainAsPublished: true}}}
	answer, err := c.paho.Subscribe(c.wire.alive, request)
	switch {
	case errors.Is(err, paho.ErrInvalidArguments):
		return verdict{code: wildcardsUnsupported}
	case answer == nil || len(answer.Reasons) != 1:
		c.wire.fail(errMalformed)
		return c.wire.err()
	}
	return verdict{code: code(answer.Reasons[0]), reason: answer.Properties.ReasonString}.orNil()
}

func (c *client5) disconnect() { _ = c.paho.Disconnect(&paho.Disconnect{}) }

func (c *client5) ended() <-chan struct{} { return c.paho.Done() }

// AddToSession gives a packet an id. Only a subscription is waited for on the channel.
func (c *client5) AddToSession(_ context.Context, p session.Packet) (<-chan packets.ControlPacket, error) {
	var suback chan packets.ControlPacket
	var take func(*packets.ControlPacket)
	if p.Type() == packets.SUBSCRIBE {
		suback = make(chan packets.ControlPacket, 1)
		take = func(answer *packets.ControlPacket) { suback <- *answer }
	} else {
		answered := c.next
		take = func(answer *packets.ControlPacket) {
			if p, ok := answer.Content.(*packets.Puback); ok {
				answered(verdict{code: code(p.ReasonCode), reason: p.Properties.ReasonString}.orNil())
			}
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for taken := true; taken; _, taken = c.requests[c.lastID] {
		c.lastID = max(c.lastID+1, 1)
	}
	p.SetIdentifier(c.lastID)
	c.requests[c.lastID] = take
	return suback, nil
}

// PacketReceived ignores an answer that nobody asked for.
func (c *client5) PacketReceived(packet *packets.ControlPacket, messages chan<- *packets.Publish) error {
	if p, ok := packet.Content.(*packets.Publish); ok {
		messages <- p
		return nil
	}
	c.mu.Lock()
	take := c.requests[packet.PacketID()]
	delete(c.requests, packet.PacketID())
	c.mu.Unlock()
	if take != nil {
		take(packet)
	}
	return nil
}

func (c *client5) Ack(p *packets.Publish) error {
	_, err := (&packets.Puback{PacketID: p.PacketID}).WriteTo(c.wire)
	return err
}

func (c *client5) ConnectionLost(p *packets.Disconnect) error {
	if p != nil {
		c.wire.fail(fmt.Errorf("%w: %w", errDisconnected, verdict{code(p.ReasonCode), p.Properties.ReasonString, p.Properties.ServerReference}))
	}
	return nil
}

func (*client5) ConAckReceived(io.Writer, *packets.Connect, *packets.Connack) error { return nil }
func (*client5) PacketNotSent(uint16, <-chan packets.ControlPacket)                 {}
