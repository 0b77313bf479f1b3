package uplink

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

const (
	maxUnchecked    = 4 << 20 // bytes of commands that wait for their check; beyond that, new ones are dropped
	arrivalOverhead = 256     // bytes that a waiting command costs beside its topic and payload
	maxStored       = 4096    // topics with a retained command that are remembered
	checkTimeout    = 10 * time.Second
	uncheckedFor    = 10 * time.Minute // after a check has failed
)

var errCheckIgnored = errors.New("the broker did not answer")

// A retainedCheck stands between the broker and the profile, and restores the Retained flag where a broker
// hides it. MQTT 3.1.1 delivers a live retained command as an ordinary one, and its clearing as an ordinary
// empty one. So the check subscribes to the commands again, which makes the broker show what it retains.
// Commands keep their order, and a goroutine runs only while some wait.
//
// It repeats the same filter and does not subscribe to the command's own topic. While two subscriptions
// overlap, NATS delivers commands twice and out of order, and an ACL need not allow a second filter.
type retainedCheck struct {
	deliver func(Message)
	report  func(problem error)

	mu       sync.Mutex
	waiting  []arrival
	size     int // of those waiting
	working  bool
	shown    map[digest]digest // payloads by topic; not nil while the broker is being asked
	stored   map[digest]digest // the same, of the commands that the broker is known to retain
	offUntil time.Time
}

// A digest stands for a topic or a payload, whose size a stranger chooses.
type digest [sha256.Size]byte

type arrival struct {
	Message
	topic digest
	from  *session
	at    time.Time
}

// receive takes a message from a session's receiving goroutine.
func (c *retainedCheck) receive(s *session, m Message) {
	if slices.Contains(s.options.Notices, m.Topic) || c.sort(arrival{m, sha256.Sum256([]byte(m.Topic)), s, time.Now()}) {
		c.deliver(m)
	}
}

// sort reports whether a message can be delivered at once. If not, it takes care of it.
func (c *retainedCheck) sort(a arrival) (deliverNow bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	size := len(a.Topic) + len(a.Payload) + arrivalOverhead
	switch {
	case c.shown != nil && a.Retained && len(a.Payload) > 0:
		if len(c.shown) < maxStored {
			c.shown[a.topic] = sha256.Sum256(a.Payload)
		}
		return false
	case !c.working && !c.isDoubtful(a):
		c.remember(a)
		return true
	case c.size+size > maxUnchecked:
		a.from.options.Log.Warn("too many commands wait for the check that they are not retained; dropped one", "topic", clip(a.Topic))
		return false
	}
	c.waiting, c.size = append(c.waiting, a), c.size+size
	if !c.working {
		c.working = true
		go c.work()
	}
	return false
}

// isDoubtful allows for an MQTT 5 broker that ignores Retain As Published.
func (c *retainedCheck) isDoubtful(a arrival) bool {
	_, stored := c.stored[a.topic]
	return !a.Retained && (a.from.limits.Version == version311 || len(a.Payload) == 0 && stored)
}

func (c *retainedCheck) remember(a arrival) {
	switch {
	case !a.Retained:
	case len(a.Payload) == 0:
		delete(c.stored, a.topic)
	case len(c.stored) < maxStored:
		c.stored[a.topic] = sha256.Sum256(a.Payload)
	}
}

func (c *retainedCheck) work() {
	for {
		commands, ask := c.takeWaiting()
		if commands == nil {
			return
		}
		if ask {
			c.ask(commands[len(commands)-1].from)
		}
		c.mark(commands)
		for _, a := range commands {
			c.deliver(aged(a.Message, time.Since(a.at)))
		}
	}
}

// takeWaiting returns the commands that one check will serve, and whether to ask the broker for it.
func (c *retainedCheck) takeWaiting() (commands []arrival, ask bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	commands, c.waiting, c.size = c.waiting, nil, 0
	c.working = commands != nil
	if slices.ContainsFunc(commands, c.isDoubtful) && time.Now().After(c.offUntil) && commands[len(commands)-1].from.err() == nil {
		c.shown = map[digest]digest{}
	}
	return commands, c.shown != nil
}

// ask subscribes again, and then pings until the broker has no more to show. Retained messages follow
// the SUBACK, and a ping overtakes those that wait for the acknowledgement of earlier ones.
func (c *retainedCheck) ask(s *session) {
	ctx, cancel := context.WithTimeoutCause(context.Background(), checkTimeout, errCheckIgnored)
	defer cancel()
	var err error
	for _, filter := range s.options.Commands {
		err = cmp.Or(err, s.call(ctx, func(to chan<- answer) uint16 { return s.subscribe(filter, to) }))
	}
	for seen := -1; err == nil && seen < c.countShown(); {
		seen = c.countShown()
		err = s.call(ctx, s.ping)
	}
	if err != nil && !errors.Is(err, errClosed) {
		c.offUntil = time.Now().Add(uncheckedFor)
		c.report(fmt.Errorf("for now, commands are not checked for being retained, because subscribing to them again failed: %w", err))
		time.AfterFunc(uncheckedFor, func() { c.report(nil) })
	}
}

func (c *retainedCheck) countShown() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.shown)
}

// mark sets the Retained flag of each command that the broker retains, or that has cleared one.
func (c *retainedCheck) mark(commands []arrival) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i := range commands {
		a := &commands[i]
		if len(a.Payload) > 0 {
			a.Retained = a.Retained || c.shown[a.topic] == sha256.Sum256(a.Payload)
		} else if before, stored := c.stored[a.topic]; stored {
			a.Retained = a.Retained || c.shown[a.topic] != before
		}
		c.remember(*a)
	}
	for topic, payload := range c.shown {
		if len(c.stored) < maxStored {
			c.stored[topic] = payload
		}
	}
	c.shown = nil
}
