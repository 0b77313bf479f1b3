package spool

import (
	"cmp"
	"errors"
	"slices"
	"sync/atomic"
	"time"
)

const maxWaiters = 1024

var (
	errUnsafe    = errors.New("the spool dropped events before they were safe")
	errAbandoned = errors.New("the spool cannot write, and too many are waiting for it")
	errClosed    = errors.New("the spool is closed")
)

// barriers is the state behind Sync.
type barriers struct {
	waiters       []waiter // oldest first
	unsyncedDrops atomic.Uint64
}

// A waiter waits for the records below end.
type waiter struct {
	end  uint64
	done chan error
}

// Sync yields nil once everything appended so far is safe: fsynced, or acknowledged by the broker.
// It yields an error if something is dropped before it is safe while the caller waits; UnsyncedDrops tells
// of earlier drops. While the spool is degraded it stays pending.
func (s *Spool) Sync() <-chan error {
	done := make(chan error, 1)
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closed:
		done <- errClosed
	case s.next <= max(s.synced, s.first):
		done <- nil
	default:
		if len(s.waiters) == maxWaiters {
			s.waiters[0].done <- errAbandoned
			s.waiters = slices.Delete(s.waiters, 0, 1)
		}
		s.waiters = append(s.waiters, waiter{s.next, done})
		if s.written == s.next {
			s.plan(syncChore, 0)
		} else { // the writer asks for the fsync
			s.wakeWriter.raise()
		}
	}
	return done
}

// UnsyncedDrops counts the times that events were dropped before they were safe. If it is the same before
// an Append and after the Sync that follows, that Sync speaks for the event.
func (s *Spool) UnsyncedDrops() uint64 { return s.unsyncedDrops.Load() }

func (s *Spool) releaseWaiters() {
	i := 0
	for ; i < len(s.waiters) && s.waiters[i].end <= max(s.synced, s.first); i++ {
		s.waiters[i].done <- nil
	}
	s.waiters = slices.Delete(s.waiters, 0, i)
}

// failWaiters fails those who wait for record n.
func (s *Spool) failWaiters(n uint64, err error) {
	for i := len(s.waiters) - 1; i >= 0 && s.waiters[i].end > n; i-- {
		s.waiters[i].done <- err
		s.waiters = s.waiters[:i]
	}
}

// markUnsafe notes that record n will never be safe.
func (s *Spool) markUnsafe(n uint64) {
	s.failWaiters(n, errUnsafe)
	s.unsyncedDrops.Add(1)
}

// fsync makes what is written durable, and closes the segments that take no more.
// Only one goroutine at a time calls it.
func (s *Spool) fsync() error {
	s.mu.Lock()
	upTo, active, dirty := s.written, s.active, s.written > s.synced
	var open []*segment
	for _, seg := range s.segments {
		if seg.file != nil {
			open = append(open, seg)
		}
	}
	s.mu.Unlock()

	var err error
	for _, seg := range open {
		if dirty {
			err = cmp.Or(err, seg.file.Sync())
		}
		if !seg.listed {
			s.syncFolder()
			seg.listed = true
		}
	}

	s.mu.Lock()
	if err != nil {
		// A second fsync could succeed although the kernel has thrown the pages away.
		s.markUnsafe(s.synced)
	}
	s.synced = upTo
	s.releaseWaiters()
	var finished []file
	for _, seg := range open {
		if seg != active {
			finished, seg.file = append(finished, seg.file), nil
			seg.finished = time.Now()
		}
	}
	if len(finished) > 0 {
		s.plan(saveChore, saveDelay) // so that the next start need not read them
		s.startCompressing()
	}
	s.mu.Unlock()
	for _, f := range finished {
		f.Close()
	}
	return err
}
