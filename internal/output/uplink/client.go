package uplink

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"
	"sync"
	"time"
)

// A Client is a single connection for a person's tools: no spool, no will and no reconnecting.
type Client struct {
	link       *link
	publishing sync.Mutex
}

// Dial connects and returns once subscribed. The context bounds only that. Each connection has a client
// id of its own, so that it neither pushes the agent off the broker nor is taken for one just closed.
func Dial(ctx context.Context, o Options) (*Client, error) {
	o = o.withDefaults()
	o.ClientID, o.Will, o.Retain = "rfid-cli-"+strings.ToLower(rand.Text()[:12]), Message{}, true
	l, err := connect(ctx, o)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", Redact(o.URL), err)
	}
	defer l.failWith(ctx)()
	c := &Client{link: l}
	err = l.subscribeAll(o.Subscribe)
	if lost := c.Err(); lost != nil {
		err = lost
	}
	if err != nil {
		l.close()
		return nil, fmt.Errorf("%s: %w", Redact(o.URL), err)
	}
	return c, nil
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
	c.publishing.Lock()
	defer c.publishing.Unlock()
	if why := c.link.check(m); why.refused() {
		return why
	}
	id := c.link.send(m, 1)
	for id != 0 {
		select {
		case a := <-c.link.acks:
			if a.id != id { // of an earlier Publish that gave up
				continue
			}
			if a.code.refused() {
				return a.code
			}
			return nil
		case <-c.Done():
			if len(c.link.acks) == 0 { // a broker may hang up right after its answer
				return c.Err()
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return c.Err()
}

// Done is closed when the connection ends.
func (c *Client) Done() <-chan struct{} { return c.link.wire.alive.Done() }

// Err says why the connection ended, and is nil until then.
func (c *Client) Err() error {
	if err := c.link.wire.err(); err != nil {
		return explainLoss(err)
	}
	return nil
}

// Close disconnects.
func (c *Client) Close() error {
	defer time.AfterFunc(time.Second, func() { c.link.wire.fail(errClosed) }).Stop()
	c.link.close()
	return nil
}
