package spool

import (
	"errors"
	"slices"
)

const maxWaiters = 1024 // beyond it, the oldest fails

var (
	errUnsafe    = errors.New("the spool dropped events before they were safe")
	errAbandoned = errors.New("the spool cannot write, and too many are waiting for it")
	errClosed    = errors.New("the spool is closed")
)

// A waiter is a call of Sync, which waits for the records below end.
type waiter struct {
	end  uint64
	done chan error
}

// await also reports whether the records that it waits for are written.
func (q *queue) await() (done chan error, written bool) {
	done = make(chan error, 1)
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed {
		done <- errClosed
		return done, true
	}
	if len(q.waiters) == maxWaiters {
		q.answer(0, 1, errAbandoned)
	}
	q.waiters = append(q.waiters, waiter{q.next, done})
	q.answer(0, q.waitersUpTo(q.synced), nil)
	return done, q.written == q.next
}

// waitersUpTo counts the waiters for no more than the records below n.
func (q *queue) waitersUpTo(n uint64) (count int) {
	for count < len(q.waiters) && q.waiters[count].end <= n {
		count++
	}
	return count
}

func (q *queue) answer(from, to int, err error) {
	for _, w := range q.waiters[from:to] {
		w.done <- err
	}
	q.waiters = slices.Delete(q.waiters, from, to)
}

func (q *queue) syncedBelow(n uint64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.synced = n
	q.answer(0, q.waitersUpTo(n), nil)
}

// waitsForDisk reports whether settledBelow could be of any use.
func (q *queue) waitsForDisk() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.waiters) > 0 || q.size > 2*liveTail
}

func (q *queue) settledBelow(n uint64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.answer(0, q.waitersUpTo(n), nil)
	q.release(n)
}

// lost fails those who wait for the records from one number up to another, unless these were fsynced.
func (q *queue) lost(from, to uint64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if from = max(from, q.synced); from < to {
		q.unsyncedDrops.Add(1)
		q.answer(q.waitersUpTo(from), len(q.waiters), errUnsafe)
	}
}

// close gives all who still wait the same answer.
func (q *queue) close(answer error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	q.answer(0, len(q.waiters), answer)
}
