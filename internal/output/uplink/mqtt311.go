package uplink

import (
	"cmp"
	"encoding/binary"
	"errors"
	"net"
	"net/url"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"
)

// window311 stands in for the receive maximum, which a 3.1.1 broker cannot state.
const window311 = 20

var refusals311 = map[byte]code{
	packets.ErrRefusedBadProtocolVersion:    unsupportedVersion,
	packets.ErrRefusedIDRejected:            clientIDInvalid,
	packets.ErrRefusedServerUnavailable:     unavailable,
	packets.ErrRefusedBadUsernameOrPassword: badPassword,
	packets.ErrRefusedNotAuthorised:         notAuthorized,
}

// mqtt311 speaks MQTT 3.1.1 through paho.mqtt.golang.
type mqtt311 struct {
	wire    *wire
	client  mqtt.Client
	pending chan pending311
}

type pending311 struct {
	id    uint16
	token mqtt.Token
}

func (l *link) start311(o Options, e endpoint) error {
	options := mqtt.NewClientOptions().
		AddBroker("tcp://" + e.url.Host).
		SetCustomOpenConnectionFn(func(*url.URL, mqtt.ClientOptions) (net.Conn, error) { return &wire311{Conn: l.wire, wire: l.wire}, nil }).
		SetProtocolVersion(4).SetCleanSession(true).SetAutoReconnect(false).
		SetClientID(o.ClientID).SetUsername(e.username).SetPassword(e.password).
		SetKeepAlive(o.KeepAlive).SetPingTimeout(24 * time.Hour). // the wire judges silence
		SetWriteTimeout(5 * time.Second).                         // bounds a Publish that races with the link's end
		SetMaxIncomingPacketSize(maxInbound).
		SetConnectionLostHandler(func(_ mqtt.Client, err error) { l.wire.fail(err) }).
		SetDefaultPublishHandler(func(_ mqtt.Client, m mqtt.Message) {
			if len(m.Topic())+len(m.Payload())+4 >= maxInbound { // clipped by wire311
				o.Log.Warn("ignored a message of 1 MiB or more", "topic", m.Topic())
				return
			}
			o.OnMessage(Message{Topic: m.Topic(), Payload: m.Payload(), Retained: m.Retained()})
		})
	if o.Will.Topic != "" {
		options.SetBinaryWill(o.Will.Topic, o.Will.Payload, 1, o.Retain && o.Will.Retained)
	}

	c := mqtt311{l.wire, mqtt.NewClient(options), make(chan pending311, window311)}
	token := c.client.Connect().(*mqtt.ConnectToken)
	if token.Wait(); token.Error() != nil {
		if refusal, ok := refusals311[token.ReturnCode()]; ok {
			return refusal
		}
		return cmp.Or(l.wire.err(), token.Error())
	}
	l.protocol, l.window = c, window311
	go c.forwardAcks(l)
	return nil
}

// wait reports whether the token succeeded. If not, the wire is broken.
func (c mqtt311) wait(token mqtt.Token) bool {
	select {
	case <-token.Done():
		if token.Error() == nil {
			return true
		}
		c.wire.fail(token.Error())
	case <-c.wire.alive.Done():
	}
	return false
}

func (c mqtt311) forwardAcks(l *link) {
	for {
		select {
		case p := <-c.pending:
			if !c.wait(p.token) {
				return
			}
			l.acks <- ack{id: p.id}
			l.announceAcks()
		case <-c.wire.alive.Done():
			return
		}
	}
}

func (c mqtt311) subscribe(filter string) code {
	token := c.client.Subscribe(filter, 1, nil).(*mqtt.SubscribeToken)
	if c.wait(token) {
		for _, answer := range token.Result() { // there is one, under a name that paho may have shortened
			return code(answer)
		}
	}
	return unspecified
}

func (c mqtt311) publish(id uint16, m Message, qos byte) {
	token := c.client.Publish(m.Topic, qos, m.Retained, m.Payload)
	if qos == 0 {
		c.wait(token) // until it is on the wire
		return
	}
	select {
	case c.pending <- pending311{id, token}:
	case <-c.wire.alive.Done():
	}
}

func (c mqtt311) disconnect() { c.client.Disconnect(500) }

// wire311 fits the wire to this library, which writes a whole packet at a time. It also clips a
// packet that is too large: 3.1.1 cannot tell the broker our limit, and to hang up on a huge
// retained message would only fetch it again.
type wire311 struct {
	net.Conn
	wire       *wire
	header     []byte // of the current packet, still to be passed on
	keep, skip int    // bytes of its body to pass on, and then to discard
}

func (w *wire311) Write(packet []byte) (int, error) {
	w.wire.Lock()
	defer w.wire.Unlock()
	return w.wire.Write(packet)
}

func (*wire311) SetWriteDeadline(time.Time) error { return nil }

func (w *wire311) Read(p []byte) (n int, err error) {
	if len(w.header) == 0 && w.keep == 0 {
		if err := w.nextPacket(); err != nil {
			return 0, err
		}
	}
	if len(w.header) > 0 {
		n = copy(p, w.header)
		w.header = w.header[n:]
		return n, nil
	}
	n, err = w.wire.Read(p[:min(len(p), w.keep)])
	w.keep -= n
	return n, err
}

func (w *wire311) nextPacket() error {
	in := w.wire.in
	if _, err := in.Discard(w.skip); err != nil {
		return err
	}
	kind, err := in.ReadByte()
	if err != nil {
		return err
	}
	length, err := binary.ReadUvarint(in) // MQTT's lengths have the same encoding
	if err != nil {
		return err
	}
	if length > maxPacket {
		return errors.New("the broker sent a malformed packet")
	}
	w.keep = min(int(length), maxInbound)
	w.skip = int(length) - w.keep
	w.header = binary.AppendUvarint([]byte{kind}, uint64(w.keep))
	return nil
}
