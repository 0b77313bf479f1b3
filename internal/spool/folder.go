package spool

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	lockName   = "lock"
	minSegment = 4 << 10
	maxSegment = 4 << 20
)

var errLocked = errors.New("another rfid-agent is using it (stop that one, or give each its own data_dir)")

// system is what tests replace, to fail the disk and to step the wall clock.
type system struct {
	open   func(name string, flag int) (file, error)
	remove func(name string) error
	now    func() time.Time
}

type file interface {
	io.ReaderAt
	io.WriterAt
	io.WriteCloser
	Stat() (fs.FileInfo, error)
	Truncate(size int64) error
	Sync() error
}

var host = system{
	open:   func(name string, flag int) (file, error) { return os.OpenFile(name, flag, 0o600) },
	remove: os.Remove,
	now:    time.Now,
}

// A segment is a file of the records from first up to end.
type segment struct {
	name       string
	first, end uint64
	size       int64
	file       file // until its last fsync
	listed     bool // the folder has been fsynced with this file in it
}

func segmentName(first uint64) string { return fmt.Sprintf("%016d.seg", first) }

func (s *Spool) path(name string) string { return filepath.Join(s.opts.Dir, name) }

// syncFolder ignores errors, because Windows and some file systems cannot do it at all.
func (s *Spool) syncFolder() {
	if dir, err := s.sys.open(s.opts.Dir, os.O_RDONLY); err == nil {
		_ = dir.Sync()
		dir.Close()
	}
}

// startScan points sc at a file. A file that is missing or broken is not found, which the caller
// takes as damage. An error is something that can be fixed, and so is worth waiting for.
func (s *Spool) startScan(sc *scanner, name string) (found bool, err error) {
	f, err := s.sys.open(s.path(name), os.O_RDONLY)
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) {
		return false, err
	} else if err != nil {
		return false, nil
	}
	var size int64
	if info, err := f.Stat(); err == nil {
		size = info.Size()
	}
	sc.start(name, f, size)
	if err := checkVersion(sc.bytesAt(0, fileHeader)); err != nil {
		sc.close()
		return false, err
	}
	return true, nil
}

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
	c.End = max(c.End, c.First, c.Passed, 1)
	for _, from := range c.Streams {
		c.End = max(c.End, from)
	}
	if len(segments) > 0 {
		c.First = cmp.Or(c.First, segments[0].first)
		last := segments[len(segments)-1]
		if err := s.findEnd(last, &c); err != nil {
			return err
		}
		if last.end == last.first { // the next segment takes its name
			segments = segments[:len(segments)-1]
		}
	}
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
		seg := &segment{name: entry.Name(), first: first}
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

// findEnd reads the last segment, the only one that is read at start, and brings c up to date.
func (s *Spool) findEnd(last *segment, c *cursor) error {
	var sc scanner
	defer sc.close()
	found, err := s.startScan(&sc, last.name)
	if err != nil {
		return err
	}
	end := last.first
	for found && sc.advance() {
		end, c.Clock = max(end, sc.current.n+1), max(c.Clock, sc.current.clock)
	}
	if last.size > max(sc.end, fileHeader) {
		end++ // a torn tail held at least one record
	}
	if found {
		_ = sc.file.Sync() // the last run may have been killed before it could
	}
	c.End = max(c.End, end)
	last.end = c.End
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
