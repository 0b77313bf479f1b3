package uplink

import (
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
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
	offer    atomic.Pointer[Message]
	keys     []string
	states   map[string]keyed
	stale    []string // topics whose state the broker lacks, oldest first
	replies  []reply
	overflow bool
	shunned  map[string]time.Time // until when; topics on which the broker hangs up
}

func newOutbox(log *slog.Logger) *outbox {
	return &outbox{log: log, ready: make(chan struct{}, 1), states: map[string]keyed{}, shunned: map[string]time.Time{}}
}

type keyed struct {
	Message
	last bool
}

func (o *outbox) setState(key string, s keyed) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if _, known := o.states[key]; !known {
		o.keys = append(o.keys, key)
	}
	o.states[key] = s
	if !slices.Contains(o.stale, key) {
		o.stale = append(o.stale, key)
	}
	signal(o.ready)
}

func (o *outbox) restateAll() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.stale = slices.Clone(o.keys)
	o.offer.Store(nil)
}

func (o *outbox) state(key string) Message {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.states[key].Message
}

func (o *outbox) nextState() (string, Message, bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, key := range o.keys {
		if i := slices.Index(o.stale, key); i >= 0 {
			o.stale = slices.Delete(o.stale, i, i+1)
			return key, o.states[key].Message, true
		}
	}
	return "", Message{}, false
}

// stated forgets a key once the broker has its last message.
func (o *outbox) stated(key string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.states[key].last && !slices.Contains(o.stale, key) {
		delete(o.states, key)
		o.keys = slices.DeleteFunc(o.keys, func(k string) bool { return k == key })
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
