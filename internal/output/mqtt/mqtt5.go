package mqtt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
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
	requests map[uint16]request5
	lastID   uint16
}

type request5 struct {
	puback func(error)
	suback chan packets.ControlPacket
}

func connect5(w *wire, h hello, receive func(Message)) (client, Limits, error) {
	c := &client5{wire: w, requests: map[uint16]request5{}}
	c.paho = paho.NewClient(paho.ClientConfig{
		Conn: w, Session: c, PingHandler: pinger{paho.NewDefaultPinger(), w},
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
	go c.endSubscriptions()
	return c, limits5(answer.Properties), nil
}

// endSubscriptions lets go of whoever still waits for a SUBACK when the client has ended.
func (c *client5) endSubscriptions() {
	<-c.ended()
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, r := range c.requests {
		if r.suback != nil {
			close(r.suback)
		}
	}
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
	answer, err := c.paho.Subscribe(context.Background(), request)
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
	var r request5
	if p.Type() == packets.PUBLISH {
		r.puback = c.next
	} else {
		r.suback = make(chan packets.ControlPacket, 1)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.wire.err(); err != nil {
		return nil, err
	}
	for taken := true; taken; _, taken = c.requests[c.lastID] {
		c.lastID = max(c.lastID+1, 1)
	}
	p.SetIdentifier(c.lastID)
	c.requests[c.lastID] = r
	return r.suback, nil
}

// PacketReceived ignores an answer that nobody asked for.
func (c *client5) PacketReceived(packet *packets.ControlPacket, messages chan<- *packets.Publish) error {
	if p, ok := packet.Content.(*packets.Publish); ok {
		messages <- p
		return nil
	}
	c.mu.Lock()
	r := c.requests[packet.PacketID()]
	delete(c.requests, packet.PacketID())
	c.mu.Unlock()
	if p, ok := packet.Content.(*packets.Puback); ok && r.puback != nil {
		r.puback(verdict{code: code(p.ReasonCode), reason: p.Properties.ReasonString}.orNil())
	} else if r.suback != nil {
		r.suback <- *packet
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

// pinger is paho's, and tells the wire why it gave up.
type pinger struct {
	paho.Pinger
	wire *wire
}

func (p pinger) Run(ctx context.Context, conn net.Conn, keepAlive uint16) error {
	if err := p.Pinger.Run(ctx, conn, keepAlive); err != nil {
		p.wire.fail(errSilent)
	}
	return nil
}
