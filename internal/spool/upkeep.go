package spool

import (
	"errors"
	"io/fs"
	"slices"
	"time"
)

const (
	saveDelay  = 5 * time.Second // the most that is redelivered after a crash
	retryDelay = 2 * time.Second
	// An emptied segment this small is kept for more records, so that lone events cost no file each.
	idleSegment = 64 << 10
	// filesPerSegment bounds the number of files, which can be tiny while a quiet stream is held.
	filesPerSegment = 256
)

// A chore is work for the upkeep goroutine. With none planned, it sleeps without a timer.
type chore int

const (
	syncChore chore = iota
	trimChore
	gapChore
	saveChore
	compressChore
	retryChore
	choreCount
)

// plan asks for a chore now, or after a delay unless it is planned already.
func (s *Spool) plan(c chore, delay time.Duration) {
	if s.due[c].IsZero() || delay == 0 {
		s.due[c] = time.Now().Add(delay)
		s.wakeUpkeep.raise()
	}
}

func (s *Spool) runUpkeep() {
	chores := [choreCount]func() error{s.fsync, s.trim, s.makeGaps, s.checkpoint, s.compressIfDue, s.retryDisk}
	for {
		for c, run := range chores {
			if s.takeIfDue(chore(c)) {
				s.degrade(run())
			}
		}
		s.logLosses()
		select {
		case <-s.stop:
			return
		case <-s.wakeUpkeep:
		case <-s.nextDue():
		}
	}
}

func (s *Spool) compressIfDue() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.startCompressing()
	return nil
}

func (s *Spool) takeIfDue(c chore) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.due[c].IsZero() || time.Until(s.due[c]) > 0 {
		return false
	}
	s.due[c] = time.Time{}
	return true
}

func (s *Spool) nextDue() <-chan time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.opts.MaxAge > 0 && s.first < s.next {
		// This only frees the disk: Next looks at each record's age itself.
		s.plan(trimChore, max(s.opts.MaxAge/16, saveDelay))
	} else if time.Until(s.due[trimChore]) > 0 {
		s.due[trimChore] = time.Time{}
	}
	var soonest time.Time
	for _, due := range s.due {
		if !due.IsZero() && (soonest.IsZero() || due.Before(soonest)) {
			soonest = due
		}
	}
	if soonest.IsZero() {
		return nil
	}
	return time.After(time.Until(soonest))
}

// oldestToKeep returns the record before which segments must go for the spool to stay one
// segment under MaxSize, or 0 if none must.
func (s *Spool) oldestToKeep() (n uint64) {
	excess := s.diskBytes + s.queue.unwritten() + fileHeader - s.opts.MaxSize
	if !s.compressing || s.v1Start().First == 0 { // otherwise a full spool of version 1 is about to shrink
		excess += s.segmentSize
	}
	tooMany := int64(len(s.segments)) - filesPerSegment*max(s.opts.MaxSize/s.segmentSize, 1)
	for i, seg := range s.segments {
		if excess <= 0 && int64(i) >= tooMany || seg == s.active {
			break
		}
		excess, n = excess-seg.size, seg.end
	}
	return n
}

// trim enforces MaxSize and MaxAge.
func (s *Spool) trim() error {
	s.mu.Lock()
	keep := s.oldestToKeep()
	unsynced := keep > max(s.synced, s.first)
	s.mu.Unlock()
	if unsynced { // or Sync would fail for the sake of a healthy disk
		if err := s.fsync(); err != nil {
			return err
		}
	}

	s.readMu.Lock()
	s.mu.Lock()
	err := s.dropOldest(keep, maxSize)
	s.mu.Unlock()
	s.readMu.Unlock()
	if err != nil || keep == 0 {
		return err
	}
	defer s.wakeWriter.raise()
	return s.checkpoint()
}

// checkpoint saves the cursor, and then deletes the segments behind it.
func (s *Spool) checkpoint() error {
	saved, err := s.save()
	first := saved.First

	s.mu.Lock()
	if err != nil && len(saved.Losses)+len(saved.Gaps) > 0 {
		first = 0 // a loss is recorded before its segment goes; acknowledged ones may go to make room
	}
	if a := s.active; a != nil && a.size > idleSegment && first == s.next && s.written == s.next {
		s.active = nil
	}
	var spent []*segment
	for _, seg := range s.segments {
		if seg.end <= first && seg != s.active || seg.empty() {
			spent = append(spent, seg)
		}
	}
	s.startCompressing()
	s.mu.Unlock()

	for _, seg := range spent {
		if err := s.deleteSegment(seg); err != nil {
			return err
		}
	}
	return err
}

// deleteSegment deletes a segment, which Windows allows only once it is closed.
func (s *Spool) deleteSegment(seg *segment) error {
	s.readMu.Lock()
	s.closeScans(seg)
	seg.deleted = true
	s.readMu.Unlock()

	s.mu.Lock()
	f := seg.file
	seg.file, seg.leaveAlone = nil, true
	s.mu.Unlock()
	if f != nil {
		f.Close()
	}
	if err := s.sys.remove(s.path(seg.name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.segments = slices.DeleteFunc(s.segments, func(other *segment) bool { return other == seg })
	s.diskBytes -= seg.size
	return nil
}

func (s *Spool) closeScans(seg *segment) {
	for _, sc := range []*scanner{&s.scan, &s.oldScan} {
		if sc.name == seg.name {
			sc.close()
		}
	}
}
