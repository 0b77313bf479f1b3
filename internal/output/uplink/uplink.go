// Package uplink carries the spool's events, retained states and replies to an MQTT broker, and
// commands back. An event leaves the spool only on the broker's acknowledgement. Every connection
// starts clean, so the broker never keeps a command for later.
//
// A session is one connection, and a pump publishes on it. What must outlive a connection belongs to
// the Uplink: the batcher and the controlQueue, which hold what is to be sent, and the refusals and the
// pace, which hold what has been learnt about the broker. docs/delivery.md gives the rules.
package uplink

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/backoff"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/spool"
)

const (
	// A connection must last this long to reset the backoff. Two clients with one id each stay
	// connected for as long as the other backs off.
	stableAfter = 2 * backoff.Longest
	flapping    = 3 // short connections in a row that count as one lasting failure

	drainTime = 1500 * time.Millisecond // for what is left to send at a stop
	stopTime  = 2 * time.Second         // for that, the will and the goodbye
)

// Why a connection may end without that being news.
var (
	errRefusal = errors.New("the connection ended over a message that the broker refuses")
	errRenewal = errors.New("the login is due to be renewed")
)

// A Message is one MQTT publish.
type Message = output.Message

// An Uplink keeps one connection to the broker. Its exported methods may be called from any goroutine.
type Uplink struct {
	options  Options
	controls *controlQueue
	retained *retainedCheck
	condition

	// These belong to the goroutine that calls Run.
	batcher    *batcher
	compressor compressor
	pace       *pace
	lag        lagMeter
	refusals   *refusals
	holds      map[*stream]*hold
	retainedAt map[string]time.Time // by topic, for Session.RetainInterval

	setAsideLoggedAt time.Time
}

// New returns an uplink that is the spool's only reader. It connects in Run.
func New(o Options, s *spool.Spool) *Uplink {
	o = o.withDefaults()
	o.Log = o.Log.With("broker", Redact(o.URL))
	u := &Uplink{
		options: o, controls: newControlQueue(o.Log), condition: condition{log: o.Log},
		batcher: newBatcher(s, o), pace: newPace(o), holds: map[*stream]*hold{}, retainedAt: map[string]time.Time{},
	}
	u.refusals = &refusals{log: o.Log, onChange: u.setRefused, standings: map[subject]*standing{}, interruptedBy: map[kind]time.Time{}}
	u.retained = &retainedCheck{deliver: o.OnMessage, report: u.setUnchecked, stored: map[digest]digest{}}
	return u
}

// SetState implements output.Publisher.
func (u *Uplink) SetState(key string, m Message) { u.controls.setState(key, m, false) }

// EndState implements output.Publisher.
func (u *Uplink) EndState(key string, m Message) { u.controls.setState(key, m, true) }

// Send implements output.Publisher.
func (u *Uplink) Send(m Message) { u.controls.addReply(m) }

// Offer publishes a message that is worth having only while it is fresh. It replaces one that is still
// waiting, and is dropped while there is no connection. It never blocks, and keeps the message's bytes.
func (u *Uplink) Offer(m Message) { u.controls.offer(m) }

// Run connects and reconnects until ctx ends. Then, for at most two seconds, it sends what it
// can, publishes the will and disconnects.
func (u *Uplink) Run(ctx context.Context) {
	grace, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(stopTime, cancel) })()

	var (
		retry    backoff.Backoff
		failures int  // attempts in a row that gave no connection
		hangUps  int  // short connections in a row that the broker ended
		routine  bool // the next connection is no news
	)
	for {
		s, err := u.connect(grace, failures)
		if err != nil {
			failures++
			u.forgetLag() // an outage is another matter
		} else {
			failures = 0
			if err = u.serve(ctx, grace, s, routine); time.Since(s.opened) >= stableAfter {
				retry.Reset()
				hangUps = 0
			}
		}
		if ctx.Err() != nil {
			return
		}
		switch {
		case errors.Is(err, takenOver):
			hangUps++
		case errors.Is(err, errHungUp):
			if hangUps++; hangUps >= flapping {
				err = explainFlapping(u.options.ClientID)
			}
		case errors.Is(err, errRefusal), errors.Is(err, errRenewal): // a refused message backs off, so the link need not
			retry.Reset()
			hangUps, err = 0, nil
		default:
			hangUps = 0
		}
		u.setDown(err)
		routine = err == nil || hangUps >= flapping
		select {
		case <-time.After(retry.Next()):
		case <-ctx.Done():
			return
		}
	}
}

// connect opens a session, without the will if that is what the broker objects to. It looks into that
// only after every third failure, since most have other causes.
func (u *Uplink) connect(ctx context.Context, failures int) (*session, error) {
	will, withoutWill := subject{kind: kindWill}, u.options
	withoutWill.Will = Message{}
	refused := u.refusals.of(will).failures > 0
	if refused && time.Now().Before(u.refusals.due(will)) {
		return connect(ctx, withoutWill)
	}
	s, err := connect(ctx, u.options)
	if err != nil && u.options.Will.Topic != "" && (refused || failures%3 == 2) {
		plain, plainErr := connect(ctx, withoutWill)
		if plainErr != nil {
			return nil, err
		}
		plain.close()
		if s, err = connect(ctx, u.options); err != nil { // so it is not that the broker has only just come up
			u.refusals.refuse(will, u.options.Will.Topic, err, time.Now())
			return connect(ctx, withoutWill)
		}
	}
	if err == nil {
		u.refusals.accept(will, u.options.Will.Topic)
	}
	return s, err
}

// serve uses a session until it ends, and returns why it did.
func (u *Uplink) serve(ctx, grace context.Context, s *session, routine bool) error {
	defer s.failWith(grace)()
	defer u.setDisconnected()
	if u.options.CheckRetained {
		s.start(func(m Message) { u.retained.receive(s, m) })
	} else {
		s.start(u.options.OnMessage)
	}

	announce := func() {
		u.log.Info("connected to the broker", "version", s.limits.Version, "client_id", u.options.ClientID)
		if s.limits.MaxQoS < u.options.QoS {
			u.log.Warn("the broker takes only QoS 0, so events can be lost when the link drops")
		}
		u.setDown(nil)
	}
	if routine { // it is news only if it lasts
		defer time.AfterFunc(stableAfter, announce).Stop()
	}
	p := newPump(u, s, sync.OnceFunc(func() {
		u.setConnected(s.limits.Version)
		if !routine {
			announce()
		}
	}))
	p.run(ctx)
	return p.abandon()
}
