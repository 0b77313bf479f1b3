package spool

import (
	"cmp"
	"maps"
)

// load locks the folder, and goes on from what it holds. If it fails, the store stays as it was.
func (s *store) load() (err error) {
	defer func() {
		if err != nil {
			_ = s.folder.close()
			s.folder.root = nil
		}
	}()
	if err := s.folder.lock(); err != nil {
		return err
	}
	c, err := s.loadCursor()
	if err != nil {
		return err
	}
	segments, err := s.folder.listSegments()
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
	_ = s.folder.remove(draftName) // a crash may have left one
	for _, seg := range segments {
		s.segments.add(seg)
	}
	s.resume(c)
	return nil
}

// resume sets the positions of a store that nothing uses yet.
func (s *store) resume(c cursor) {
	s.ranBefore = c.Clock
	s.queue.position, s.queue.stamps = position{c.End, c.End, c.End}, c.Stamps
	s.ledger.resume(c)
}

// catchUp brings c up to date with the segments that it does not cover: those written since it was
// saved, and those of version 1. The last one is always read.
func (s *store) catchUp(c *cursor, segments []segment) error {
	var sc scanner
	defer sc.close()
	running := stamps{} // as they were after the record last read
	maps.Copy(running, c.V1.Stamps)
	last, unseen := &segments[len(segments)-1], c.End
	for i := range segments {
		seg := &segments[i]
		if seg != last && seg.end <= unseen && (c.V1.First == 0 || seg.first < c.V1.First) {
			continue
		}
		sc.close()
		before := maps.Clone(running)
		found, err := s.folder.scan(&sc, seg.name(), before)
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
