package uplink

import (
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	maxReplies = 1024 // waiting; beyond that the oldest is dropped
	replyTries = 3    // connections that may end with one reply unacknowledged
	shunFor    = time.Minute
)

type reply struct {
	Message
	tries int
}

// An outbox holds what goes ahead of the spool: retained states and replies.
type outbox struct {
	log   *slog.Logger
	ready chan struct{}

	mu       sync.Mutex
	states   map[string][]byte // by topic; nil while it waits to be cleared
	stale    []string          // topics whose state the broker lacks, oldest first
	replies  []reply
	overflow bool
	shunned  map[string]time.Time // until when; topics on which the broker hangs up
}

func newOutbox(log *slog.Logger) *outbox {
	return &outbox{log: log, ready: make(chan struct{}, 1), states: map[string][]byte{}, shunned: map[string]time.Time{}}
}

func (o *outbox) retain(topic string, payload []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.states[topic] = payload
	if !slices.Contains(o.stale, topic) {
		o.stale = append(o.stale, topic)
	}
	signal(o.ready)
}

func (o *outbox) restateAll() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.stale = slices.Sorted(maps.Keys(o.states))
}

func (o *outbox) state(topic string) Message {
	o.mu.Lock()
	defer o.mu.Unlock()
	return Message{Topic: topic, Payload: o.states[topic], Retained: true}
}

func (o *outbox) nextState() (Message, bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.stale) > 0 {
		topic := o.stale[0]
		o.stale = o.stale[1:]
		if payload, ok := o.states[topic]; ok {
			return Message{Topic: topic, Payload: payload, Retained: true}, true
		}
	}
	return Message{}, false
}

// stated forgets a topic once it is cleared, unless it has been set again.
func (o *outbox) stated(m Message) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if m.Payload == nil && o.states[m.Topic] == nil {
		delete(o.states, m.Topic)
	}
}

func (o *outbox) send(m Message) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.replies) >= maxReplies {
		if !o.overflow {
			o.log.Warn("too many replies wait for the broker; dropping the oldest", "limit", maxReplies)
		}
		o.replies, o.overflow = slices.Delete(o.replies, 0, 1), true
	}
	o.replies = append(o.replies, reply{Message: m})
	signal(o.ready)
}

func (o *outbox) nextReply() (reply, bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.replies) > 0 {
		r := o.replies[0]
		o.replies = slices.Delete(o.replies, 0, 1)
		if time.Now().After(o.shunned[r.Topic]) {
			return r, true
		}
	}
	if o.overflow {
		o.log.Info("replies are no longer dropped")
		o.overflow = false
	}
	return reply{}, false
}

// resend takes back the replies that were in flight when a connection ended.
func (o *outbox) resend(replies []reply) {
	for i := range replies {
		if replies[i].tries++; replies[i].tries >= replyTries {
			o.shun(replies[i].Topic)
		}
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.replies = append(replies, o.replies...)
}

// shun drops replies to a topic for a while. A stranger chooses the topic, and may have found one
// that makes the broker hang up.
func (o *outbox) shun(topic string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	now := time.Now()
	maps.DeleteFunc(o.shunned, func(_ string, until time.Time) bool { return now.After(until) })
	o.shunned[topic] = now.Add(shunFor)
	o.log.Warn("the connection ends when a reply is sent to this topic; dropping replies to it", "topic", clip(topic), "for", shunFor)
}
