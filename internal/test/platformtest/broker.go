package platformtest

import (
	"bytes"
	"compress/gzip"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"golang.org/x/time/rate"

	"github.com/rfid-agent/rfid-agent/event"
)

// A Broker stands in for a service that carries any topic, within its limits.
type Broker struct {
	*server
	limits
	profile string

	retained     map[string][]byte
	lastRetained map[string]time.Time
	events       []event.Event
	calls        []*Call // a call's id is its index
}

// limits are off where they are zero.
type limits struct {
	announcedPacket    uint32
	bytes              *rate.Limiter
	topicLevels        int
	retainInterval     time.Duration
	noWildcardRetained bool
	alpnOn443          string
	oneSessionPerLogin bool
	longestKeepAlive   uint16 // seconds
}

// NewBroker returns an ordinary broker, whose only limit is 512 KiB for a packet.
func NewBroker(t testing.TB) *Broker {
	return newBroker(t, "native", limits{announcedPacket: 512 << 10})
}

// NewAWS returns a stand-in for AWS IoT Core.
func NewAWS(t testing.TB) *Broker {
	b := newBroker(t, "aws-iot", limits{
		announcedPacket: 149_504, bytes: quota(512<<10, time.Second), topicLevels: 8,
		retainInterval: time.Second, noWildcardRetained: true, alpnOn443: "x-amzn-mqtt-ca",
	})
	b.useTLS("iot.example.net", tls.RequireAndVerifyClientCert)
	b.tls.NextProtos = []string{b.alpnOn443}
	b.LimitRate(100)
	b.LimitPayload(131_072)
	return b
}

// NewEventGrid returns a stand-in for Azure Event Grid's MQTT broker.
func NewEventGrid(t testing.TB) *Broker {
	b := newBroker(t, "azure-event-grid", limits{
		announcedPacket: 512 << 10, bytes: quota(1e6, time.Second), topicLevels: 8, oneSessionPerLogin: true, longestKeepAlive: 1160,
	})
	b.useTLS("grid.example.net", tls.RequireAndVerifyClientCert)
	b.LimitRate(100)
	return b
}

func newBroker(t testing.TB, profile string, l limits) *Broker {
	b := &Broker{limits: l, profile: profile, retained: map[string][]byte{}, lastRetained: map[string]time.Time{}}
	b.server = newServer(t, b)
	return b
}

// Keys implements Service.
func (b *Broker) Keys() []string {
	if b.tls == nil {
		return b.profileKeys(b.profile)
	}
	return append(b.profileKeys(b.profile), b.CertificateKeys(agent)...)
}

func (b *Broker) connect(c *client, login packets.ConnectParams, ack *packets.Properties) byte {
	otherSessions := b.sessions(func(other *client) bool { return other.id != c.id && other.certificateName() == c.certificateName() })
	switch {
	case c.port == "443" && c.tlsState().NegotiatedProtocol != b.alpnOn443:
		c.drop("no ALPN on port 443")
		return unspecified
	case b.longestKeepAlive > 0 && login.Keepalive > b.longestKeepAlive:
		return b.refused(unspecified, "a keep-alive of %d s", login.Keepalive)
	case b.oneSessionPerLogin && len(otherSessions) > 0:
		return b.refused(quotaExceeded, "a second session for one login")
	}
	c.takeOver(func(other *client) bool { return other.id == c.id })
	ack.MaximumPacketSize = b.announcedPacket
	return accepted
}

func (b *Broker) subscribe(c *client, filter string) byte {
	if b.tooDeep(filter) {
		return b.refused(notAuthorized, "levels: the filter %s", filter)
	}
	for topic, payload := range b.retained {
		if topic == filter || matches(filter, topic) && !b.noWildcardRetained {
			c.deliver(packets.Packet{FixedHeader: packets.FixedHeader{Retain: true}, TopicName: topic, Payload: payload})
		}
	}
	return accepted
}

func (b *Broker) tooDeep(topic string) bool {
	return b.topicLevels > 0 && strings.Count(topic, "/") >= b.topicLevels
}

func (b *Broker) publish(c *client, m packets.Packet) {
	now := time.Now()
	switch {
	case m.FixedHeader.Remaining > int(b.announcedPacket):
		c.drop("size: a packet of %d bytes", m.FixedHeader.Remaining)
	case b.tooDeep(m.TopicName):
		c.drop("levels: the topic %s", m.TopicName)
	case !b.publishes.Allow() || b.bytes != nil && !b.bytes.AllowN(now, m.FixedHeader.Remaining):
		if code := b.refused(quotaExceeded, "quota: %s", m.TopicName); c.version == mqtt5 {
			c.ack(m, code)
		}
	case m.FixedHeader.Retain && now.Sub(b.lastRetained[m.TopicName]) < b.retainInterval:
		b.refused(quotaExceeded, "retained too soon: %s", m.TopicName) // and not answered
	default:
		if m.FixedHeader.Retain {
			b.lastRetained[m.TopicName] = now
		}
		b.store(m)
		c.ack(m, accepted)
	}
}

func (b *Broker) gone(_ *client, will *packets.Packet) {
	if will != nil {
		b.store(*will)
	}
}

func (b *Broker) store(m packets.Packet) {
	if m.FixedHeader.Retain {
		b.retained[m.TopicName] = m.Payload
		if len(m.Payload) == 0 {
			delete(b.retained, m.TopicName)
		}
	}
	switch leaf := m.TopicName[strings.LastIndex(m.TopicName, "/")+1:]; leaf {
	case "tags", "presence", "barcodes", "events", "location":
		b.events = append(b.events, b.decodeEvents(m.Payload)...)
	case "reply":
		var answer Answer
		var index int
		b.decode(m.Payload, &answer)
		if _, err := fmt.Sscanf(answer.ID, "call-%d", &index); err == nil && index < len(b.calls) {
			b.calls[index].answers = append(b.calls[index].answers, answer)
		}
	}
	b.deliver(m)
}

// decodeEvents reads an event or a batch, which may be compressed.
func (s *server) decodeEvents(payload []byte) (events []event.Event) {
	if unzipped, err := gzip.NewReader(bytes.NewReader(payload)); err == nil {
		payload, _ = io.ReadAll(unzipped) // what is cut short fails as JSON
	}
	if !bytes.HasPrefix(payload, []byte("[")) {
		payload = fmt.Appendf(nil, "[%s]", payload)
	}
	s.decode(payload, &events)
	return events
}

// decode is for what the service passes on unread, and a consumer would stumble over.
func (s *server) decode(payload []byte, target any) {
	if err := json.Unmarshal(payload, target); err != nil {
		s.t.Errorf("%v: %.200q", err, payload)
	}
}

// Events implements Service.
func (b *Broker) Events() []event.Event {
	return read(b.server, func() []event.Event { return b.events })
}

// Online implements Service.
func (b *Broker) Online(reader string) bool {
	return read(b.server, func() bool {
		root := "rfid/" + agent + "/" + reader
		return bytes.Contains(b.retained[root+"/status"], []byte(`"state":"online"`)) && len(b.subscribers(root+"/cmd/any")) > 0
	})
}

// Call implements Service. A repeat has the same id.
func (b *Broker) Call(reader, command, args string) *Call {
	return read(b.server, func() *Call {
		m := message("rfid/"+agent+"/"+reader+"/cmd/"+command, 1, fmt.Sprintf(`{"id":"call-%d","args":%s}`, len(b.calls), args))
		call := &Call{server: b.server, send: func() { b.deliver(m) }}
		b.calls = append(b.calls, call)
		call.send()
		return call
	})
}
