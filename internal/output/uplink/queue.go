package uplink

import (
	"cmp"
	"log/slog"
	"maps"
	"slices"
	"sync"
)

const maxReplies = 1024 // waiting; beyond that the oldest is dropped

// A state is one version of what a profile says under a key. It never changes.
type state struct {
	Message
	key  string
	rank int  // the order in which keys were first set
	last bool // the key is forgotten once the broker has this
}

func byRank(a, b *state) int { return cmp.Compare(a.rank, b.rank) }

// A controlQueue holds all that is published and is not an event: states, replies and the latest offer.
type controlQueue struct {
	log   *slog.Logger
	ready chan struct{}

	mu       sync.Mutex
	states   map[string]*state
	ranks    int
	unsent   []*state // by rank
	replies  []Message
	overflow bool
	offered  *Message
}

func newControlQueue(log *slog.Logger) *controlQueue {
	return &controlQueue{log: log, ready: make(chan struct{}, 1), states: map[string]*state{}}
}

func (q *controlQueue) setState(key string, m Message, last bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	s := &state{Message: m, key: key, last: last}
	if before := q.states[key]; before != nil {
		s.rank = before.rank
	} else {
		q.ranks++
		s.rank = q.ranks
	}
	q.states[key] = s
	q.markUnsent(s)
	signal(q.ready)
}

func (q *controlQueue) markUnsent(s *state) {
	if i, found := slices.BinarySearchFunc(q.unsent, s, byRank); found {
		q.unsent[i] = s
	} else {
		q.unsent = slices.Insert(q.unsent, i, s)
	}
}

// startOver is for a new connection, which needs every state and no offer from before it.
func (q *controlQueue) startOver() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.unsent, q.offered = slices.SortedFunc(maps.Values(q.states), byRank), nil
}

// takeState returns the first unsent state that may go, or nil.
func (q *controlQueue) takeState(mayGo func(*state) bool) *state {
	q.mu.Lock()
	defer q.mu.Unlock()
	i := slices.IndexFunc(q.unsent, mayGo)
	if i < 0 {
		return nil
	}
	s := q.unsent[i]
	q.unsent = slices.Delete(q.unsent, i, i+1)
	return s
}

// returnState takes back a state that the broker did not take, unless a newer one has replaced it.
func (q *controlQueue) returnState(s *state) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.states[s.key] == s {
		q.markUnsent(s)
	}
}

// finishState records that a state needs no more sending, and reports whether its key is now forgotten.
func (q *controlQueue) finishState(s *state) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !s.last || q.states[s.key] != s {
		return false
	}
	delete(q.states, s.key)
	return true
}

func (q *controlQueue) addReply(m Message) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.replies) >= maxReplies {
		if !q.overflow {
			q.log.Warn("too many replies wait for the broker; dropping the oldest", "limit", maxReplies)
		}
		q.replies, q.overflow = slices.Delete(q.replies, 0, 1), true
	}
	q.replies = append(q.replies, m)
	signal(q.ready)
}

// takeReply returns the first reply whose topic may go.
func (q *controlQueue) takeReply(mayGo func(topic string) bool) (Message, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.overflow && len(q.replies) == 0 {
		q.log.Info("replies are no longer dropped")
		q.overflow = false
	}
	i := slices.IndexFunc(q.replies, func(m Message) bool { return mayGo(m.Topic) })
	if i < 0 {
		return Message{}, false
	}
	m := q.replies[i]
	q.replies = slices.Delete(q.replies, i, i+1)
	return m, true
}

// returnReply puts a reply back in front.
func (q *controlQueue) returnReply(m Message) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.replies = slices.Insert(q.replies, 0, m)
}

func (q *controlQueue) offer(m Message) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.offered = &m
	signal(q.ready)
}

func (q *controlQueue) takeOffer() (m *Message) {
	q.mu.Lock()
	defer q.mu.Unlock()
	m, q.offered = q.offered, nil
	return m
}
