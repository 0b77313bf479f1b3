package uplink

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/eclipse/paho.golang/packets"
	"github.com/eclipse/paho.golang/paho"
	"github.com/eclipse/paho.golang/paho/session/state"
)

// mqtt5 speaks MQTT 5 through paho.golang.
type mqtt5 struct {
	wire   *wire
	client *paho.Client
}

func (l *link) start5(o Options, e endpoint, willQoS byte) error {
	session := session5{state.NewInMemory(), l}
	context.AfterFunc(l.wire.alive, func() { session.Close() })
	keepAlive := uint16(o.KeepAlive / time.Second)
	client := paho.NewClient(paho.ClientConfig{
		Conn:          l.wire,
		Session:       session,
		PingHandler:   pinger5{paho.NewDefaultPinger(), keepAlive},
		PacketTimeout: 2 * max(connectTimeout, l.wire.patience), // our own timeouts come first
		OnClientError: l.wire.fail,
		OnPublishReceived: []func(paho.PublishReceived) (bool, error){func(r paho.PublishReceived) (bool, error) {
			o.OnMessage(message5(r.Packet))
			return true, nil
		}},
	})
	request := &paho.Connect{
		ClientID: o.ClientID, CleanStart: true, KeepAlive: keepAlive,
		Username: e.username, UsernameFlag: e.username != "",
		Password: []byte(e.password), PasswordFlag: e.password != "",
		Properties: &paho.ConnectProperties{MaximumPacketSize: new(uint32(maxInbound)), ReceiveMaximum: new(uint16(32))},
	}
	if o.Will.Topic != "" {
		request.WillMessage = &paho.WillMessage{Topic: o.Will.Topic, Payload: o.Will.Payload, QoS: willQoS, Retain: o.Retain && o.Will.Retained}
	}

	answer, err := client.Connect(context.Background(), request)
	switch {
	case answer != nil && code(answer.ReasonCode).refused():
		return code(answer.ReasonCode)
	case answer != nil && answer.ReasonCode != 0, errors.Is(err, io.EOF) && l.wire.err() == nil:
		return unsupportedVersion // a CONNACK in the older, shorter form
	case err != nil:
		return cmp.Or(l.wire.err(), err)
	}

	limits := answer.Properties
	l.canRetain = l.canRetain && limits.RetainAvailable
	if n := limits.ReceiveMaximum; n != nil {
		l.window = min(max(int(*n), 1), maxWindow)
	}
	if n := limits.MaximumPacketSize; n != nil {
		l.maxPacket = int(min(*n, maxPacket))
	}
	if n := limits.MaximumQoS; n != nil {
		l.maxQoS = min(*n, 1)
	}
	l.protocol = mqtt5{l.wire, client}
	return nil
}

func message5(p *paho.Publish) Message {
	m := Message{
		Topic: p.Topic, Payload: p.Payload, Retained: p.Retain,
		ResponseTopic: p.Properties.ResponseTopic, Correlation: p.Properties.CorrelationData, ContentType: p.Properties.ContentType,
	}
	if seconds := p.Properties.MessageExpiry; seconds != nil {
		m.Expiry = max(time.Duration(*seconds)*time.Second, 1)
	}
	return m
}

func (c mqtt5) subscribe(filter string) code {
	// Retain As Published lets a live retained command be told from an ordinary one.
	answer, err := c.client.Subscribe(c.wire.alive, &paho.Subscribe{
		Subscriptions: []paho.SubscribeOptions{{Topic: filter, QoS: 1, RetainAsPublished: true}},
	})
	switch {
	case answer != nil && len(answer.Reasons) == 1:
		return code(answer.Reasons[0])
	case !errors.Is(err, paho.ErrInvalidArguments): // which is for a filter that the broker said it cannot take
		c.wire.fail(cmp.Or(err, errors.New("the broker sent a malformed SUBACK")))
	}
	return unspecified
}

// publish goes around paho's session, which would spend a goroutine, two contexts and a copy on
// each message in order to resend it. The spool does that.
func (c mqtt5) publish(id uint16, m Message, qos byte) {
	if qos == 1 && !m.Retained && m.ResponseTopic == "" && m.Correlation == nil && m.Expiry == 0 && m.ContentType == "" {
		c.publishPlain(id, m.Topic, m.Payload)
		return
	}
	p := packets.Publish{PacketID: id, Topic: m.Topic, Payload: m.Payload, QoS: qos, Retain: m.Retained}
	if m.ResponseTopic != "" || m.Correlation != nil || m.Expiry > 0 || m.ContentType != "" {
		p.Properties = &packets.Properties{ResponseTopic: m.ResponseTopic, CorrelationData: m.Correlation, ContentType: m.ContentType}
		if m.Expiry > 0 {
			p.Properties.MessageExpiry = new(uint32((m.Expiry + time.Second - 1) / time.Second))
		}
	}
	if _, err := p.WriteTo(c.wire); err != nil {
		c.wire.fail(err)
	}
}

// publishPlain frames an event itself: paho's encoder would add an eighth to the CPU that it costs.
func (c mqtt5) publishPlain(id uint16, topic string, payload []byte) {
	const publishAtQoS1, noProperties = packets.PUBLISH<<4 | 1<<1, 0
	c.wire.Lock()
	defer c.wire.Unlock()
	b := binary.AppendUvarint(append(c.wire.out, publishAtQoS1), uint64(2+len(topic)+2+1+len(payload)))
	b = append(binary.BigEndian.AppendUint16(b, uint16(len(topic))), topic...)
	b = append(binary.BigEndian.AppendUint16(b, id), noProperties)
	b = append(b, payload...)
	c.wire.out = b
}

func (c mqtt5) disconnect() {
	_ = c.client.Disconnect(&paho.Disconnect{}) // if it fails, the broker sends the will
}

// session5 takes the packets that concern the link out of paho's session.
type session5 struct {
	*state.State
	link *link
}

func (s session5) PacketReceived(p *packets.ControlPacket, inbound chan<- *packets.Publish) error {
	puback, ok := p.Content.(*packets.Puback)
	if !ok {
		return s.State.PacketReceived(p, inbound)
	}
	select {
	case s.link.acks <- ack{puback.PacketID, code(puback.ReasonCode)}:
		return nil
	default:
		return errors.New("the broker acknowledged more than was sent")
	}
}

func (s session5) ConnectionLost(p *packets.Disconnect) error {
	if p != nil {
		s.link.wire.fail(fmt.Errorf("the broker disconnected us: %w", code(p.ReasonCode)))
	}
	return s.State.ConnectionLost(p)
}

// pinger5 pings at our pace even if the broker asks for a slower one, and leaves the judging of
// silence to the wire: on a slow link, acks may still arrive while a ping waits behind a backlog.
type pinger5 struct {
	paho.Pinger
	keepAlive uint16
}

func (p pinger5) Run(ctx context.Context, conn net.Conn, brokers uint16) error {
	ticker := time.NewTicker(time.Duration(min(p.keepAlive, cmp.Or(brokers, p.keepAlive))) * time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
			if _, err := packets.NewControlPacket(packets.PINGREQ).WriteTo(conn); err != nil {
				return err
			}
		}
	}
}

func (pinger5) PacketReceived() {} // spares the default pinger's clock reading for each ack
