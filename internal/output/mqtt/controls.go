package mqtt

import (
	"math/bits"
	"slices"
	"sync"
)

// Beyond these limits on the waiting replies, the largest is dropped, and of equal ones the oldest.
const maxReplies, maxReplyBytes = 1024, 16 << 20

// A state is one version of what a profile says under a key.
type state struct {
	Message
	key  string
	last bool // the key is forgotten once the broker has this
	sent bool
}

// A controlQueue holds all that is published and is not an event: states, replies and the latest offer.
type controlQueue struct {
	ready chan struct{}

	mu       sync.Mutex
	states   []*state // in the order in which their keys were first set
	allSent  bool
	replies  []*flight // and the offer
	overflow bool
}

func (q *controlQueue) change(f func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	f()
	signal(q.ready)
}

// SetState implements output.Publisher.
func (o *Output) SetState(key string, m Message) { o.queue.setState(&state{Message: m, key: key}) }

// EndState implements output.Publisher.
func (o *Output) EndState(key string, m Message) {
	o.queue.setState(&state{Message: m, key: key, last: true})
}

func (q *controlQueue) setState(s *state) {
	q.change(func() {
		q.allSent = false
		if i := slices.IndexFunc(q.states, func(old *state) bool { return old.key == s.key }); i >= 0 {
			q.states[i] = s
		} else {
			q.states = append(q.states, s)
		}
	})
}

// Send implements output.Publisher. A reply that is too large for the broker does not hold up much smaller ones.
func (o *Output) Send(m Message) {
	q := o.queue
	q.change(func() {
		q.overflow = q.overflow && len(q.replies) > 0
		q.replies = append(q.replies, &flight{subject: subject{kindReply, m.Topic, bits.Len(uint(len(m.Payload) >> 12))}, Message: m})
		bytes, largest := 0, 0
		for i, r := range q.replies {
			if bytes += len(r.Payload); len(r.Payload) > len(q.replies[largest].Payload) {
				largest = i
			}
		}
		if len(q.replies) > maxReplies || bytes > maxReplyBytes {
			if !q.overflow {
				o.log.Warn("too many replies wait for the broker; dropping the largest")
			}
			q.replies, q.overflow = slices.Delete(q.replies, largest, largest+1), true
		}
	})
}

// Offer publishes a message that is worth having only while it is fresh. It replaces one that is still
// waiting, and is dropped while there is no connection. It never blocks, and keeps the message's bytes.
func (o *Output) Offer(m Message) {
	q := o.queue
	q.change(func() {
		q.replies = append(slices.DeleteFunc(q.replies, isOffer), &flight{subject: subject{kind: kindOffer, name: m.Topic}, Message: m})
	})
}

func isOffer(f *flight) bool { return f.kind == kindOffer }

// startOver is for a new connection, which needs every state and no offer from before it.
func (q *controlQueue) startOver() {
	q.change(func() {
		q.allSent, q.replies = false, slices.DeleteFunc(q.replies, isOffer)
		for _, s := range q.states {
			s.sent = false
		}
	})
}

// take returns the first unsent state that may go, or else the first such reply, or nil.
func (q *controlQueue) take(mayGo func(subject, *Message) bool) *flight {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.allSent {
		q.allSent = true
		for _, s := range q.states {
			q.allSent = q.allSent && s.sent
			if of := (subject{kind: kindState, name: s.key}); !s.sent && mayGo(of, &s.Message) {
				s.sent = true
				return &flight{subject: of, Message: s.Message, state: s}
			}
		}
	}
	for i, f := range q.replies {
		if mayGo(f.subject, &f.Message) {
			q.replies = slices.Delete(q.replies, i, i+1)
			return &flight{subject: f.subject, Message: f.Message}
		}
	}
	return nil
}

// putBack takes back a state or a reply that the broker did not take.
func (q *controlQueue) putBack(f *flight) {
	q.change(func() {
		if f.state != nil {
			f.state.sent, q.allSent = false, false
		} else if f.kind == kindReply {
			q.replies = slices.Insert(q.replies, 0, f)
		}
	})
}

// finish forgets a state that needs no more sending, if it is its key's last.
func (q *controlQueue) finish(s *state) {
	if s.last {
		q.change(func() { q.states = slices.DeleteFunc(q.states, func(other *state) bool { return other == s }) })
	}
}

// signal wakes whoever waits on a channel of capacity 1, and never blocks.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
