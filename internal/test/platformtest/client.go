package platformtest

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"slices"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
)

const mqtt5 = 5 // the protocol level; 3.1.1 has 4

// client is one connection. Its methods, but for writeAll, are called with the server's lock held.
type client struct {
	server *server
	conn   net.Conn
	port   string // the one that it dialled, if it came through DialContext
	out    chan []byte

	version          byte
	id               string
	will             *packets.Packet
	filters          map[string]bool
	accepted, closed bool
	unacknowledged   int
	lastPacketID     uint16
}

func readPacket(r *bufio.Reader, version byte) (p packets.Packet, err error) {
	p.ProtocolVersion = version
	first, err := r.ReadByte()
	if err != nil {
		return p, err
	}
	if err := p.FixedHeader.Decode(first); err != nil {
		return p, err
	}
	if p.FixedHeader.Remaining, _, err = packets.DecodeLength(r); err != nil {
		return p, err
	}
	body := make([]byte, p.FixedHeader.Remaining)
	if _, err := io.ReadFull(r, body); err != nil {
		return p, err
	}
	switch p.FixedHeader.Type {
	case packets.Connect:
		err = p.ConnectDecode(body)
	case packets.Publish:
		err = p.PublishDecode(body)
	case packets.Subscribe:
		err = p.SubscribeDecode(body)
	case packets.Unsubscribe:
		err = p.UnsubscribeDecode(body)
	case packets.Disconnect:
		if len(body) > 0 {
			p.ReasonCode = body[0]
		}
	}
	return p, err
}

func (c *client) take(p packets.Packet) {
	switch kind := p.FixedHeader.Type; {
	case c.closed:
	case kind == packets.Connect:
		c.connect(p)
	case !c.accepted:
		c.drop("a packet before CONNECT")
	case kind == packets.Publish:
		c.publish(p)
	case kind == packets.Subscribe:
		c.subscribe(p)
	case kind == packets.Unsubscribe:
		for _, f := range p.Filters {
			delete(c.filters, f.Filter)
		}
		c.write(packets.Unsuback, packets.Packet{PacketID: p.PacketID, ReasonCodes: make([]byte, len(p.Filters))})
	case kind == packets.Pingreq:
		c.write(packets.Pingresp, packets.Packet{})
	case kind == packets.Disconnect:
		if p.ReasonCode == accepted {
			c.will = nil
		}
		c.hangUp()
	}
}

func (c *client) connect(p packets.Packet) {
	c.version, c.id = p.ProtocolVersion, p.Connect.ClientIdentifier
	if login := p.Connect; login.WillFlag {
		c.will = &packets.Packet{TopicName: login.WillTopic, Payload: login.WillPayload}
		c.will.FixedHeader.Retain = login.WillRetain
	}
	var ack packets.Packet
	ack.ReasonCode = c.server.behaviour.connect(c, p.Connect, &ack.Properties)
	c.accepted = ack.ReasonCode == accepted
	if c.version != mqtt5 {
		ack.ReasonCode = map[byte]byte{badVersion: 1, quotaExceeded: 3, notAuthorized: 5}[ack.ReasonCode]
	}
	c.write(packets.Connack, ack)
	if !c.accepted {
		c.hangUp()
	}
}

// takeOver ends the other connections that match, as a second login does.
func (c *client) takeOver(match func(*client) bool) {
	for _, other := range c.server.sessions(match) {
		other.hangUp()
	}
}

func (c *client) publish(m packets.Packet) {
	switch limit := c.server.maxPayload; {
	case m.FixedHeader.Qos > 1:
		c.drop("QoS 2")
	case limit > 0 && len(m.Payload) > limit:
		c.drop("size: a payload of %d bytes", len(m.Payload))
	default:
		c.server.behaviour.publish(c, m)
	}
}

func (c *client) subscribe(p packets.Packet) {
	ack := packets.Packet{PacketID: p.PacketID}
	for _, f := range p.Filters {
		code := c.server.behaviour.subscribe(c, f.Filter)
		if code == accepted {
			c.filters[f.Filter], code = true, min(f.Qos, 1)
		} else if c.version != mqtt5 {
			code = unspecified
		}
		ack.ReasonCodes = append(ack.ReasonCodes, code)
	}
	c.write(packets.Suback, ack)
}

// ack answers a publish. On 3.1.1 the code is lost, so that a refusal looks like any acknowledgement.
func (c *client) ack(m packets.Packet, code byte) {
	switch {
	case m.FixedHeader.Qos == 0:
	case c.server.withholdAcks:
		c.unacknowledged++
	default:
		c.write(packets.Puback, packets.Packet{PacketID: m.PacketID, ReasonCode: code})
	}
}

func (c *client) deliver(m packets.Packet) {
	if m.FixedHeader.Qos > 0 {
		c.lastPacketID = max(c.lastPacketID+1, 1)
		m.PacketID = c.lastPacketID
	}
	m.Mods.AllowResponseInfo = true
	c.write(packets.Publish, m)
}

func message(topic string, qos byte, payload string) packets.Packet {
	return packets.Packet{FixedHeader: packets.FixedHeader{Qos: qos}, TopicName: topic, Payload: []byte(payload)}
}

func (c *client) write(kind byte, p packets.Packet) {
	if c.closed {
		return
	}
	p.FixedHeader.Type, p.ProtocolVersion = kind, c.version
	encode := map[byte]func(*bytes.Buffer) error{
		packets.Connack: p.ConnackEncode, packets.Publish: p.PublishEncode, packets.Puback: p.PubackEncode,
		packets.Suback: p.SubackEncode, packets.Unsuback: p.UnsubackEncode, packets.Pingresp: p.PingrespEncode,
	}
	var encoded bytes.Buffer
	if err := encode[kind](&encoded); err != nil {
		c.server.t.Error(err)
	}
	select {
	case c.out <- encoded.Bytes():
	default:
		c.drop("a client that does not read")
	}
}

func (c *client) writeAll() {
	defer c.conn.Close()
	for packet := range c.out {
		_, _ = c.conn.Write(packet) // the reading side notices a broken connection
	}
}

// drop refuses something by hanging up.
func (c *client) drop(format string, args ...any) {
	c.server.refusals = append(c.server.refusals, fmt.Sprintf(format, args...))
	c.hangUp()
}

// hangUp closes the connection after what has been written.
func (c *client) hangUp() {
	if c.closed {
		return
	}
	c.closed = true
	close(c.out)
	_ = c.conn.SetWriteDeadline(time.Now().Add(time.Second)) // fails only if it is closed already
	c.server.clients = slices.DeleteFunc(c.server.clients, func(other *client) bool { return other == c })
	if c.accepted {
		c.server.behaviour.gone(c, c.will)
	}
}

// tlsState is empty for a plain connection, and for one over WebSocket.
func (c *client) tlsState() (state tls.ConnectionState) {
	if conn, ok := c.conn.(*tls.Conn); ok {
		state = conn.ConnectionState()
	}
	return state
}

// certificateName is the common name in the client's certificate, or "" if it showed none.
func (c *client) certificateName() string {
	if chain := c.tlsState().PeerCertificates; len(chain) > 0 {
		return chain[0].Subject.CommonName
	}
	return ""
}
