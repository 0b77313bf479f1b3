package uplink

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"
)

// A Client is a single connection for a person's tools: no spool, no will and no reconnecting.
type Client struct {
	session    *session
	publishing chan struct{} // one at a time keeps within any broker's window
}

// Dial connects and returns once subscribed. The context bounds only that. Each connection has a client
// id of its own, so that it neither pushes the agent off the broker nor is taken for one just closed.
func Dial(ctx context.Context, o Options) (*Client, error) {
	o = o.withDefaults()
	o.ClientID, o.Will, o.Retain = "rfid-cli-"+strings.ToLower(rand.Text()[:12]), Message{}, true
	s, err := connect(ctx, o)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", Redact(o.URL), err)
	}
	s.start(o.OnMessage)
	c := &Client{session: s, publishing: make(chan struct{}, 1)}
	for _, filter := range o.Subscribe {
		if err := c.Subscribe(ctx, filter); err != nil {
			s.close()
			return nil, fmt.Errorf("%s: %w", Redact(o.URL), err)
		}
	}
	return c, nil
}

// Limits returns the broker's version of MQTT and the limits that it stated.
func (c *Client) Limits() Limits { return c.session.limits }

// RoundTrip times a ping. It publishes nothing.
func (c *Client) RoundTrip(ctx context.Context) (time.Duration, error) {
	began := time.Now()
	err := c.session.call(ctx, c.session.ping)
	return time.Since(began), err
}

// Subscribe adds a filter, and waits for the broker's answer.
func (c *Client) Subscribe(ctx context.Context, filter string) error {
	ctx, cancel := context.WithTimeoutCause(ctx, c.session.options.patience(), errUnacknowledged)
	defer cancel()
	err := c.session.call(ctx, func(to chan<- answer) uint16 { return c.session.subscribe(filter, to) })
	if _, refused := errors.AsType[verdict](err); refused {
		return subscriptionRefused(filter, err)
	} else if err != nil {
		return fmt.Errorf("subscribe to %s: %w", filter, err)
	}
	return nil
}

// Publish sends at QoS 1 and waits for the broker's answer. On 3.1.1 a message has no expiry,
// response topic or correlation data.
func (c *Client) Publish(ctx context.Context, m Message) error {
	if err := c.publish(ctx, m); err != nil {
		return fmt.Errorf("publish to %q: %w", m.Topic, err)
	}
	return nil
}

func (c *Client) publish(ctx context.Context, m Message) error {
	if why := c.session.check(m); why.refused() {
		return why
	}
	select {
	case c.publishing <- struct{}{}:
		defer func() { <-c.publishing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	return c.session.call(ctx, func(to chan<- answer) uint16 { return c.session.publish(m, 1, to) })
}

// Done is closed when the connection has ended, and OnMessage has had all that came on it.
func (c *Client) Done() <-chan struct{} { return c.session.ended }

// Err says why the connection ended, and is nil until then.
func (c *Client) Err() error { return explainLoss(c.session.err()) }

// Close disconnects.
func (c *Client) Close() error {
	c.session.close()
	return nil
}
