package spool

import (
	"cmp"
	"maps"
	"os"
	"strconv"
	"strings"
	"time"
)

// attach locks and loads the folder, if that has not been done yet.
func (s *Spool) attach() error {
	if s.attached {
		return nil
	}
	if err := os.MkdirAll(s.opts.Dir, 0o700); err != nil {
		return err
	}
	if locked, err := s.lock.TryLock(); !locked {
		return cmp.Or(err, errLocked)
	}
	c, err := s.loadCursor()
	if err != nil {
		return err
	}
	segments, err := s.listSegments()
	if err != nil {
		return err
	}
	if c.Passed == 0 { // it is of version 1, or there is none, so it knows no segment's stamps
		c.V1.First = 1
	}
	c.End = max(c.End, c.First, c.Passed, 1)
	for _, from := range c.Streams {
		c.End = max(c.End, from)
	}
	if len(segments) > 0 {
		c.First = cmp.Or(c.First, segments[0].first)
		if err := s.catchUp(&c, segments); err != nil {
			return err
		}
		if last := segments[len(segments)-1]; last.end == last.first { // the next segment takes its name
			segments = segments[:len(segments)-1]
		}
	}
	if !c.Closed {
		c.Stamps.skip(crashMargin)
	}
	_ = s.sys.remove(s.path(draftName)) // a crash may have left one
	s.adopt(c, segments)
	return nil
}

func (s *Spool) listSegments() ([]*segment, error) {
	entries, err := os.ReadDir(s.opts.Dir)
	if err != nil {
		return nil, err
	}
	var segments []*segment
	for _, entry := range entries {
		first, _ := strconv.ParseUint(strings.TrimSuffix(entry.Name(), ".seg"), 10, 64-seqBits)
		if first == 0 || entry.Name() != segmentName(first) {
			continue
		}
		seg := &segment{name: entry.Name(), first: first, finished: time.Now()}
		if info, err := entry.Info(); err == nil {
			seg.size = info.Size()
		}
		if len(segments) > 0 {
			segments[len(segments)-1].end = first
		}
		segments = append(segments, seg)
	}
	return segments, nil
}

// catchUp brings c up to date with the segments that it does not cover: those written since it was
// saved, and those of version 1. The last one is always read.
func (s *Spool) catchUp(c *cursor, segments []*segment) error {
	var sc scanner
	defer sc.close()
	running := stamps{} // as they were after the record last read
	maps.Copy(running, c.V1.Stamps)
	last, unseen := segments[len(segments)-1], c.End
	for _, seg := range segments {
		if seg != last && seg.end <= unseen && (c.V1.First == 0 || seg.first < c.V1.First) {
			continue
		}
		sc.close()
		before := maps.Clone(running)
		found, err := s.startScan(&sc, seg.name, before)
		if err != nil {
			return err
		}
		end := seg.first
		for found && sc.advance(0) {
			r := sc.current
			end, c.Clock = max(end, r.n+1), max(c.Clock, r.clock)
			running.noteRecord(r)
			if r.n >= unseen || c.Passed == 0 {
				c.Stamps.noteRecord(r)
			}
		}
		if found && sc.sawV1 {
			seg.v1Stamps = before
		}
		if seg != last {
			continue
		}
		if last.size > max(sc.end, fileHeader) {
			end++ // a torn tail held at least one record
		}
		if found {
			_ = sc.file.Sync() // the last run may have been killed before it could
		}
		c.End = max(c.End, end)
		last.end = c.End
	}
	return nil
}

// adopt takes over a loaded folder. If that comes late, because the folder could not be opened
// at start, what has gathered in memory is numbered anew to follow the folder's records.
func (s *Spool) adopt(c cursor, segments []*segment) {
	s.readMu.Lock()
	defer s.readMu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rewind()
	clear(s.aside)

	early := queue{chunks: s.queue.chunks}
	s.queue.chunks, s.queue.size = nil, 0
	next := c.End
	for r := range early.from(s.first) {
		if s.waits(s.streamNamed(r.stream), r.n) {
			r.n, r.clock = next, r.clock+c.Clock
			s.queue.push(string(r.stream), r)
			next++
		}
	}
	for i := range s.waiters {
		s.waiters[i].end = next
	}
	s.first = max(c.First, 1)
	s.passed = max(c.Passed, s.first)
	s.synced, s.written, s.next = c.End, c.End, next
	s.waiting = int64(s.next-s.passed) + c.Extra
	s.seqBase, s.ranBefore = s.highSeq>>seqBits, c.Clock
	for _, st := range s.streams {
		*st = stream{name: st.name, held: st.held, busy: st.busy}
	}
	for name, from := range c.Streams {
		st := s.streamNamed([]byte(name))
		st.from, st.lags = from, from < s.passed
		s.markBusy(st)
	}
	s.rewind()

	for reader, last := range c.Stamps {
		if last.Stamp > s.stamps[reader].Stamp {
			s.stamps[reader] = last
		}
	}
	s.segments, s.attached = segments, true
	for _, seg := range segments {
		s.diskBytes += seg.size
	}
	for why, name := range Reasons {
		s.losses[why].add(c.Losses[name])
	}
	s.gaps = append(c.Gaps, s.gaps...)
	for _, g := range s.gaps {
		g.seq, g.handedOut = 0, false
	}
	s.offerGaps()
	s.plan(trimChore, 0)
}
