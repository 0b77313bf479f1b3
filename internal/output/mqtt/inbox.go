package mqtt

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxWaiting      = 4 << 20 // bytes of messages that wait; beyond that, new ones are dropped
	arrivalOverhead = 256     // bytes that a waiting message costs beside its topic and payload
	maxStored       = 4096    // topics with a retained command that are remembered

	checkTimeout  = 10 * time.Second // on one connection
	checkPatience = 30 * time.Second // on all; a command that is still unchecked then has expired
)

var errCheckIgnored = errors.New("the broker did not answer the check for retained commands")

// An inbox hands the broker's messages to the profile, in order, from a goroutine of its own.
//
// It also restores the Retained flag where a broker hides it. MQTT 3.1.1 delivers a live retained command as an
// ordinary one, and its clearing as an ordinary empty one. So the inbox subscribes to the commands again, which makes
// the broker show what it retains. If the connection ends first, the next one's subscription shows the same.
//
// It repeats the same filter and does not subscribe to the command's own topic. While two subscriptions
// overlap, NATS delivers commands twice and out of order, and an ACL need not allow a second filter.
type inbox struct {
	options   Options
	unchecked atomic.Pointer[string] // why commands are not checked, if they are not
	changed   chan struct{}
	stored    map[digest]digest // payloads of the commands that the broker is known to retain, by topic

	mu        sync.Mutex // also guards each connection's shown
	waiting   []arrival
	size      int // of those waiting
	overflow  bool
	listening *connection // the latest that has subscribed to the commands
	asking    *connection // whose retained messages are only an answer
}

// A digest stands for a topic or a payload, whose size a stranger chooses.
type digest [sha256.Size]byte

type arrival struct {
	Message
	topic digest
	from  *connection
	at    time.Time
}

// receive is called by a client, and never blocks.
func (in *inbox) receive(c *connection, m Message) {
	a := arrival{m, sha256.Sum256([]byte(m.Topic)), c, time.Now()}
	in.mu.Lock()
	defer in.mu.Unlock()
	if a.Retained && len(a.Payload) > 0 && in.isCommand(a) {
		if c.shown == nil {
			c.shown = map[digest]digest{}
		}
		if note(c.shown, a.topic, sha256.Sum256(a.Payload)); in.asking == c {
			return
		}
	}
	size := len(a.Topic) + len(a.Payload) + arrivalOverhead
	if in.size+size <= maxWaiting {
		in.waiting, in.size = append(in.waiting, a), in.size+size
		signal(in.changed)
	} else if !in.overflow {
		in.overflow = true
		in.options.Log.Warn("too many commands have come at once; dropping the newest", "topic", clip(a.Topic))
	}
}

func note(retained map[digest]digest, topic, payload digest) {
	if _, known := retained[topic]; known || len(retained) < maxStored {
		retained[topic] = payload
	}
}

func (in *inbox) listen(c *connection) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.listening = c
	signal(in.changed)
}

func (in *inbox) run(ctx context.Context) {
	for ctx.Err() == nil {
		in.mu.Lock()
		arrivals := in.waiting
		in.waiting, in.size, in.overflow = nil, 0, false
		in.mu.Unlock()
		if arrivals != nil {
			in.handOn(ctx, arrivals)
			continue
		}
		select {
		case <-in.changed:
		case <-ctx.Done():
		}
	}
}

func (in *inbox) handOn(ctx context.Context, arrivals []arrival) {
	var shown map[digest]digest
	asked, checked := false, false
	for _, a := range arrivals {
		doubtful := in.isDoubtful(a)
		if doubtful && !asked {
			asked = true
			shown, checked = in.check(ctx, a.at.Add(checkPatience), arrivals[len(arrivals)-1].from)
		}
		before, stored := in.stored[a.topic]
		switch {
		case !doubtful:
		case !checked:
			a.Expiry = 1
		case len(a.Payload) > 0:
			a.Retained = shown[a.topic] == sha256.Sum256(a.Payload)
		default:
			a.Retained = stored && shown[a.topic] != before
		}
		if a.Retained && len(a.Payload) == 0 {
			delete(in.stored, a.topic)
		} else if a.Retained && in.isCommand(a) {
			note(in.stored, a.topic, sha256.Sum256(a.Payload))
		}
		in.options.OnMessage(aged(a.Message, time.Since(a.at)))
	}
	for topic, payload := range shown {
		note(in.stored, topic, payload)
	}
}

func (in *inbox) isCommand(a arrival) bool {
	return in.options.CheckRetained && !slices.Contains(in.options.Notices, a.Topic)
}

// isDoubtful allows for an MQTT 5 broker that ignores Retain As Published.
func (in *inbox) isDoubtful(a arrival) bool {
	_, stored := in.stored[a.topic]
	return in.isCommand(a) && !a.Retained && (a.from.limits.Version == version311 || len(a.Payload) == 0 && stored)
}

// check returns what the broker retains, on whichever connection can tell before the deadline.
// The latest command came on the given one.
func (in *inbox) check(ctx context.Context, deadline time.Time, latest *connection) (shown map[digest]digest, ok bool) {
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	for ctx.Err() == nil {
		in.mu.Lock()
		c := in.listening
		in.mu.Unlock()
		if c == nil || c.err() != nil {
			select {
			case <-in.changed:
			case <-ctx.Done():
			}
			continue
		}
		shown, err := in.ask(ctx, c, c == latest)
		if isAnswer(err) {
			problem := "commands are not checked for being retained, because the broker refuses a second subscription: " + err.Error()
			if in.unchecked.Swap(&problem) == nil {
				in.options.Log.Warn(problem)
			}
			return nil, true
		} else if err == nil {
			in.unchecked.Store(nil)
			return shown, true
		}
	}
	return nil, false
}

// ask pings until the broker has no more to show. Retained messages follow the SUBACK,
// and a ping overtakes those that wait for the acknowledgement of earlier ones.
func (in *inbox) ask(ctx context.Context, c *connection, subscribeAgain bool) (shown map[digest]digest, err error) {
	defer time.AfterFunc(checkTimeout, func() { c.fail(errCheckIgnored) }).Stop()
	if subscribeAgain {
		in.mu.Lock()
		in.asking, c.shown = c, nil
		in.mu.Unlock()
		for _, filter := range in.options.Commands {
			err = cmp.Or(err, c.subscribe(filter))
		}
	}
	for seen := -1; err == nil && seen < len(shown); {
		if seen = len(shown); c.await(ctx, c.ping) != nil || c.settle(ctx) != nil {
			err = errCheckIgnored
		}
		in.mu.Lock()
		shown = maps.Clone(c.shown)
		in.mu.Unlock()
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	in.asking = nil
	return shown, err
}
