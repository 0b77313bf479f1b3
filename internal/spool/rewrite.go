package spool

import (
	"cmp"
	"os"
)

// A compressor writes a segment anew, in blocks. The draft takes the segment's name only once it is
// whole and fsynced, so a crash leaves the one or the other.
type compressor struct {
	scan  scanner
	block blockWriter
}

func (c *compressor) compress(s *Spool, seg *segment) error {
	defer c.scan.close()
	s.mu.Lock()
	v1Stamps, again := seg.v1Stamps, seg.compressed
	s.mu.Unlock()
	if found, err := s.startScan(&c.scan, seg.name, v1Stamps); !found {
		return cmp.Or(err, errUnreadable)
	}
	if start := c.scan.bytesAt(fileHeader, 1); !again && start != nil && start[0] == blockMarker { // by an earlier run
		s.mu.Lock()
		defer s.mu.Unlock()
		seg.compressed = true
		return nil
	}

	// Only what the saved cursor has passed may be left out, or it would look lost after a crash.
	saved, err := s.save()
	if err != nil {
		return err
	}
	if v1Stamps != nil {
		saved = cursor{} // the stamps of later version 1 records depend on all of these
	}
	f, err := s.sys.open(s.path(draftName), os.O_WRONLY|os.O_CREATE|os.O_TRUNC)
	if err != nil {
		return err
	}
	d := draft{spool: s, file: f}
	c.copyRecords(&d, saved)
	if d.err == nil {
		d.err = f.Sync()
	}
	err = cmp.Or(d.err, f.Close())
	if err == nil {
		err = s.replaceSegment(seg, d.size, seg.end <= saved.Passed)
	}
	if err != nil {
		_ = s.sys.remove(s.path(draftName)) // if it stays, the next try overwrites it
		s.unreserve(d.size)
	}
	return err
}

func (c *compressor) copyRecords(d *draft, saved cursor) {
	d.write(newFileHeader(version))
	for d.err == nil && c.scan.advance(0) {
		r := c.scan.current
		if saved.hasPassed(r) {
			continue
		}
		if !c.block.fits(r) {
			d.write(c.block.finish())
		}
		if c.block.fits(r) {
			c.block.add(r)
		} else { // it is larger than a block
			d.write(appendRecord(nil, string(r.stream), r))
		}
	}
	d.write(c.block.finish())
	if c.scan.unreadable {
		d.err = errUnreadable
	}
}

// A draft is a file that counts towards MaxSize as it grows. It stops at its first error.
type draft struct {
	spool *Spool
	file  file
	size  int64
	err   error
}

func (d *draft) write(b []byte) {
	if d.err != nil || len(b) == 0 {
		return
	}
	if d.err = d.spool.reserve(int64(len(b))); d.err == nil {
		_, d.err = d.file.WriteAt(b, d.size)
		d.size += int64(len(b))
	}
}

func (s *Spool) reserve(size int64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closed:
		return errInterrupted
	case s.diskBytes+s.writingBytes+size > s.opts.MaxSize:
		return errNoRoom
	}
	s.diskBytes += size
	return nil
}

func (s *Spool) unreserve(size int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.diskBytes -= size
	s.wakeWriter.raise()
}

// replaceSegment puts the draft in a segment's place, which Windows allows only once that is closed.
func (s *Spool) replaceSegment(seg *segment, size int64, thinned bool) error {
	s.readMu.Lock()
	defer s.readMu.Unlock()
	if seg.deleted {
		return errInterrupted
	}
	s.closeScans(seg)
	if err := s.sys.rename(s.path(draftName), s.path(seg.name)); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.diskBytes -= seg.size
	seg.size, seg.compressed, seg.thinned, seg.v1Stamps = size, true, thinned, nil
	if seg.empty() {
		s.plan(saveChore, 0) // to delete it
	}
	s.wakeWriter.raise()
	return nil
}
