package canbus

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/link/j1939"
	"github.com/rfid-agent/rfid-agent/readers"
)

const (
	// queueLimit bounds a link's unread messages. Those beyond it become one damaged Chunk.
	queueLimit = 1024
	// sendLimit bounds a Send, since a receiver may hold a transfer for ever.
	sendLimit = 5 * time.Second
)

var errTooSlow = fmt.Errorf("the transfer did not end within %v", sendLimit)

// link is one reader's view of a bus.
type link struct {
	bus       *bus
	log       *slog.Logger
	received  chan readers.Chunk
	opened    chan struct{} // closed when the first search ends
	failure   atomic.Pointer[error]
	concealed atomic.Bool
	sending   sync.Mutex

	*identity
	search
	open    bool
	asked   bool // something was sent
	pending *sending
}

// sending is a call of Send.
type sending struct {
	data     []byte
	deadline time.Time
	to       byte // Null until the node has it
	over     bool
	err      error
	result   chan error
}

func (s *sending) end(err error) { s.over, s.err = true, err }

// undelivered is a Send's failure that leaves the link open.
type undelivered struct{ error }

func (u undelivered) Unwrap() []error { return []error{u.error, os.ErrDeadlineExceeded} }

func (b *bus) attach(o Options) (*link, error) {
	if slices.ContainsFunc(b.links, func(l *link) bool { return l.configured == o.Node }) {
		return nil, fmt.Errorf("node %d on %s is already in use (give each reader its own node)", o.Node, b.name)
	}
	if b.state.identities[o.Node] == nil {
		b.state.identities[o.Node] = newIdentity(o.Node)
	}
	l := &link{
		bus: b, log: o.Log.With("bus", b.name, "node", o.Node), identity: b.state.identities[o.Node],
		received: make(chan readers.Chunk, queueLimit), opened: make(chan struct{}),
		search: search{address: j1939.Null, holder: b.node.Holder(o.Node)},
	}
	b.links = append(b.links, l)
	l.beginSearch()
	return l, nil
}

func (l *link) Received() <-chan readers.Chunk { return l.received }

func (l *link) Conceal(on bool) { l.concealed.Store(on) }

func (l *link) Err() error {
	if err := l.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Send sends p as one Proprietary A message, and returns when the transfer is over.
func (l *link) Send(p []byte) error {
	if len(p) > j1939.MaxSize {
		return fmt.Errorf("a message of %d bytes is longer than J1939's %d", len(p), j1939.MaxSize)
	}
	l.sending.Lock()
	defer l.sending.Unlock()
	s := &sending{data: p, deadline: time.Now().Add(sendLimit), to: j1939.Null, result: make(chan error, 1)}
	accepted := false
	l.bus.do(func() {
		accepted = l.Err() == nil
		if accepted {
			l.pending, l.asked = s, true
		}
	})
	if !accepted {
		return l.Err()
	}
	return <-s.result
}

func (l *link) Close() error {
	b, last := l.bus, false
	b.do(func() {
		if i := slices.Index(b.links, l); i >= 0 {
			b.links = slices.Delete(b.links, i, i+1)
			l.end(net.ErrClosed)
			last = len(b.links) == 0
		}
	})
	if last {
		<-b.done
	}
	return nil
}

func (l *link) end(err error) {
	l.failure.Store(&err)
	close(l.received)
	if s := l.pending; s != nil {
		l.cancel(err)
		s.result <- err
	}
	if l.asked && !l.proven { // perhaps it was never a reader: start again from the configured address
		*l.identity = *newIdentity(l.configured)
	}
}

// advance hands a waiting Send to the node once the reader's address is sure.
func (l *link) advance() {
	l.follow()
	switch s := l.pending; {
	case s == nil || s.over:
	case !l.bus.now.Before(s.deadline):
		l.cancel(errTooSlow)
	case s.to != j1939.Null || l.searching:
	case l.address == j1939.Null:
		s.end(errors.New("the reader does not answer, and another device has taken its address " +
			"(check its power; restart the agent if that device is its replacement)"))
	default:
		s.to = l.address
		if err := l.bus.node.Send(j1939.ProprietaryA, s.to, s.data, s.end); err != nil {
			s.end(err)
		}
	}
}

func (l *link) cancel(err error) {
	if s := l.pending; s.to == j1939.Null {
		s.end(err)
	} else {
		l.bus.node.Cancel(s.to, err)
	}
}

// report ends an Open or a Send whose frames are now written, and returns when the link next has work.
func (l *link) report() time.Time {
	if !l.open && !l.searching && l.bus.node.Ready(l.bus.now) {
		l.open = true
		close(l.opened)
	}
	s := l.pending
	if s == nil {
		return l.searchEnd
	}
	if !s.over {
		return j1939.Earliest(l.searchEnd, s.deadline)
	}
	if s.err != nil {
		s.err = undelivered{fmt.Errorf("send to node %d: %w", l.configured, s.err)}
	}
	l.pending = nil
	s.result <- s.err
	return l.searchEnd
}

// deliver queues a message from the reader. The queue's last place is kept for the news of a loss.
func (l *link) deliver(m j1939.Message) {
	if !l.open && l.searching || !proprietary(m.PGN) && (m.Err == nil || m.PGN != 0) {
		return
	}
	c := readers.Chunk{Data: m.Data, At: l.bus.now, Broadcast: m.PGN != j1939.ProprietaryA}
	if !c.Broadcast && m.Destination == j1939.Global {
		return
	}
	l.proven = l.proven || !c.Broadcast
	if m.Err != nil {
		l.log.Debug("lost a message from the reader", "error", m.Err)
	}
	if free := queueLimit - len(l.received); free > 0 {
		if m.Err != nil || free == 1 {
			c.Data, c.Damaged = nil, true
		}
		l.received <- c
	}
}
