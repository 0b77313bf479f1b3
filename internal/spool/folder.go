package spool

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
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
	rename func(from, to string) error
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
	rename: os.Rename,
	now:    time.Now,
}

// A segment is a file of the records from first up to end.
type segment struct {
	name       string
	first, end uint64
	size       int64
	file       file      // until its last fsync
	listed     bool      // the folder has been fsynced with this file in it
	finished   time.Time // when it had its last fsync, or was loaded
	v1Stamps   stamps    // as they were before it, if it has version 1 records

	compressed       bool
	thinned          bool // it has only the records of streams that lag
	leaveAlone       bool // it is not to be compressed
	triesWithoutRoom int
	deleted          bool // guarded by readMu
}

func (seg *segment) empty() bool { return seg.thinned && seg.size == fileHeader }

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
func (s *Spool) startScan(sc *scanner, name string, v1Stamps stamps) (found bool, err error) {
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
	sc.start(name, f, size, v1Stamps)
	if err := checkVersion(sc.bytesAt(0, fileHeader)); err != nil {
		sc.close()
		return false, err
	}
	return true, nil
}
