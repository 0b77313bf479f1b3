package uplink

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"
)

const connectTimeout = 20 * time.Second

// connect opens a session in the version that the options ask for. Its start must be called.
func connect(ctx context.Context, o Options) (*session, error) {
	if o.Version != versionAuto {
		return open(ctx, o, o.Version)
	}
	s, err := open(ctx, o, version5)
	if errors.Is(err, errNoAnswer) {
		// Old brokers hang up on MQTT 5, but so does one that is just starting.
		// Believe it only of a broker that is known to be up.
		if s, err = open(ctx, o, version311); err != nil {
			return nil, err
		}
		s.close()
		s, err = open(ctx, o, version5)
	}
	if errors.Is(err, errNoAnswer) || errors.Is(err, unsupportedVersion) {
		return open(ctx, o, version311)
	}
	return s, err
}

// open connects in one version. A broker without retain or QoS 1 refuses a will that uses them,
// and gets a plainer one.
func open(ctx context.Context, o Options, version string) (*session, error) {
	h := hello{keepAlive: uint16(o.KeepAlive / time.Second)}
	if o.Will.Topic != "" {
		h.will, h.willQoS = o.Will, 1
		h.will.Retained = o.Will.Retained && o.Retain
	}
	for {
		s, err := handshake(ctx, o, version, h)
		switch {
		case errors.Is(err, retainUnsupported) && h.will.Retained:
			h.will.Retained, o.Retain = false, false
		case errors.Is(err, qosUnsupported) && h.willQoS > 0:
			h.willQoS = 0
		default:
			return s, err
		}
	}
}

func handshake(ctx context.Context, o Options, version string, h hello) (*session, error) {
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
	conn, err := e.dial(ctx)
	if err != nil {
		return nil, e.explain(cmp.Or(context.Cause(ctx), err))
	}
	s := newSession(conn, o, version)
	defer s.failWith(ctx)()
	if err := s.greet(h); err != nil {
		s.fail(err)
		return nil, e.explain(s.err())
	}
	return s, nil
}

// greet sends the CONNECT, and takes the broker's limits from its answer.
func (s *session) greet(h hello) error {
	s.queue(func(w io.Writer) error { return s.codec.connect(w, h) })
	s.flush()
	in, err := s.read()
	switch {
	case errors.Is(err, errMalformed), err == nil && in.kind != connectAnswer && !in.refused():
		return errNotMQTT
	case err != nil:
		return err
	case in.refused():
		return in.verdict
	}
	s.limits, s.roundTrip = in.limits, time.Since(s.opened)
	s.pingEvery = min(s.options.KeepAlive, cmp.Or(in.keepAlive, s.options.KeepAlive))
	if h.RenewAfter > 0 {
		s.renewAt = s.opened.Add(h.RenewAfter)
	}
	return nil
}
