package mqtt

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output/remote"
)

// A Client is a single connection for a person's tools: no spool, no will and no reconnecting.
type Client struct {
	conn       *connection
	publishing sync.Mutex // one at a time keeps within any broker's window
}

// Dial connects and returns once subscribed. The context bounds only that. Each connection has a client
// id of its own, so that it neither pushes the agent off the broker nor is taken for one just closed.
func Dial(ctx context.Context, o Options) (*Client, error) {
	o = o.withDefaults()
	o.ClientID, o.Retain = "rfid-cli-"+strings.ToLower(rand.Text()[:12]), true
	k := connector{options: o, receive: func(_ *connection, m Message) { o.OnMessage(m) }}
	conn, err := k.connect(ctx, Message{})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", remote.Redact(o.URL), err)
	}
	c := &Client{conn: conn}
	for _, filter := range o.Subscribe {
		if err := c.Subscribe(ctx, filter); err != nil {
			conn.close()
			return nil, fmt.Errorf("%s: %w", remote.Redact(o.URL), err)
		}
	}
	return c, nil
}

// Limits returns the broker's version of MQTT and the limits that it stated.
func (c *Client) Limits() Limits { return c.conn.limits }

// RoundTrip times a ping. It publishes nothing.
func (c *Client) RoundTrip(ctx context.Context) (time.Duration, error) {
	began := time.Now()
	err := c.conn.await(ctx, c.conn.ping)
	return time.Since(began), err
}

// Subscribe adds a filter, and waits for the broker's answer. If ctx ends first, so does the connection.
func (c *Client) Subscribe(ctx context.Context, filter string) error {
	defer c.conn.failWith(ctx)()
	err := c.conn.subscribe(filter)
	if isAnswer(err) {
		return describe(subject{kind: kindCommands}, filter, err)
	} else if err != nil {
		return fmt.Errorf("subscribe to %s: %w", filter, explainLoss(err))
	}
	return nil
}

// Publish sends at QoS 1 and waits for the broker's answer. On 3.1.1 a message has no expiry,
// response topic or correlation data.
func (c *Client) Publish(ctx context.Context, m Message) error {
	c.publishing.Lock()
	defer c.publishing.Unlock()
	err := c.conn.check(m)
	if err == nil {
		err = c.conn.await(ctx, func(answered func(error)) { c.conn.publish(m, 1, answered) })
	}
	if err != nil {
		return fmt.Errorf("publish to %q: %w", m.Topic, err)
	}
	return nil
}

// Done is closed when the connection has ended, and OnMessage has had all that came on it.
func (c *Client) Done() <-chan struct{} { return c.conn.client.ended() }

// Err says why the connection ended, and is nil until then.
func (c *Client) Err() error { return explainLoss(c.conn.err()) }

// Close disconnects.
func (c *Client) Close() error {
	c.conn.close()
	return nil
}
