package uplink

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

const (
	maxUnchecked    = 4 << 20 // bytes of commands that wait for their check; beyond that, new ones are dropped
	maxStored       = 1024    // topics with a retained command that are remembered
	maxStoredTopic  = 1024    // bytes; no command has a longer one
	checkTimeout    = 10 * time.Second
	uncheckedFor    = 10 * time.Minute // after a check has failed
	arrivalOverhead = 256              // bytes that a waiting command costs beside its topic and payload
)

var errCheckIgnored = errors.New("the broker did not answer")

// A retainedCheck stands between the broker and the profile, and restores the Retained flag where a broker
// hides it. MQTT 3.1.1 delivers a live retained command as an ordinary one, and its clearing as an ordinary
// empty one. So the check subscribes to the command's exact topic for a moment, which makes the broker show
// what it retains there. Commands keep their order, and a goroutine runs only while some wait.
type retainedCheck struct {
	deliver func(Message)
	notices []string
	report  func(problem error)

	mu       sync.Mutex
	waiting  []arrival
	size     int // of those waiting
	working  bool
	look     *look           // the subscription of the moment
	stored   map[string]bool // the topics on which the broker is known to retain a command
	offUntil time.Time
}

type arrival struct {
	Message
	from *session
	at   time.Time
}

func (a arrival) size() int { return len(a.Topic) + len(a.Payload) + arrivalOverhead }

// A look is one brief subscription to an exact topic.
type look struct {
	topic    string
	retained []byte   // what the broker showed, or nil
	previous *Message // the last live message on the topic
}

// receive takes a message from a session's receiving goroutine.
func (c *retainedCheck) receive(s *session, m Message) {
	if slices.Contains(c.notices, m.Topic) || c.sort(arrival{m, s, time.Now()}) {
		c.deliver(m)
	}
}

// sort reports whether a message can be delivered at once. If not, it takes care of it.
func (c *retainedCheck) sort(a arrival) (deliverNow bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if l := c.look; l != nil && l.topic == a.Topic {
		if a.Retained && len(a.Payload) > 0 && l.retained == nil {
			l.retained = a.Payload
			return false
		}
		// While two subscriptions overlap, some brokers send a message once for each.
		a.Repeated = a.Repeated || l.previous != nil && bytes.Equal(l.previous.Payload, a.Payload)
		l.previous = &a.Message
	}
	switch {
	case !c.working && !c.needsLook(a):
		if a.Retained {
			c.remember(a.Topic, len(a.Payload) > 0)
		}
		return true
	case c.size+a.size() > maxUnchecked:
		a.from.options.Log.Warn("too many commands wait for the check that they are not retained; dropped one", "topic", clip(a.Topic))
		return false
	}
	c.waiting, c.size = append(c.waiting, a), c.size+a.size()
	if !c.working {
		c.working = true
		go c.work()
	}
	return false
}

func (c *retainedCheck) needsLook(a arrival) bool {
	return !a.Retained && (a.from.limits.Version == version311 || len(a.Payload) == 0 && c.stored[a.Topic])
}

func (c *retainedCheck) remember(topic string, retained bool) {
	if !retained {
		delete(c.stored, topic)
	} else if len(c.stored) < maxStored && len(topic) <= maxStoredTopic {
		c.stored[topic] = true
	}
}

func (c *retainedCheck) work() {
	for {
		commands, l := c.takeRun()
		if commands == nil {
			return
		}
		seen := l != nil && c.subscribeBriefly(commands[0].from, l.topic)
		for _, a := range c.mark(commands, seen) {
			c.deliver(aged(a.Message, time.Since(a.at)))
		}
	}
}

// takeRun takes the waiting commands that share the first one's topic, and starts a look at it if one is needed.
func (c *retainedCheck) takeRun() ([]arrival, *look) {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := 0
	for ; n < len(c.waiting) && c.waiting[n].Topic == c.waiting[0].Topic; n++ {
		c.size -= c.waiting[n].size()
	}
	if n == 0 {
		c.waiting, c.working = nil, false
		return nil, nil
	}
	run := c.waiting[:n:n]
	c.waiting = c.waiting[n:]
	if slices.ContainsFunc(run, c.needsLook) && time.Now().After(c.offUntil) && run[0].from.err() == nil {
		c.look = &look{topic: run[0].Topic}
	}
	return run, c.look
}

// subscribeBriefly reports whether the broker has had its chance to show what it retains on a topic.
func (c *retainedCheck) subscribeBriefly(s *session, topic string) bool {
	ctx, cancel := context.WithTimeoutCause(context.Background(), checkTimeout, errCheckIgnored)
	defer cancel()
	err := s.call(ctx, func(to chan<- answer) uint16 { return s.subscribe(topic, to) })
	if !codeOf(err).refused() { // also after silence, since the subscription may yet come to be
		err = cmp.Or(err, s.call(ctx, func(to chan<- answer) uint16 { return s.unsubscribe(topic, to) }))
	}
	if err != nil && !errors.Is(err, errClosed) {
		c.offUntil = time.Now().Add(uncheckedFor)
		time.AfterFunc(uncheckedFor, func() { c.report(nil) })
		c.report(fmt.Errorf("cannot check whether a command is retained: %w", subscriptionRefused(clip(topic), err)))
	}
	return err == nil
}

// mark sets the Retained flag of each command in a run that the broker retains, or that cleared one.
func (c *retainedCheck) mark(run []arrival, seen bool) []arrival {
	c.mu.Lock()
	defer c.mu.Unlock()
	var retained []byte
	if c.look != nil {
		retained = c.look.retained
	}
	c.look = nil
	topic := run[0].Topic
	for i := range run {
		a := &run[i]
		if len(a.Payload) > 0 {
			a.Retained = a.Retained || bytes.Equal(a.Payload, retained)
		} else if !seen || retained == nil {
			a.Retained = a.Retained || c.stored[topic]
		}
		if a.Retained {
			c.remember(topic, len(a.Payload) > 0)
		}
	}
	if retained != nil {
		c.remember(topic, true)
	}
	return run
}
