package mqtt

import (
	"cmp"
	"log/slog"
	"maps"
	"net"
	"net/url"
	"slices"
	"sync"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"
)

var refusals311 = map[byte]code{
	packets.ErrRefusedBadProtocolVersion:    unsupportedVersion,
	packets.ErrRefusedIDRejected:            clientIDInvalid,
	packets.ErrRefusedServerUnavailable:     unavailable,
	packets.ErrRefusedBadUsernameOrPassword: badPassword,
	packets.ErrRefusedNotAuthorised:         notAuthorized,
}

// client311 is paho.mqtt.golang's client. It is also that client's Store, which keeps nothing, since the
// spool does. The Store is told of each acknowledgement as it comes, where tokens would each need a waiter.
type client311 struct {
	paho paho.Client
	wire *wire
	done chan struct{}
	end  func()

	next func(error) // for the publish that is being made

	mu        sync.Mutex
	publishes map[string]func(error) // by the Store's key
}

func connect311(w *wire, h hello, receive func(Message)) (client, Limits, error) {
	c := &client311{wire: w, done: make(chan struct{}), publishes: map[string]func(error){}}
	c.end = sync.OnceFunc(func() { close(c.done) })
	o := paho.NewClientOptions().AddBroker("tcp://wire").SetProtocolVersion(4).SetAutoReconnect(false).SetStore(c).
		SetCustomOpenConnectionFn(func(*url.URL, paho.ClientOptions) (net.Conn, error) { return wire311{w}, nil }).
		SetClientID(h.ClientID).SetUsername(h.Username).SetPassword(h.Password).SetLogger(slog.New(slog.DiscardHandler)).
		SetKeepAlive(h.keepAlive).SetPingTimeout(48 * time.Hour). // the wire notices silence
		SetWriteTimeout(time.Second).                             // see publish
		SetConnectionLostHandler(func(paho.Client, error) { c.end() }).
		SetDefaultPublishHandler(func(_ paho.Client, m paho.Message) {
			receive(Message{Topic: m.Topic(), Payload: m.Payload(), Retained: m.Retained(), Repeated: m.Duplicate()})
		})
	if h.will.Topic != "" {
		o.SetBinaryWill(h.will.Topic, h.will.Payload, h.willQoS, h.will.Retained)
	}
	c.paho = paho.NewClient(o)
	answer := c.paho.Connect().(*paho.ConnectToken)
	switch answer.Wait(); answer.ReturnCode() {
	case packets.Accepted:
		return c, Limits{Version: version311, MaxQoS: 2, Retain: true}, nil
	case packets.ErrNetworkError:
		return nil, Limits{}, cmp.Or(w.err(), answer.Error())
	}
	return nil, Limits{}, verdict{code: cmp.Or(refusals311[answer.ReturnCode()], unspecified)}
}

// publish holds the wire until paho's own goroutine has written the packet. So that goroutine is never
// kept waiting by the network, and the write timeout ends only a publish to a client that is shutting down.
func (c *client311) publish(m Message, qos byte, answered func(error)) {
	c.wire.hold()
	c.next = answered
	token := c.paho.Publish(m.Topic, qos, m.Retained, m.Payload)
	if err := token.Error(); err != nil {
		c.wire.fail(err)
	} else if qos == 0 {
		c.wait(token)
	}
}

func (c *client311) subscribe(filter string) error {
	c.wire.hold()
	token := c.paho.Subscribe(filter, 1, nil).(*paho.SubscribeToken)
	c.wire.release()
	if !c.wait(token) || token.Error() != nil {
		c.wire.fail(cmp.Or(token.Error(), errClosed))
		return c.wire.err()
	}
	granted := slices.Collect(maps.Values(token.Result()))[0] // paho may have shortened the filter
	return verdict{code: code(granted)}.orNil()
}

func (c *client311) wait(token paho.Token) (complete bool) {
	select {
	case <-token.Done():
		return true
	case <-c.done:
		return token.WaitTimeout(time.Millisecond)
	}
}

func (c *client311) disconnect() { c.paho.Disconnect(1000) }

func (c *client311) ended() <-chan struct{} { return c.done }

// Put is also called for an inbound message, under a key that starts with "i".
func (c *client311) Put(key string, _ packets.ControlPacket) {
	if key[0] == 'o' {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.publishes[key] = c.next
	}
}

func (c *client311) Del(key string) {
	c.mu.Lock()
	answered := c.publishes[key]
	delete(c.publishes, key)
	c.mu.Unlock()
	if answered != nil {
		answered(nil)
	}
}

// Close follows a disconnect, of which the handler for a lost connection is not told.
func (c *client311) Close()                         { c.end() }
func (*client311) Open()                            {}
func (*client311) Reset()                           {}
func (*client311) All() []string                    { return nil }
func (*client311) Get(string) packets.ControlPacket { return nil }

// wire311 suits a wire to this client, which writes each packet in one piece.
type wire311 struct{ *wire }

func (w wire311) Write(packet []byte) (int, error) {
	w.Lock()
	defer w.Unlock()
	if packet[0]>>4 == packets.Publish {
		w.holds--
	}
	return w.wire.Write(packet)
}
