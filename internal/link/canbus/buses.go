// Package canbus gives each reader on a CAN bus a link of its own, over SocketCAN or an SLCAN adapter.
// The readers of one bus share its port, our one J1939 address, and the goroutine that owns both.
package canbus

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"sync"

	"github.com/rfid-agent/rfid-agent/internal/link/j1939"
	"github.com/rfid-agent/rfid-agent/internal/link/trace"
	"github.com/rfid-agent/rfid-agent/readers"
)

// Options describes one reader and its bus. The link that opens a bus decides the bus's settings.
type Options struct {
	Address   string // names the bus; readers with an equal Address share it
	Interface string // SocketCAN interface, or "" for SLCAN
	// Dial opens an SLCAN adapter's serial or TCP port. Its Read blocks until data, error or Close;
	// its Write is bounded in time.
	Dial     func(context.Context) (io.ReadWriteCloser, error)
	Bitrate  int           // SLCAN only: 250000 or 500000
	Source   byte          // our preferred address, normally 0x14
	Identity string        // hashed into our NAME, so that two agents differ
	Node     byte          // the reader's configured address
	Claimed  []byte        // addresses of all configured readers on this bus, which we never claim
	Trace    *trace.Writer // may be nil
	Log      *slog.Logger
}

// Buses is the agent's CAN buses. The zero value is ready, and safe for concurrent use.
type Buses struct {
	mu     sync.Mutex
	states map[string]*busState
}

// busState is what outlives the openings of one bus.
type busState struct {
	turn       chan struct{} // a lock on bus that a context can give up on
	bus        *bus
	identities map[byte]*identity // by configured address; owned by the running bus
}

// Open returns a link to one reader. It waits until our address is claimed and the reader has said
// where it is, or has had its time to. The first link opens the bus and the last one closes it.
// When the bus fails all its links do, and the next Open starts afresh.
func (b *Buses) Open(ctx context.Context, o Options) (readers.Link, error) {
	if o.Node >= j1939.Null {
		return nil, fmt.Errorf("node %d is not a J1939 address (use 0 to 253)", o.Node)
	}
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	l, err := b.state(o.Address).join(ctx, o)
	if err != nil {
		return nil, err
	}
	select {
	case <-l.opened:
		return l, nil
	case <-l.bus.done:
		return nil, l.Err()
	case <-ctx.Done():
		l.Close()
		return nil, ctx.Err()
	}
}

func (b *Buses) state(address string) *busState {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.states == nil {
		b.states = map[string]*busState{}
	}
	if b.states[address] == nil {
		b.states[address] = &busState{turn: make(chan struct{}, 1), identities: map[byte]*identity{}}
	}
	return b.states[address]
}

func (s *busState) join(ctx context.Context, o Options) (l *link, err error) {
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if s.bus != nil && s.bus.do(func() { l, err = s.bus.attach(o) }) {
		return l, err
	}
	var p port
	if o.Interface != "" {
		p, err = openSocketCAN(o.Interface)
	} else {
		p, err = openAdapter(ctx, o)
	}
	if err != nil {
		return nil, err
	}
	s.bus = newBus(s, p, o)
	l, err = s.bus.attach(o)
	go s.bus.run()
	return l, err
}
