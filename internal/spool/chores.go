package spool

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"sync"
	"time"
)

const (
	saveDelay  = 5 * time.Second
	retryDelay = 2 * time.Second
)

// A chore is work for the goroutine of runChores. With none planned, that sleeps without a timer.
type chore int

const (
	syncChore chore = iota
	trimChore
	gapChore
	saveChore
	retryChore
	choreCount
)

type schedule struct {
	wake signal

	mu  sync.Mutex
	due [choreCount]time.Time // zero if it is not planned
}

// plan asks for a chore after a delay, unless it is planned already. With no delay, it is due at once.
func (s *schedule) plan(c chore, delay time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.due[c].IsZero() || delay <= 0 {
		s.due[c] = time.Now().Add(delay)
		s.wake.raise()
	}
}

// take removes the chores that are due, and says when the first of the others will be.
func (s *schedule) take() (due []chore, next time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c, at := range s.due {
		if !at.IsZero() && time.Until(at) <= 0 {
			due, s.due[c] = append(due, chore(c)), time.Time{}
		} else if next.IsZero() || !at.IsZero() && at.Before(next) {
			next = at
		}
	}
	return due, next
}

// sleep waits for a signal, or until a time that is not zero. It reports false at a stop.
func sleep(ctx context.Context, wake signal, until time.Time) bool {
	var alarm <-chan time.Time
	if !until.IsZero() {
		alarm = time.After(time.Until(until))
	}
	select {
	case <-ctx.Done():
		return false
	case <-wake:
	case <-alarm:
	}
	return true
}

func (s *store) runChores(ctx context.Context) {
	chores := [choreCount]func() error{s.fsync, s.trim, s.makeGaps, s.checkpoint, s.retryDisk}
	for next := time.Now(); sleep(ctx, s.schedule.wake, next); {
		var due []chore
		due, next = s.schedule.take()
		for _, c := range due {
			s.degrade(chores[c]())
		}
		s.ledger.logLosses(s.opts.Log)
	}
}

// trim enforces MaxSize and MaxAge.
func (s *store) trim() error {
	if s.opts.MaxAge > 0 { // this only frees the disk: a Reader looks at each record's age itself
		s.schedule.plan(trimChore, max(s.opts.MaxAge/16, saveDelay))
	}
	keep := s.segments.oldestToKeep(s.queue.unwrittenBytes())
	if keep > max(s.queue.positions().synced, s.ledger.first()) { // or Sync would fail on a healthy disk
		if err := s.fsync(); err != nil {
			return err
		}
	}
	defer s.writer.writeNow()
	if err := s.dropOldest(keep, maxSize); err != nil || keep == 0 {
		return err
	}
	return s.checkpoint()
}

// checkpoint saves the cursor, and then deletes the segments behind it.
func (s *store) checkpoint() error {
	defer s.wakeCompressor.raise()
	saved, err := s.save()
	if err != nil && saved.hasLosses() {
		saved.First = 0 // a loss is recorded before its segment goes; acknowledged ones may go to make room
	}
	s.finishSegmentIf(func(seg segment) bool { return seg.end <= saved.First && seg.size > idleSegment })
	for _, seg := range s.segments.where(func(seg segment) bool {
		return !seg.growing && (seg.end <= saved.First || seg.compressed && seg.size == fileHeader)
	}) {
		if err := s.folder.remove(seg.name()); err != nil {
			return err
		}
		s.segments.change(seg.first, func(seg *segment) { seg.size = 0 })
	}
	return err
}

// retryDisk tries everything that a healthy disk can do.
func (s *store) retryDisk() (err error) {
	s.queue.thin(s.ledger.position())
	if s.folder.inPlace() != nil { // followFolder deals with that
		s.schedule.plan(retryChore, retryDelay)
		return nil
	}
	if failed, ok := errors.AsType[*fs.PathError](s.failure()); ok { // a Reader may be waiting for this file
		var sc scanner
		_, err = s.folder.scan(&sc, filepath.Base(failed.Path), nil)
		sc.close()
	}
	if err = cmp.Or(err, s.trim(), s.checkpoint()); err == nil {
		err = s.writeOut()
	}
	s.setFault(err)
	s.writer.writeNow()
	s.wakeCompressor.raise()
	s.ready.raise()
	return nil
}
