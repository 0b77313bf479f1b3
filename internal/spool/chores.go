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

// The chores are done one at a time, by runChores. With none planned, that sleeps.
type chores struct{ sync, trim, gap, save, retry *chore }

type chore struct {
	due   signal
	mu    sync.Mutex
	timer *time.Timer // nil unless it is planned for later
}

func newChore() *chore { return &chore{due: newSignal()} }

// plan asks for a chore after a delay, unless it is planned already. With no delay, it is due at once.
func (c *chore) plan(delay time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if delay <= 0 {
		c.due.raise()
	} else if c.timer == nil {
		c.timer = time.AfterFunc(delay, c.due.raise)
	}
}

func (c *chore) do(work func() error) error {
	c.mu.Lock()
	if c.timer != nil {
		c.timer.Stop()
	}
	c.timer = nil
	c.mu.Unlock()
	return work()
}

// sleep waits for a signal, or until a time that is not zero. It reports false at a stop.
func sleep(ctx context.Context, wake signal, until time.Time) bool {
	var alarm <-chan time.Time
	if wait := time.Until(until); wait > 0 {
		alarm = time.After(wait)
	} else if !until.IsZero() {
		return ctx.Err() == nil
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
	for c := s.chores; ; {
		select {
		case <-ctx.Done():
			return
		case <-c.sync.due:
			s.degrade(c.sync.do(s.fsync))
		case <-c.trim.due:
			s.degrade(c.trim.do(s.trim))
		case <-c.gap.due:
			s.degrade(c.gap.do(s.makeGaps))
		case <-c.save.due:
			s.degrade(c.save.do(s.checkpoint))
		case <-c.retry.due:
			s.setFault(c.retry.do(s.retryDisk))
		}
		s.ledger.logLosses(s.opts.Log)
	}
}

// trim enforces MaxSize and MaxAge.
func (s *store) trim() error {
	if s.opts.MaxAge > 0 { // this only frees the disk: a Reader looks at each record's age itself
		s.chores.trim.plan(max(s.opts.MaxAge/16, saveDelay))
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
		return s.failure()
	}
	if failed, ok := errors.AsType[*fs.PathError](s.failure()); ok { // a Reader may be waiting for this file
		var sc scanner
		_, err = s.folder.scan(&sc, filepath.Base(failed.Path), nil)
		sc.close()
	}
	if err = cmp.Or(err, s.trim(), s.checkpoint()); err != nil {
		return err
	}
	return s.writeOut()
}
