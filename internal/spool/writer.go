package spool

import (
	"cmp"
	"context"
	"os"
	"sync"
	"time"
)

const (
	// writePause follows each write, so that a stream of events shares its system calls and wake-ups.
	writePause = 20 * time.Millisecond
	// An emptied segment this small is kept for more records, so that lone events cost no file each.
	idleSegment = 64 << 10
)

// The writer has the growing segment.
type writer struct {
	wake  signal // there is something to write
	hurry signal // it cuts the pause short

	mu      sync.Mutex
	file    file // nil if no segment is growing
	segment segment
}

func (w *writer) writeNow() {
	w.hurry.raise()
	w.wake.raise()
}

// pause leaves at least half of a short SyncInterval for the fsync.
func (s *store) pause() time.Duration { return min(writePause, s.opts.SyncInterval/2) }

func (s *store) runWriter(ctx context.Context) {
	for sleep(ctx, s.writer.wake, time.Time{}) {
		if s.failure() == nil {
			_, err := s.flush()
			s.degrade(err)
		}
		sleep(ctx, s.writer.hurry, time.Now().Add(s.pause()))
	}
}

// flush writes what has been appended so far, unless it first needs room under MaxSize.
func (s *store) flush() (needsRoom bool, err error) {
	s.writer.mu.Lock()
	defer s.writer.mu.Unlock()
	for p := s.queue.positions(); p.written < p.next; {
		c := s.queue.from(p.written)
		if s.writer.segment.size+int64(len(c.data)) > s.segments.segmentSize {
			s.finishSegment()
		}
		if s.segments.oldestToKeep(int64(len(c.data))) > 0 {
			s.chores.trim.plan(0)
			return true, nil
		}
		if c.first > p.written { // the cursor must pass records that were settled unwritten, or they would look lost
			_, err = s.save()
		}
		if err == nil {
			err = s.write(c)
		}
		if err != nil {
			s.finishSegment()
			return false, err
		}
		p.written = c.end
		if awaited := s.queue.writtenBelow(c.end); awaited {
			s.chores.sync.plan(0)
		}
		s.chores.sync.plan(s.opts.SyncInterval - s.pause())
	}
	return false, nil
}

// writeOut writes and fsyncs the queue, when no other goroutine is there to make room.
func (s *store) writeOut() error {
	needsRoom, err := s.flush()
	for needsRoom && err == nil {
		if err = s.trim(); err == nil {
			needsRoom, err = s.flush()
		}
	}
	return cmp.Or(err, s.fsync())
}

// write adds to the growing segment, or starts one. If it fails, it leaves the disk as it was.
func (s *store) write(c chunk) (err error) {
	w := &s.writer
	if w.file != nil {
		if _, err := w.file.WriteAt(c.data, w.segment.size); err != nil {
			_ = w.file.Truncate(w.segment.size) // if this fails too, it is only a torn tail
			return err
		}
		w.segment.size, w.segment.end = w.segment.size+int64(len(c.data)), c.end
		s.segments.change(w.segment.first, func(seg *segment) { *seg = w.segment })
		return nil
	}
	f, err := s.folder.open(segmentName(c.first), os.O_WRONLY|os.O_CREATE|os.O_TRUNC)
	if err != nil {
		return err
	}
	size, err := f.WriteAt(append(newFileHeader(version), c.data...), 0)
	if err != nil {
		f.Close()
		_ = s.folder.remove(segmentName(c.first))
		return err
	}
	w.file, w.segment = f, segment{first: c.first, end: c.end, size: int64(size), growing: true}
	s.segments.add(w.segment)
	return nil
}

// finishSegment is called with the writer's lock held, or after the store has stopped.
func (s *store) finishSegment() {
	if w := &s.writer; w.file != nil {
		s.degrade(w.file.Close())
		s.segments.change(w.segment.first, func(seg *segment) { seg.growing = false })
		w.file, w.segment = nil, segment{}
		s.chores.sync.plan(0) // which lets it be compressed
	}
}

// finishSegmentIf does not wait for a write, and then does nothing.
func (s *store) finishSegmentIf(wanted func(segment) bool) {
	if s.writer.mu.TryLock() {
		defer s.writer.mu.Unlock()
		if wanted(s.writer.segment) {
			s.finishSegment()
		}
	}
}

// fsync makes what is written durable. It finds the segments by their names, as the next run will.
func (s *store) fsync() (err error) {
	if err := s.folder.inPlace(); err != nil {
		return err
	}
	defer s.wakeCompressor.raise()
	p := s.queue.positions()
	for _, seg := range s.segments.where(func(seg segment) bool { return seg.end > p.synced }) {
		err = cmp.Or(err, s.folder.sync(seg.name(), os.O_WRONLY, nil))
		if seg.first >= p.synced {
			_ = s.folder.sync(".", os.O_RDONLY, nil) // Windows and some file systems cannot do it at all
		}
		s.chores.save.plan(saveDelay)
	}
	if err != nil { // a second fsync could succeed although the kernel has thrown the pages away
		s.queue.lost(p.synced, p.written)
		s.finishSegmentIf(func(segment) bool { return true })
	}
	s.queue.syncedBelow(p.written)
	return err
}
