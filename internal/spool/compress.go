package spool

import (
	"errors"
	"time"
)

const (
	// compressDelay is how long a finished segment may wait for the broker before it is compressed.
	compressDelay = 10 * time.Second
	// maxTriesWithoutRoom gives up on a segment from the days of a larger MaxSize.
	maxTriesWithoutRoom = 3
	// draftName is the file in which a segment is written anew.
	draftName = "compressing.tmp"
)

var (
	errNoRoom      = errors.New("there is no room under max_size")
	errUnreadable  = errors.New("a part of the segment cannot be read")
	errInterrupted = errors.New("the spool is closing")
)

// compression is the state of the goroutine that compresses segments. It runs only while there is work.
type compression struct {
	compressing     bool
	noCompressUntil time.Time // after a failure
	compressFailing bool
}

// compressDue returns when a segment should be written anew, or false if there is no need.
func (s *Spool) compressDue(seg *segment) (time.Time, bool) {
	switch {
	case seg == s.active || seg.file != nil || seg.end <= s.first || seg.leaveAlone:
		return time.Time{}, false
	case seg.compressed: // but a held stream may be keeping delivered records on the disk
		return seg.finished, !seg.thinned && seg.end <= s.passed && s.anyHeld()
	case s.waitingBytes() > s.opts.MaxSize/4:
		return seg.finished, true
	}
	return seg.finished.Add(compressDelay), true
}

func (s *Spool) anyHeld() bool {
	for _, st := range s.busy {
		if st.held && st.lags {
			return true
		}
	}
	return false
}

// waitingBytes leaves out the segments that are delivered and will soon be deleted.
func (s *Spool) waitingBytes() int64 {
	size := s.diskBytes
	for _, seg := range s.segments {
		if seg.end > s.first {
			break
		}
		size -= seg.size
	}
	return size
}

// nextToCompress returns the oldest segment that is due. If none is, it plans the next look.
func (s *Spool) nextToCompress() *segment {
	if s.closed || s.fault != "" {
		return nil
	}
	for _, seg := range s.segments {
		due, needed := s.compressDue(seg)
		if !needed {
			continue
		}
		if wait := max(time.Until(due), time.Until(s.noCompressUntil)); wait > 0 {
			s.plan(compressChore, wait)
			return nil
		}
		return seg
	}
	s.due[compressChore] = time.Time{}
	return nil
}

// startCompressing is called with mu held, whenever a segment may have become due.
func (s *Spool) startCompressing() {
	if !s.compressing && s.nextToCompress() != nil {
		s.compressing = true
		s.running.Go(s.runCompressor)
	}
}

func (s *Spool) runCompressor() {
	var c compressor // its megabyte of buffers goes with the goroutine
	for {
		s.mu.Lock()
		seg := s.nextToCompress()
		s.compressing = seg != nil
		if seg == nil && s.oldestToKeep() > 0 { // which also makes the room that a draft may have lacked
			s.plan(trimChore, 0)
		}
		s.mu.Unlock()
		if seg == nil {
			return
		}
		s.noteCompressed(seg, c.compress(s, seg))
	}
}

// noteCompressed deals with a failure, which loses nothing: the segment stays as it was.
func (s *Spool) noteCompressed(seg *segment, err error) {
	s.mu.Lock()
	wasFailing := s.compressFailing
	switch {
	case err == nil:
		s.compressFailing = false
	case errors.Is(err, errInterrupted):
	case errors.Is(err, errUnreadable): // a later read may succeed, and a copy would make the loss final
		seg.leaveAlone = true
	case errors.Is(err, errNoRoom):
		seg.triesWithoutRoom++
		seg.leaveAlone = seg.leaveAlone || seg.triesWithoutRoom == maxTriesWithoutRoom
		s.noCompressUntil = time.Now().Add(writePause)
	default:
		s.noCompressUntil, s.compressFailing = time.Now().Add(compressDelay), true
	}
	failing := s.compressFailing
	s.mu.Unlock()
	if failing && !wasFailing {
		s.opts.Log.Warn("the spool cannot compress its backlog, and so holds fewer events", "error", err)
	} else if wasFailing && !failing {
		s.opts.Log.Info("the spool compresses its backlog again")
	}
}
