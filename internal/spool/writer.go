package spool

import (
	"os"
	"time"
)

// writePause follows each write, so that a stream of events shares its system calls and wake-ups.
// A Sync or a full chunk cuts it short.
const writePause = 20 * time.Millisecond

// pause leaves at least half of a short SyncInterval for the fsync.
func (s *Spool) pause() time.Duration { return min(writePause, s.opts.SyncInterval/2) }

func (s *Spool) runWriter() {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-s.stop:
			return
		case <-s.wakeWriter:
		case <-timer.C:
		}
		s.mu.Lock()
		idle := s.fault != "" || s.written == s.next
		s.writerIdle = idle
		s.mu.Unlock()
		if idle {
			continue
		}
		_, err := s.flush()
		s.degrade(err)
		timer.Reset(s.pause())
	}
}

// flush writes what has been appended so far, unless it first needs room under MaxSize.
func (s *Spool) flush() (needsRoom bool, err error) {
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	for end := s.next; s.written < end; {
		c := s.queue.chunkFrom(s.written)
		size := int64(len(c.data) - c.written)
		if s.active != nil && s.active.size+size > s.segmentSize {
			s.active = nil
			s.plan(syncChore, 0) // which lets it be compressed
		}
		if s.diskBytes+fileHeader+size > s.opts.MaxSize && s.oldestToKeep() > 0 {
			s.plan(trimChore, 0)
			return true, nil
		}
		if err := s.writeChunk(c); err != nil {
			return false, err
		}
		s.queue.release(s.written, liveTail)
		s.plan(syncChore, s.opts.SyncInterval-s.pause())
		if len(s.waiters) > 0 {
			s.plan(syncChore, 0)
		}
	}
	return false, nil
}

// flushAll is flush for when the upkeep goroutine is not there to make room.
func (s *Spool) flushAll() error {
	for {
		needsRoom, err := s.flush()
		if !needsRoom {
			return err
		}
		if err := s.trim(); err != nil {
			return err
		}
	}
}

// writeChunk writes the rest of c. It is called with mu held, and releases it meanwhile.
func (s *Spool) writeChunk(c *chunk) error {
	seg, data, end := s.active, c.data[c.written:], c.end
	first, skipped := max(s.written, c.first), c.first > s.written
	c.pinned, s.writingBytes = true, int64(fileHeader+len(data))
	s.mu.Unlock()

	var err error
	if skipped {
		// Records were delivered unwritten. The cursor must pass them, or they would look lost.
		_, err = s.save()
	}
	fresh := seg == nil
	if err == nil && fresh {
		seg, err = s.createSegment(first, data)
	} else if err == nil {
		if _, err = seg.file.WriteAt(data, seg.size); err != nil {
			_ = seg.file.Truncate(seg.size) // if this fails too, it is only a torn tail
		}
	}

	s.mu.Lock()
	c.pinned, s.writingBytes = false, 0
	if err != nil {
		s.active = nil
		return err
	}
	if fresh {
		s.segments, s.active = append(s.segments, seg), seg
		s.diskBytes += fileHeader
	}
	seg.size += int64(len(data))
	s.diskBytes += int64(len(data))
	c.written += len(data)
	seg.end, s.written = end, end
	if fresh && s.oldestToKeep() > 0 {
		s.plan(trimChore, 0)
	}
	return nil
}

// createSegment leaves no file behind if it fails. The caller accounts for data.
func (s *Spool) createSegment(first uint64, data []byte) (*segment, error) {
	name := segmentName(first)
	f, err := s.sys.open(s.path(name), os.O_WRONLY|os.O_CREATE|os.O_TRUNC)
	if err != nil {
		return nil, err
	}
	if _, err = f.WriteAt(newFileHeader(version), 0); err == nil {
		_, err = f.WriteAt(data, fileHeader)
	}
	if err != nil {
		f.Close()
		_ = s.sys.remove(s.path(name))
		return nil, err
	}
	return &segment{name: name, first: first, size: fileHeader, file: f}, nil
}
