package spool

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"sync/atomic"
	"time"
)

// A store is the spool in one folder. If that could not be loaded, it has only its memory.
type store struct {
	*shared
	number    int // counts the stores of a Spool
	opened    time.Time
	ranBefore time.Duration // the running clock when it was opened

	queue    queue
	segments segments
	ledger   ledger
	chores   chores
	folder   folder
	writer   writer
	dropper  dropper

	fault          atomic.Pointer[error] // why nothing is written
	wakeCompressor signal
	stop           func()
}

func newStore(sh *shared, number int) *store {
	s := &store{shared: sh, number: number, opened: time.Now(), wakeCompressor: newSignal()}
	segmentSize := min(max(sh.opts.MaxSize/16, minSegment), maxSegment)
	s.queue = queue{chunkSize: int(min(segmentSize, maxChunk)), unsyncedDrops: &sh.unsyncedDrops}
	s.segments = segments{maxSize: sh.opts.MaxSize, segmentSize: segmentSize}
	s.chores = chores{newChore(), newChore(), newChore(), newChore(), newChore()}
	s.ledger = ledger{queue: &s.queue, chores: s.chores, ready: sh.ready}
	s.writer = writer{wake: newSignal(), hurry: newSignal()}
	s.folder = folder{path: sh.opts.Dir, sys: sh.sys}
	s.resume(cursor{End: 1, Stamps: stamps{}})
	return s
}

func (s *store) start() {
	s.chores.trim.plan(0)
	s.stop = background(s.runWriter, s.runChores, s.runCompressor)
}

// clock is the time that agents have spent running on this spool. Ages are measured by it,
// because the wall clock of a gateway may step by years.
func (s *store) clock() time.Duration { return s.ranBefore + time.Since(s.opened) }

// append reports whether the writer is falling behind.
func (s *store) append(stream string, r record) (crowded bool) {
	r.clock = s.clock()
	if recordHeader+len(stream)+len(r.payload) > maxRecord || len(stream) > maxStreamName {
		s.ledger.refuse(rejected, r.at)
		return false
	}
	size, newChunk, ok := s.queue.add(stream, r)
	if !ok {
		s.ledger.refuse(memoryFull, r.at)
	} else if newChunk {
		s.writer.hurry.raise()
	}
	s.writer.wake.raise()
	s.ready.raise()
	return size > queueLimit/4 && s.failure() == nil
}

func (s *store) sync() <-chan error {
	done, written := s.queue.await()
	if s.noteSettled(); !written {
		s.writer.writeNow() // which asks for the fsync
	} else if len(done) == 0 {
		s.chores.sync.plan(0)
	}
	return done
}

// noteSettled lets neither Sync nor memory wait for a disk that is out or stalled.
func (s *store) noteSettled() {
	if s.queue.waitsForDisk() {
		s.queue.settledBelow(s.ledger.first())
	}
}

func (s *store) close() error {
	s.stop()
	err := s.writeOut()
	s.finishSegment()
	if lost := s.ledger.abandon(recordsOf(s.queue.unwritten())); lost > 0 {
		s.opts.Log.Error("events lost: the spool closed before it could write them", "count", lost, "error", err)
	}
	s.queue.close(errClosed)
	saveErr := s.checkpoint()
	if saveErr != nil && s.ledger.position().hasLosses() {
		s.opts.Log.Error("the spool closed with losses that it could neither report nor save", "dropped", s.ledger.stats().Dropped)
	}
	return cmp.Or(err, saveErr, s.folder.close())
}

func (s *store) failure() error {
	if err := s.fault.Load(); err != nil {
		return *err
	}
	return nil
}

// degrade stops the writer, if err is not nil, until retryDisk succeeds.
func (s *store) degrade(err error) {
	if err != nil && s.failure() == nil {
		s.setFault(err)
	}
}

func (s *store) setFault(err error) {
	before := s.fault.Swap(&err)
	if err == nil {
		s.opts.Log.Info("the spool writes to disk again", "dir", s.opts.Dir)
		s.writer.writeNow()
		s.wakeCompressor.raise()
		s.ready.raise()
		return
	}
	s.chores.retry.plan(retryDelay)
	if text := s.describe(err); before == nil || s.describe(*before) != text {
		s.opts.Log.Error("the spool keeps events in memory only (check the folder's free space and permissions)", "error", text)
	}
}

// describe leaves out the file's name, which differs from try to try.
func (s *store) describe(fault error) string {
	if failed, ok := errors.AsType[*fs.PathError](fault); ok {
		return fmt.Sprintf("%s in %s: %v", failed.Op, s.opts.Dir, failed.Err)
	} else if fault != nil {
		return fmt.Sprintf("%s: %v", s.opts.Dir, fault)
	}
	return ""
}
