// Package mqtt carries batches of events, retained states and replies to an MQTT broker, and commands back.
// Every connection starts clean, so the broker never keeps a command for later.
//
// A connection is one of paho's two clients on a wire. A pump publishes on it, and reports what became of each
// message. What outlives a connection belongs to the Output: the controlQueue, the inbox and the refusals.
package mqtt

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/backoff"
	"github.com/rfid-agent/rfid-agent/internal/delivery"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/remote"
)

const (
	// A connection must last this long to reset the backoff. Two clients with one id each stay
	// connected for as long as the other backs off.
	stableAfter = 2 * backoff.Longest
	flapping    = 3               // short connections in a row that count as one lasting failure
	idleAfter   = 3 * time.Second // of silence before a hang-up, which points to an idle limit

	drainTime = 1400 * time.Millisecond // for what is left to send at a stop
	stopTime  = 1800 * time.Millisecond // for that, the will and the goodbye
)

// Why a connection may end without that being news.
var (
	errRefusal = errors.New("the connection ended over a message that the broker refuses")
	errRenewal = errors.New("the connection is due to be renewed")
)

// A Message is one MQTT publish.
type Message = output.Message

// An Output keeps one connection to the broker. Its exported methods may be called from any goroutine.
type Output struct {
	options    Options
	log        *slog.Logger
	events     *delivery.Queue
	queue      *controlQueue
	inbox      *inbox
	noCommands atomic.Bool // no reader allows one

	// These belong to the goroutine that calls Run.
	connector  connector
	refusals   *refusals
	blamed     bool                 // a message ended the last connection
	retainedAt map[string]time.Time // by topic, for Session.RetainInterval

	mu        sync.Mutex
	status    Status
	dropped   string // why a reply was last dropped
	droppedAt time.Time
	down      string // why there is no connection
}

// New returns an output for the events. It connects in Run.
func New(o Options, events *delivery.Queue) *Output {
	o = o.withDefaults()
	o.Log = o.Log.With("broker", remote.Redact(o.URL))
	in := &inbox{options: o, changed: make(chan struct{}, 1), stored: map[digest]digest{}}
	return &Output{
		options: o, log: o.Log, events: events, queue: &controlQueue{ready: make(chan struct{}, 1)}, inbox: in,
		connector: connector{options: o, receive: in.receive}, retainedAt: map[string]time.Time{},
		refusals: &refusals{log: o.Log, troubles: map[subject]trouble{}},
	}
}

// Run connects and reconnects until ctx ends. Then, in under two seconds, it sends what it
// can, publishes the will and disconnects.
func (o *Output) Run(ctx context.Context) {
	var receiving sync.WaitGroup
	defer receiving.Wait()
	grace, cancel := delivery.Grace(ctx, stopTime)
	defer cancel()
	receiving.Go(func() { o.inbox.run(grace) })
	defer o.events.Pause()

	var (
		retry    backoff.Backoff
		failures int   // attempts in a row that gave no connection
		hangUps  int   // short connections in a row that the other side ended
		lasting  error // what those come to
		routine  bool  // the next connection is no news
	)
	for {
		c, err := o.connect(grace, failures)
		if err != nil {
			failures++
			o.events.Pause()
		} else if failures, err = 0, o.serve(ctx, grace, c, routine); time.Since(c.opened) >= stableAfter {
			retry.Reset()
			hangUps = 0
		}
		if ctx.Err() != nil {
			return
		}
		switch {
		case errors.Is(err, takenOver):
			hangUps, lasting = hangUps+1, err
		case errors.Is(err, errHungUp):
			if hangUps++; hangUps <= flapping {
				lasting = explainFlapping(o.options.ClientID, c.silentFor() >= idleAfter)
			}
			if hangUps >= flapping {
				err = lasting
			}
		case errors.Is(err, errRefusal), errors.Is(err, errRenewal): // a refused message backs off, so the link need not
			retry.Reset()
			hangUps, err = 0, nil
		default:
			hangUps = 0
		}
		o.setDown(err)
		routine = err == nil || hangUps >= flapping
		select {
		case <-time.After(retry.Next()):
		case <-ctx.Done():
			return
		}
	}
}

// connect goes without the will once the broker has failed with it and succeeded without it several times in a row.
// It starts to compare only after every third failure, since most have other causes.
func (o *Output) connect(ctx context.Context, failures int) (*connection, error) {
	will, s := o.options.Will, subject{kind: kindWill}
	c, err := o.connector.connect(ctx, will)
	if err == nil {
		o.refusals.accept(s, will.Topic)
		return c, nil
	}
	if will.Topic == "" || o.refusals.troubles[s].drops == 0 && failures%3 != 2 {
		return nil, err
	}
	c, plainErr := o.connector.connect(ctx, Message{})
	if plainErr != nil {
		o.refusals.forget(s)
		return nil, err
	}
	if o.refusals.setDrops(s, o.refusals.troubles[s].drops+1); o.refusals.troubles[s].drops < refusedAfter {
		c.close()
		return nil, err
	}
	now := time.Now()
	if retryAt := now.Add(o.refusals.refuse(s, will.Topic, err, now)); c.renewAt.IsZero() || retryAt.Before(c.renewAt) {
		c.renewAt = retryAt
	}
	return c, nil
}

// serve uses a connection until it ends, and returns why it did.
func (o *Output) serve(ctx, grace context.Context, c *connection, routine bool) error {
	defer c.failWith(grace)()
	defer o.setConnection("")
	announce := func() {
		o.log.Info("connected to the broker", "version", c.limits.Version, "client_id", o.options.ClientID)
		if c.limits.MaxQoS < o.options.QoS {
			o.log.Warn("the broker takes only QoS 0, so events can be lost when the link drops")
		}
		o.setDown(nil)
	}
	if routine { // it is news only if it lasts
		defer time.AfterFunc(stableAfter, announce).Stop()
	}
	p := newPump(o, c)
	p.run(ctx, sync.OnceFunc(func() {
		o.setConnection(c.limits.Version)
		if !routine {
			announce()
		}
	}))
	return p.finish()
}
