package mqtt

import (
	"cmp"
	"context"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

const (
	maxWindow = 256 // unacknowledged publishes, however many the broker allows
	window311 = 20  // stands in for the limit that a 3.1.1 broker cannot state
	maxPacket = 1<<28 - 1

	subscribeTimeout = 10 * time.Second
)

// A client is one of paho's two clients, connected on a wire. An error of its own ends the wire.
type client interface {
	// publish is for one goroutine at a time. At QoS 1 it calls answered with the broker's verdict, if one comes,
	// and keeps the message's bytes until then. At QoS 0 it returns when the wire has the message.
	publish(m Message, qos byte, answered func(error))
	// subscribe waits for the broker's verdict, or for the end of the wire.
	subscribe(filter string) error
	// disconnect leaves without setting off the will.
	disconnect()
	// ended is closed once the client has handed over all that it received.
	ended() <-chan struct{}
}

// Limits is what a broker said of itself when it accepted a connection. MQTT 3.1.1 says nothing.
type Limits struct {
	Version   string // "5" or "3.1.1"
	Window    int    // unacknowledged publishes; 0: not stated
	MaxPacket int    // bytes; 0: not stated
	MaxQoS    byte   // 2 unless stated
	Retain    bool   // true unless stated
}

// A connection is a client that the broker has accepted. It keeps within the broker's limits.
type connection struct {
	*wire
	client    client
	options   Options
	onMessage func(*connection, Message)
	limits    Limits
	roundTrip time.Duration // of the CONNECT
	renewAt   time.Time     // when it must be replaced, if ever

	shown map[digest]digest // the inbox's: payloads of the retained commands, by topic
}

func (c *connection) receive(m Message) {
	defer c.count(&c.handled)
	if len(m.Payload) > maxInbound {
		c.options.Log.Warn("ignored a message of more than 1 MiB", "topic", clip(m.Topic))
		return
	}
	// The broker counts a message's expiry down only until it sends it.
	c.onMessage(c, aged(m, c.recentStall()))
}

// aged takes time off a message's expiry, if it has one.
func aged(m Message, by time.Duration) Message {
	if m.Expiry > 0 {
		m.Expiry = max(m.Expiry-by, 1)
	}
	return m
}

// publish sends a message that has passed check. At QoS 0, which may be all that the broker takes,
// the answer to a ping behind it stands in for an acknowledgement, if anyone waits for one.
func (c *connection) publish(m Message, qos byte, answered func(error)) {
	m.Retained, qos = m.Retained && c.retains(), min(qos, c.limits.MaxQoS)
	if c.err() == nil {
		c.client.publish(m, qos, answered)
	}
	if qos == 0 && answered != nil {
		c.ping(answered)
	}
}

// subscribe ends the connection if the broker does not answer.
func (c *connection) subscribe(filter string) error {
	defer time.AfterFunc(min(c.patience, subscribeTimeout+c.roundTrip), func() { c.fail(errUnacknowledged) }).Stop()
	return c.client.subscribe(filter)
}

// await sends one request and waits for its answer.
func (c *connection) await(ctx context.Context, request func(answered func(error))) error {
	answer := make(chan error, 1)
	request(func(err error) { answer <- err })
	select {
	case err := <-answer:
		return err
	case <-c.client.ended():
		if len(answer) > 0 { // a broker may hang up right after its answer
			return <-answer
		}
		return explainLoss(c.err())
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (c *connection) close() {
	defer time.AfterFunc(time.Second, func() { c.fail(errClosed) }).Stop()
	c.client.disconnect()
	c.fail(errClosed)
}

func (c *connection) retains() bool { return c.options.Retain && c.limits.Retain }

// window is how many publishes may be unacknowledged.
func (c *connection) window() int {
	window := min(cmp.Or(c.limits.Window, maxWindow), cmp.Or(c.options.MaxInFlight, maxWindow), maxWindow)
	if c.limits.Version == version311 {
		return min(window, window311)
	}
	return window
}

// room is the largest payload that may go with the topic and properties of m.
func (c *connection) room(m Message) int {
	const framing = 27 // at most: headers, lengths, packet id, property ids and expiry
	room := cmp.Or(c.limits.MaxPacket, maxPacket) - framing - len(m.Topic) - len(m.ResponseTopic) - len(m.Correlation) - len(m.ContentType)
	return min(room, cmp.Or(c.options.MaxPayload, room))
}

// check refuses a message that would make the broker drop the connection.
func (c *connection) check(m Message) error {
	if !validTopic(m.Topic) {
		return topicInvalid
	}
	if len(m.Payload) > c.room(m) {
		return tooLarge
	}
	return nil
}

func validTopic(topic string) bool {
	return topic != "" && len(topic) < 1<<16 && utf8.ValidString(topic) && !strings.ContainsFunc(topic, func(r rune) bool {
		return r == '+' || r == '#' || unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.Is(unicode.Noncharacter_Code_Point, r)
	})
}
