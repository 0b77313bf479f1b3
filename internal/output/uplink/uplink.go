// Package uplink carries the spool's events, retained states and replies to an MQTT broker, and
// commands back. An event leaves the spool only on the broker's acknowledgement. Every connection
// starts clean, so the broker never keeps a command for later.
package uplink

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/backoff"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/spool"
)

const (
	// A connection must last this long to reset the backoff. Two clients with one id each stay
	// connected for as long as the other backs off.
	stableAfter = 2 * backoff.Max
	flapping    = 3 // short connections in a row that count as one lasting failure

	drainTime = 1500 * time.Millisecond // for what is left to send at a stop
	stopTime  = 2 * time.Second         // for that, the will and the goodbye
)

// A Message is one MQTT publish.
type Message = output.Message

// Status is the uplink's condition.
type Status struct {
	Connected  bool
	Reconnects int64
	Version    string   // of the latest connection: "5" or "3.1.1"
	Problem    string   // why it is down, holds events or gets no commands; else ""
	Refused    []string // a sentence for each thing that the broker does not take, though events can go out
	Lag        string   // why the link does not keep up with the readers; else ""
}

// An Uplink keeps one connection to the broker. Its methods may be called from any goroutine.
type Uplink struct {
	options Options
	log     *slog.Logger
	outbox  *outbox
	batcher *batcher
	pace    pace
	refusals
	expectsCommands atomic.Bool

	mu     sync.Mutex
	status Status
	// The problems last logged: of the connection, of subscriptions and of events.
	down, deaf, held, rejected string
}

// New returns an uplink that is the spool's only reader. It connects in Run.
func New(o Options, s *spool.Spool) *Uplink {
	o = o.withDefaults()
	o.Log = o.Log.With("broker", Redact(o.URL))
	return &Uplink{
		options: o, log: o.Log, outbox: newOutbox(o.Log), batcher: newBatcher(s, o.Batch, o.BatchWait, o.Route), pace: newPace(o.MaxRate),
		refusals: refusals{refusedStates: map[string]bool{}, doubted: map[string]int{}},
	}
}

// SetState implements output.Publisher.
func (u *Uplink) SetState(key string, m Message) { u.outbox.setState(key, keyed{Message: m}) }

// EndState implements output.Publisher.
func (u *Uplink) EndState(key string, m Message) {
	u.outbox.setState(key, keyed{Message: m, last: true})
}

// Offer publishes a message that is worth having only while it is fresh. It replaces one that is still
// waiting, and is dropped while there is no connection. It never blocks, and keeps the message's bytes.
func (u *Uplink) Offer(m Message) {
	u.outbox.offer.Store(&m)
	signal(u.outbox.ready)
}

// ExpectCommands says whether any reader allows a command.
func (u *Uplink) ExpectCommands(expected bool) { u.expectsCommands.Store(expected) }

// Send publishes a reply ahead of any backlog. It never blocks, and keeps the message's bytes.
func (u *Uplink) Send(m Message) { u.outbox.send(m) }

// Status returns the condition now.
func (u *Uplink) Status() Status {
	u.mu.Lock()
	defer u.mu.Unlock()
	status := u.status
	if status.Connected {
		status.Problem = cmp.Or(u.held, u.deaf)
	} else {
		status.Problem = cmp.Or(u.down, "not connected")
	}
	return status
}

// Run connects and reconnects until ctx ends. Then, for at most two seconds, it sends what it
// can, publishes the will and disconnects.
func (u *Uplink) Run(ctx context.Context) {
	grace, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(stopTime, cancel) })()

	var (
		retry   backoff.Backoff
		hangUps int // short connections in a row that the broker ended
		err     error
	)
	for {
		repeating := hangUps >= flapping || errors.Is(err, errHungUpOnRefusal)
		var l *link
		if l, err = connect(grace, u.options); err == nil {
			began := time.Now()
			if err = u.serve(ctx, grace, l, repeating); time.Since(began) >= stableAfter {
				retry, hangUps = backoff.Backoff{}, 0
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
				err = explainFlapping(u.options.ClientID, l.version)
			}
		case errors.Is(err, errHungUpOnRefusal): // the refused message backs off, so the link need not
			retry, hangUps = backoff.Backoff{}, 0
		default:
			hangUps = 0
		}
		u.report(&u.down, err, "")
		select {
		case <-time.After(retry.Next()):
		case <-ctx.Done():
			return
		}
	}
}

// serve uses a link until it ends, and returns why it did.
func (u *Uplink) serve(ctx, grace context.Context, l *link, repeating bool) error {
	defer l.failWith(grace)()
	refusal := l.subscribeAll(slices.Concat(u.options.Commands, u.options.Notices))
	if l.wire.err() != nil {
		return explainLoss(l.wire.err())
	}
	u.report(&u.deaf, refusal, "subscribed")

	u.setConnected(l.version)
	defer u.setConnected("")
	announce := func() {
		u.log.Info("connected to the broker", "version", l.version, "client_id", u.options.ClientID)
		u.report(&u.down, nil, "")
	}
	if repeating { // not news until it lasts
		defer time.AfterFunc(stableAfter, announce).Stop()
	} else {
		announce()
	}
	if l.maxQoS < u.options.QoS {
		u.log.Warn("the broker takes only QoS 0, so events can be lost when the link drops")
	}

	u.outbox.restateAll()
	u.batcher.room = func(topic string) int { return l.room(Message{Topic: topic}) }
	p := pump{Uplink: u, link: l, accepted: map[string]bool{}}
	p.run(ctx)
	return p.abandon()
}

// setConnected takes the version of a new connection, or "" when it ends.
func (u *Uplink) setConnected(version string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.status.Connected = version != ""; u.status.Connected {
		if u.status.Version != "" {
			u.status.Reconnects++
		}
		u.status.Version = version
	}
}

// report sets one of the problems, and logs it when it starts, changes or ends.
func (u *Uplink) report(problem *string, err error, ended string) {
	text := ""
	if err != nil {
		text = err.Error()
	}
	u.mu.Lock()
	changed := *problem != text
	*problem = text
	u.mu.Unlock()
	switch {
	case changed && err != nil:
		u.log.Warn(text)
	case changed && ended != "":
		u.log.Info(ended)
	}
}
