package uplink

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"time"
	"unicode"
	"unicode/utf8"

	mqtt "github.com/eclipse/paho.mqtt.golang"

	"github.com/rfid-agent/rfid-agent/internal/output"
)

const (
	connectTimeout = 20 * time.Second
	maxInbound     = 1 << 20 // bytes in a packet from the broker
	maxWindow      = 256     // unacknowledged publishes, however many the broker allows
	maxPacket      = 1<<28 - 1
)

// A protocol is one version of MQTT on a wire. Its failures break the wire.
// All subscribing comes before any publishing.
type protocol interface {
	// subscribe returns the broker's answer.
	subscribe(filter string) code
	// publish does not wait. At QoS 1 an ack with this id follows, unless the wire breaks.
	publish(id uint16, m Message, qos byte)
	// disconnect leaves without setting off the will.
	disconnect()
}

type ack struct {
	id   uint16
	code code
}

// A link is one accepted connection, with the broker's limits. One goroutine publishes on it.
type link struct {
	protocol
	wire   *wire
	acks   chan ack
	acked  chan struct{} // signalled once for a burst of acks
	lastID uint16

	renewAt    time.Time
	version    string
	window     int
	maxPacket  int
	maxPayload int
	maxQoS     byte
	canRetain  bool
}

// connect opens a link in the version that the options ask for.
func connect(ctx context.Context, o Options) (*link, error) {
	if o.Version != versionAuto {
		return open(ctx, o, o.Version)
	}
	l, err := open(ctx, o, version5)
	if errors.Is(err, errNoAnswer) {
		// Old brokers hang up on MQTT 5, but so does one that is just starting.
		// Believe it only of a broker that is known to be up.
		if l, err = open(ctx, o, version311); err != nil {
			return nil, err
		}
		l.close()
		l, err = open(ctx, o, version5)
	}
	if errors.Is(err, errNoAnswer) || errors.Is(err, unsupportedVersion) {
		return open(ctx, o, version311)
	}
	return l, err
}

// open connects in one version. A broker without retain or QoS 1 refuses a will that uses them,
// and gets a plainer one.
func open(ctx context.Context, o Options, version string) (*link, error) {
	for willQoS := byte(1); ; {
		l, err := handshake(ctx, o, version, willQoS)
		switch {
		case errors.Is(err, retainUnsupported) && o.Retain:
			o.Retain = false
		case errors.Is(err, qosUnsupported) && willQoS > 0:
			willQoS = 0
		default:
			return l, err
		}
	}
}

func handshake(ctx context.Context, o Options, version string, willQoS byte) (*link, error) {
	e, err := o.endpoint()
	if err != nil {
		return nil, err
	}
	login := output.Login{ClientID: o.ClientID, Username: e.username, Password: e.password}
	if o.Login != nil {
		if login, err = o.Login(login); err != nil {
			return nil, err
		}
		o.ClientID, e.username, e.password = login.ClientID, login.Username, login.Password
	}
	ctx, cancel := context.WithTimeoutCause(ctx, connectTimeout, errSilent)
	defer cancel()
	var askedForCertificate atomic.Bool
	conn, err := e.dial(ctx, &askedForCertificate)
	if err != nil {
		return nil, explainConnect(err, o, askedForCertificate.Load())
	}
	l := &link{
		acks: make(chan ack, maxWindow), acked: make(chan struct{}, 1),
		version: version, window: maxWindow, maxPacket: maxPacket, maxPayload: o.MaxPayload, maxQoS: 1, canRetain: o.Retain,
	}
	if login.RenewAfter > 0 {
		l.renewAt = time.Now().Add(login.RenewAfter)
	}
	l.wire = newWire(conn, o.KeepAlive, l.announceAcks)
	defer l.failWith(ctx)()
	if version == version5 {
		err = l.start5(o, e, willQoS)
	} else {
		err = l.start311(o, e)
	}
	if err != nil {
		l.wire.fail(errClosed)
		return nil, explainConnect(err, o, askedForCertificate.Load())
	}
	return l, nil
}

func (e endpoint) dial(ctx context.Context, askedForCertificate *atomic.Bool) (net.Conn, error) {
	if e.tls != nil {
		e.tls.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			askedForCertificate.Store(true)
			if len(e.tls.Certificates) == 0 {
				return &tls.Certificate{}, nil
			}
			return &e.tls.Certificates[0], nil
		}
	}
	switch {
	case e.webSocket:
		return e.dialWebSocket(ctx)
	case e.tls != nil:
		return (&tls.Dialer{Config: e.tls}).DialContext(ctx, "tcp", e.url.Host)
	default:
		return new(net.Dialer).DialContext(ctx, "tcp", e.url.Host)
	}
}

// dialWebSocket lends a context to paho's dialer, which takes none.
func (e endpoint) dialWebSocket(ctx context.Context) (net.Conn, error) {
	var conn net.Conn
	done := make(chan error)
	go func() {
		var err error
		conn, err = mqtt.NewWebsocket(e.url.String(), e.tls, connectTimeout, nil, nil)
		select {
		case done <- err:
		case <-ctx.Done():
			if err == nil {
				conn.Close()
			}
		}
	}()
	select {
	case err := <-done:
		return conn, err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

// failWith breaks the link when ctx ends, until stop is called.
func (l *link) failWith(ctx context.Context) (stop func() bool) {
	return context.AfterFunc(ctx, func() { l.wire.fail(context.Cause(ctx)) })
}

func (l *link) announceAcks() {
	if len(l.acks) > 0 {
		signal(l.acked)
	}
}

// subscribeAll tries every filter and returns the first refusal. Check the wire first.
func (l *link) subscribeAll(filters []string) (refusal error) {
	timeout := time.AfterFunc(l.wire.patience, func() { l.wire.fail(errUnacknowledged) })
	defer timeout.Stop()
	for _, filter := range filters {
		if answer := l.subscribe(filter); answer.refused() && refusal == nil {
			refusal = fmt.Errorf("the broker refused the subscription to %s: %w", filter, answer)
		}
		timeout.Reset(l.wire.patience)
	}
	return refusal
}

// send publishes within the broker's QoS and retain limits. It returns the id that the ack
// will carry, or 0 if none will come.
func (l *link) send(m Message, qos byte) (id uint16) {
	if qos = min(qos, l.maxQoS); qos > 0 {
		l.lastID = max(l.lastID+1, 1)
		id = l.lastID
	}
	m.Retained = m.Retained && l.canRetain
	l.publish(id, m, qos)
	return id
}

// room is the largest payload that may go with the topic and properties of m.
func (l *link) room(m Message) int {
	const framing = 24 // at most: headers, lengths, packet id, property ids and expiry
	room := l.maxPacket - framing - len(m.Topic) - len(m.ResponseTopic) - len(m.Correlation)
	if l.maxPayload > 0 {
		return min(room, l.maxPayload)
	}
	return room
}

// check refuses a message that would make the broker drop the connection.
func (l *link) check(m Message) code {
	if !validTopic(m.Topic) {
		return topicInvalid
	}
	if len(m.Payload) > l.room(m) {
		return tooLarge
	}
	return 0
}

func validTopic(topic string) bool {
	return topic != "" && len(topic) < 1<<16 && utf8.ValidString(topic) && !strings.ContainsFunc(topic, func(r rune) bool {
		return r == '+' || r == '#' || unicode.IsControl(r) || unicode.Is(unicode.Noncharacter_Code_Point, r)
	})
}

func (l *link) close() {
	l.disconnect()
	l.wire.fail(errClosed)
}

// signal wakes whoever waits on a channel of capacity 1, and never blocks.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
