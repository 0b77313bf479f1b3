package uplink

import (
	"bytes"
	"cmp"
	"errors"
	"io"

	"github.com/eclipse/paho.mqtt.golang/packets"
)

var refusals311 = map[byte]code{
	packets.ErrRefusedBadProtocolVersion:    unsupportedVersion,
	packets.ErrRefusedIDRejected:            clientIDInvalid,
	packets.ErrRefusedServerUnavailable:     unavailable,
	packets.ErrRefusedBadUsernameOrPassword: badPassword,
	packets.ErrRefusedNotAuthorised:         notAuthorized,
}

// mqtt311 is the codec for MQTT 3.1.1.
type mqtt311 struct{}

func (mqtt311) connect(w io.Writer, h hello) error {
	return (&packets.ConnectPacket{
		FixedHeader:  packets.FixedHeader{MessageType: packets.Connect},
		ProtocolName: "MQTT", ProtocolVersion: 4, ClientIdentifier: h.ClientID, CleanSession: true, Keepalive: h.keepAlive,
		Username: h.Username, UsernameFlag: h.Username != "",
		Password: []byte(h.Password), PasswordFlag: h.Username != "" && h.Password != "", // 3.1.1 has no password without a user
		WillFlag: h.will.Topic != "", WillTopic: h.will.Topic, WillMessage: h.will.Payload, WillQos: h.willQoS, WillRetain: h.will.Retained,
	}).Write(w)
}

func (mqtt311) publish(w io.Writer, id uint16, m Message, qos byte) error {
	header := packets.FixedHeader{MessageType: packets.Publish, Qos: qos, Retain: m.Retained}
	return (&packets.PublishPacket{FixedHeader: header, MessageID: id, TopicName: m.Topic, Payload: m.Payload}).Write(w)
}

func (mqtt311) subscribe(w io.Writer, id uint16, filter string) error {
	header := packets.FixedHeader{MessageType: packets.Subscribe, Qos: 1}
	return (&packets.SubscribePacket{FixedHeader: header, MessageID: id, Topics: []string{filter}, Qoss: []byte{1}}).Write(w)
}

func (mqtt311) disconnect(w io.Writer) error {
	return packets.NewControlPacket(packets.Disconnect).Write(w)
}

// writePing and writePuback serve both versions, in which these packets are the same.
func writePing(w io.Writer) error { return packets.NewControlPacket(packets.Pingreq).Write(w) }

func writePuback(w io.Writer, id uint16) error {
	return (&packets.PubackPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Puback}, MessageID: id}).Write(w)
}

func (mqtt311) decode(packet []byte) (incoming, error) {
	control, err := packets.ReadPacket(bytes.NewReader(packet))
	if err != nil {
		return incoming{}, err
	}
	switch p := control.(type) {
	case *packets.ConnackPacket:
		in := incoming{kind: connectAnswer, limits: Limits{Version: version311, MaxQoS: 2, Retain: true}}
		if p.ReturnCode != packets.Accepted {
			in.code = cmp.Or(refusals311[p.ReturnCode], unspecified)
		}
		return in, nil
	case *packets.PubackPacket:
		return incoming{kind: requestAnswer, id: p.MessageID}, nil
	case *packets.SubackPacket:
		if len(p.ReturnCodes) != 1 {
			return incoming{}, errors.New("a SUBACK does not have one return code")
		}
		return incoming{kind: requestAnswer, id: p.MessageID, verdict: verdict{code: code(p.ReturnCodes[0])}}, nil
	case *packets.PingrespPacket:
		return incoming{kind: pingAnswer}, nil
	case *packets.PublishPacket:
		m := Message{Topic: p.TopicName, Payload: p.Payload, Retained: p.Retain, Repeated: p.Dup}
		return incoming{kind: inboundMessage, id: p.MessageID, message: m}, nil
	case *packets.DisconnectPacket:
		return incoming{kind: disconnection}, nil
	}
	return incoming{}, nil
}
