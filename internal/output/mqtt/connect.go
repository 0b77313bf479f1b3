package mqtt

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
)

const connectTimeout = 20 * time.Second

// hello is what a CONNECT says.
type hello struct {
	output.Login
	keepAlive time.Duration
	will      Message
	willQoS   byte
}

// A connector opens connections, and remembers which version of MQTT the broker speaks.
type connector struct {
	options Options
	receive func(*connection, Message)
	spoken  string // the version of the last connection, or ""
	probed  bool
}

func (k *connector) connect(ctx context.Context, will Message) (*connection, error) {
	if k.options.Version != versionAuto {
		return k.open(ctx, k.options.Version, will)
	}
	version := cmp.Or(k.spoken, version5)
	c, err := k.open(ctx, version, will)
	switch {
	case errors.Is(err, unsupportedVersion) && version == version311:
		c, err = k.open(ctx, version5, will)
	case errors.Is(err, unsupportedVersion), errors.Is(err, errNoAnswer) && k.hangsUpOn5(ctx):
		if c, err = k.open(ctx, version311, will); err == nil {
			k.options.Log.Warn("the broker does not speak MQTT 5, so the agent uses 3.1.1, on which a broker can discard " +
				`a forbidden event without saying so (set version = "3.1.1" to accept that)`)
		}
	}
	if err == nil {
		k.spoken = c.limits.Version
	}
	return c, err
}

// hangsUpOn5 tells an old broker from one that is just starting, and from a load balancer whose nodes
// take turns while some of them are dead.
func (k *connector) hangsUpOn5(ctx context.Context) bool {
	if k.spoken != "" || k.probed && rand.N(2) == 0 { // or the probes could keep taking the turns of the live nodes
		return false
	}
	k.probed = true
	for _, version := range []string{version311, version311, version5, version5, version5} {
		c, err := k.open(ctx, version, Message{})
		if err == nil {
			c.close()
		}
		if version == version311 && err != nil || version == version5 && !errors.Is(err, errNoAnswer) {
			return false
		}
	}
	return true
}

// open connects in one version. A broker without retain or QoS 1 refuses a will that uses them,
// and gets a plainer one.
func (k *connector) open(ctx context.Context, version string, will Message) (*connection, error) {
	o := k.options
	h := hello{keepAlive: o.KeepAlive, will: will, willQoS: 1}
	h.will.Retained = will.Retained && o.Retain
	for {
		c, err := k.handshake(ctx, o, version, h)
		switch {
		case errors.Is(err, retainUnsupported) && h.will.Retained:
			h.will.Retained, o.Retain = false, false
		case errors.Is(err, qosUnsupported) && h.willQoS > 0:
			h.willQoS = 0
		default:
			return c, err
		}
	}
}

func (k *connector) handshake(ctx context.Context, o Options, version string, h hello) (*connection, error) {
	e, err := o.endpoint()
	if err != nil {
		return nil, err
	}
	if h.Login = e.login; o.Login != nil {
		if h.Login, err = o.Login(e.login); err != nil {
			return nil, err
		}
	}
	ctx, cancel := context.WithTimeoutCause(ctx, connectTimeout, errSilent)
	defer cancel()
	stream, err := e.dial(ctx)
	if err != nil {
		return nil, e.explain(cmp.Or(context.Cause(ctx), err))
	}
	c := &connection{wire: newWire(stream, o.patience()), options: o, onMessage: k.receive}
	defer c.failWith(ctx)()
	connect := connect5
	if version == version311 {
		connect = connect311
	}
	if c.client, c.limits, err = connect(c.wire, h, c.receive); err != nil {
		c.fail(err)
		return nil, e.explain(err)
	}
	c.roundTrip = time.Since(c.opened)
	if h.RenewAfter > 0 {
		c.renewAt = c.opened.Add(h.RenewAfter)
	}
	return c, nil
}
