package uplink

import (
	"bytes"
	"errors"
	"io"
	"time"

	"github.com/eclipse/paho.golang/packets"
)

// mqtt5 is the codec for MQTT 5.
type mqtt5 struct{}

func write5(w io.Writer, p io.WriterTo) error {
	_, err := p.WriteTo(w)
	return err
}

func (mqtt5) connect(w io.Writer, h hello) error {
	return write5(w, &packets.Connect{
		ProtocolName: "MQTT", ProtocolVersion: 5, ClientID: h.ClientID, CleanStart: true, KeepAlive: h.keepAlive,
		Username: h.Username, UsernameFlag: h.Username != "",
		Password: []byte(h.Password), PasswordFlag: h.Password != "",
		Properties: &packets.Properties{MaximumPacketSize: new(uint32(maxInbound)), ReceiveMaximum: new(uint16(32))},
		WillFlag:   h.will.Topic != "", WillTopic: h.will.Topic, WillMessage: h.will.Payload,
		WillQOS: h.willQoS, WillRetain: h.will.Retained,
	})
}

func (mqtt5) publish(w io.Writer, id uint16, m Message, qos byte) error {
	p := packets.Publish{PacketID: id, Topic: m.Topic, Payload: m.Payload, QoS: qos, Retain: m.Retained}
	if m.ResponseTopic != "" || m.Correlation != nil || m.ContentType != "" || m.Expiry > 0 {
		p.Properties = &packets.Properties{ResponseTopic: m.ResponseTopic, CorrelationData: m.Correlation, ContentType: m.ContentType}
		if m.Expiry > 0 {
			p.Properties.MessageExpiry = new(uint32((m.Expiry + time.Second - 1) / time.Second))
		}
	}
	return write5(w, &p)
}

func (mqtt5) subscribe(w io.Writer, id uint16, filter string) error {
	// Retain As Published lets a live retained command be told from an ordinary one.
	options := packets.SubOptions{Topic: filter, QoS: 1, RetainAsPublished: true}
	return write5(w, &packets.Subscribe{PacketID: id, Subscriptions: []packets.SubOptions{options}})
}

func (mqtt5) disconnect(w io.Writer) error { return write5(w, &packets.Disconnect{}) }

func (mqtt5) decode(packet []byte) (incoming, error) {
	switch kind, length := packet[0]>>4, packet[1]; {
	case kind == packets.CONNACK && length == 2: // the form of 3.1.1
		return incoming{kind: connectAnswer, verdict: verdict{code: unsupportedVersion}}, nil
	case kind == packets.DISCONNECT && length == 0: // valid, but paho cannot read it
		return incoming{kind: disconnection}, nil
	}
	control, err := packets.ReadPacket(bytes.NewReader(packet))
	if err != nil {
		return incoming{}, err
	}
	switch p := control.Content.(type) {
	case *packets.Connack:
		return connack5(p), nil
	case *packets.Puback:
		return incoming{kind: requestAnswer, id: p.PacketID, verdict: verdict5(p.ReasonCode, p.Properties)}, nil
	case *packets.Suback:
		if len(p.Reasons) != 1 {
			return incoming{}, errors.New("a SUBACK does not have one reason code")
		}
		return incoming{kind: requestAnswer, id: p.PacketID, verdict: verdict5(p.Reasons[0], p.Properties)}, nil
	case *packets.Pingresp:
		return incoming{kind: pingAnswer}, nil
	case *packets.Publish:
		return incoming{kind: inboundMessage, id: p.PacketID, message: message5(p)}, nil
	case *packets.Disconnect:
		return incoming{kind: disconnection, verdict: verdict5(p.ReasonCode, p.Properties)}, nil
	}
	return incoming{}, nil
}

func verdict5(reasonCode byte, p *packets.Properties) verdict {
	return verdict{code(reasonCode), p.ReasonString}
}

func connack5(p *packets.Connack) incoming {
	in := incoming{kind: connectAnswer, verdict: verdict5(p.ReasonCode, p.Properties)}
	in.limits = Limits{Version: version5, MaxQoS: 2, Retain: true}
	if in.code != 0 && !in.refused() { // a code of 3.1.1
		in.code = unsupportedVersion
	}
	if n := p.Properties.ReceiveMaximum; n != nil {
		in.limits.Window = max(int(*n), 1)
	}
	if n := p.Properties.MaximumPacketSize; n != nil {
		in.limits.MaxPacket = int(min(*n, maxPacket))
	}
	if n := p.Properties.MaximumQOS; n != nil {
		in.limits.MaxQoS = *n
	}
	if n := p.Properties.RetainAvailable; n != nil {
		in.limits.Retain = *n != 0
	}
	if n := p.Properties.ServerKeepAlive; n != nil {
		in.keepAlive = time.Duration(*n) * time.Second
	}
	return in
}

func message5(p *packets.Publish) Message {
	m := Message{
		Topic: p.Topic, Payload: p.Payload, Retained: p.Retain, Repeated: p.Duplicate,
		ResponseTopic: p.Properties.ResponseTopic, Correlation: p.Properties.CorrelationData, ContentType: p.Properties.ContentType,
	}
	if seconds := p.Properties.MessageExpiry; seconds != nil {
		m.Expiry = max(time.Duration(*seconds)*time.Second, 1)
	}
	return m
}
