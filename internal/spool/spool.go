package spool

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/output"
)

// Options configures a Spool.
type Options struct {
	Dir          string
	MaxSize      int64         // of all segments together, in bytes
	MaxAge       time.Duration // in running time; 0: no limit
	SyncInterval time.Duration // the longest that a written record waits for its fsync
	// Gap makes the agent.gap event for a loss, on a stream that carries nothing else. It is called once
	// for each such event, from a goroutine of the spool. The payload is stored, so a redelivered gap keeps its id.
	Gap func(event.Gap) (stream output.Stream, payload []byte)
	// Replaced, if not nil, is called when the spool has moved into a new folder at Dir, because the old one
	// was deleted, covered by a mount or out of reach. Files that were kept beside it are gone too.
	Replaced func()
	Log      *slog.Logger
}

// Stats describes a Spool at one moment.
type Stats struct {
	Events   int64            // not yet acknowledged, gap events included
	Bytes    int64            // in segments, or waiting to be written to one
	Degraded string           // why events are kept in memory only, or ""
	Dropped  map[string]int64 // by reason, since Open
}

// Spool is a durable queue with any number of producers and one consumer.
type Spool struct {
	*shared
	stopWatching func()
	closed       atomic.Bool

	mu    sync.RWMutex // Append holds it throughout, so that no event goes to a store that has been left
	store *store
}

// shared is what a Spool has in common with each of its stores.
type shared struct {
	opts          Options
	sys           system
	ready         signal
	unsyncedDrops atomic.Uint64
}

// Open opens or creates the spool in o.Dir. It refuses a folder that another agent holds or that
// a newer version wrote. If the folder cannot be written, the spool starts degraded.
func Open(o Options) (*Spool, error) { return open(o, host) }

func open(o Options, sys system) (*Spool, error) {
	if o.Dir == "" || o.MaxSize <= 0 || o.Gap == nil {
		return nil, errors.New("spool: the options Dir, MaxSize and Gap are required")
	}
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	s := &Spool{shared: &shared{opts: o, sys: sys, ready: newSignal()}}
	s.store = newStore(s.shared, 1)
	err := s.store.load()
	if errors.Is(err, errLocked) || errors.Is(err, errNewer) {
		return nil, fmt.Errorf("spool %s: %w", o.Dir, err)
	}
	s.store.degrade(cmp.Or(err, s.store.checkpoint()))
	s.store.start()
	s.stopWatching = background(s.watchFolder)
	return s, nil
}

func (s *Spool) current() *store {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.store
}

// Append copies an event into the spool. It never waits for the disk.
// If the memory queue is full, this event is the one that is dropped.
func (s *Spool) Append(stream output.Stream, payload []byte) {
	s.mu.RLock()
	closed := s.closed.Load()
	crowded := !closed && s.store.append(string(stream), record{at: s.sys.now().UnixNano(), payload: payload})
	s.mu.RUnlock()
	if closed {
		s.opts.Log.Error("event lost: the spool is closed", "stream", stream)
	} else if crowded {
		runtime.Gosched() // on one core, a burst would otherwise fill the queue before the writer has its turn
	}
}

// Sync yields nil once everything appended so far is safe: fsynced, or acknowledged.
// It yields an error if something is dropped before it is safe while the caller waits; UnsyncedDrops tells
// of earlier drops. While the spool is degraded it stays pending.
func (s *Spool) Sync() <-chan error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.store.sync()
}

// UnsyncedDrops counts the times that events were dropped before they were safe. If it is the same before
// an Append and after the Sync that follows, that Sync speaks for the event.
func (s *Spool) UnsyncedDrops() uint64 { return s.unsyncedDrops.Load() }

// Ready is signalled when the Next of some Reader may have more.
func (s *Spool) Ready() <-chan struct{} { return s.ready }

// Ack says that a stream's records up to and including seq are done. It may be called from any goroutine,
// and with a Seq from any Reader. One that is late or repeated does nothing.
func (s *Spool) Ack(name output.Stream, seq Seq) {
	if st := s.current(); seq.store == st.number {
		st.ledger.ack(name, seq, loss{})
		st.noteSettled()
	}
}

// Stats may be called from any goroutine.
func (s *Spool) Stats() Stats {
	st := s.current()
	stats := st.ledger.stats()
	stats.Bytes, stats.Degraded = st.segments.size()+st.queue.unwrittenBytes(), st.describe(st.failure())
	return stats
}

// Close writes and fsyncs what is queued, saves the cursor and unlocks the folder.
// What cannot be written is logged as lost, and is in the next run's gap if the cursor can be saved.
func (s *Spool) Close() error {
	s.mu.Lock()
	again := s.closed.Swap(true)
	s.mu.Unlock()
	if again {
		return nil
	}
	s.stopWatching()
	s.followFolder()
	if err := s.current().close(); err != nil {
		return fmt.Errorf("close spool %s: %w", s.opts.Dir, err)
	}
	return nil
}

// background runs functions until the returned one is called, which waits for them.
func background(all ...func(context.Context)) (stopAll func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for _, run := range all {
		running.Go(func() { run(ctx) })
	}
	return func() {
		cancel()
		running.Wait()
	}
}

// A signal wakes one goroutine. Raising it never blocks.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
