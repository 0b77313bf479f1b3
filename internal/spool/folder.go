package spool

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/gofrs/flock"
)

const lockName = "lock"

var (
	errLocked = errors.New("another rfid-agent is using it (stop that one, or give each its own data_dir)")
	errGone   = errors.New("the folder was deleted, or is covered by a mount")
)

// system is what tests replace, to fail the disk and to step the wall clock.
type system struct {
	open          func(root *os.Root, name string, flag int) (file, error)
	remove        func(root *os.Root, name string) error
	rename        func(root *os.Root, from, to string) error
	now           func() time.Time
	watchInterval time.Duration // between looks at whether the folder is still in place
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
	open:          func(root *os.Root, name string, flag int) (file, error) { return root.OpenFile(name, flag, 0o600) },
	remove:        (*os.Root).Remove,
	rename:        (*os.Root).Rename,
	now:           time.Now,
	watchInterval: 2 * time.Second,
}

// A folder is held open, so its files stay within reach when a mount covers it. Files that are opened
// in this way can be deleted and replaced while they are open, on Windows too.
type folder struct {
	path     string
	sys      system
	root     *os.Root // nil if it could not be loaded
	flock    *flock.Flock
	lockFile fs.FileInfo

	mu sync.Mutex // held to save the cursor, and to delete or replace a segment
}

func (f *folder) lock() (err error) {
	if err := os.MkdirAll(f.path, 0o700); err != nil {
		return err
	}
	if f.root, err = os.OpenRoot(f.path); err != nil {
		return err
	}
	f.flock = flock.New(filepath.Join(f.path, lockName))
	if locked, err := f.flock.TryLock(); !locked {
		return cmp.Or(err, errLocked)
	}
	f.lockFile, err = f.root.Stat(lockName)
	return err
}

func (f *folder) close() error {
	if f.root == nil {
		return nil
	}
	return cmp.Or(f.flock.Close(), f.root.Close())
}

// ours fails once the folder has been emptied. Another store may then have files of the same names in it.
func (f *folder) ours() error {
	if f.root == nil {
		return errGone
	}
	info, err := f.root.Stat(lockName)
	if errors.Is(err, fs.ErrNotExist) {
		if _, err := f.root.Stat(cursorNames[0]); err != nil { // otherwise someone has only removed the lock
			return errGone
		}
	} else if err == nil && !os.SameFile(info, f.lockFile) {
		return errGone
	}
	return nil
}

// inPlace fails if the next run would not find this folder's files. A disk that gives no answer is another fault.
func (f *folder) inPlace() error {
	if err := f.ours(); err != nil {
		return err
	}
	here, hereErr := f.root.Stat(".")
	there, err := os.Stat(f.path)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || err == nil && (hereErr != nil || !os.SameFile(here, there)) {
		return errGone
	}
	return nil
}

func (f *folder) open(name string, flag int) (file, error) {
	if err := f.ours(); err != nil {
		return nil, err
	}
	return f.sys.open(f.root, name, flag)
}

func (f *folder) remove(name string) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.ours(); err != nil {
		return err
	}
	if err := f.sys.remove(f.root, name); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// replace puts the draft in the place of a segment, unless that has been deleted meanwhile.
func (f *folder) replace(name string) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if _, err := f.root.Stat(name); err != nil || f.ours() != nil {
		return errUnreadable
	}
	return f.sys.rename(f.root, draftName, name)
}

// sync fsyncs a file, after it has put any data at its start.
func (f *folder) sync(name string, flag int, data []byte) error {
	file, err := f.open(name, flag)
	if err != nil {
		return err
	}
	defer file.Close()
	if data != nil {
		_, err = file.WriteAt(data, 0)
	}
	return cmp.Or(err, file.Sync())
}

// scan points sc at a file. A file that is missing or broken is not found, which the caller
// takes as damage. An error is something that can be fixed, and so is worth waiting for.
func (f *folder) scan(sc *scanner, name string, v1Stamps stamps) (found bool, err error) {
	file, err := f.open(name, os.O_RDONLY)
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) {
		return false, err
	} else if err != nil {
		return false, nil
	}
	sc.start(file, 0, v1Stamps)
	sc.measure()
	if err := checkVersion(sc.bytesAt(0, fileHeader)); err != nil {
		sc.close()
		return false, err
	}
	return true, nil
}

// listSegments leaves the end of the last one open.
func (f *folder) listSegments() (segments []segment, err error) {
	entries, err := fs.ReadDir(f.root.FS(), ".")
	for _, entry := range entries {
		first, _ := strconv.ParseUint(strings.TrimSuffix(entry.Name(), ".seg"), 10, 48)
		if first == 0 || entry.Name() != segmentName(first) {
			continue
		}
		seg := segment{first: first}
		if info, err := entry.Info(); err == nil {
			seg.size = info.Size()
		}
		if len(segments) > 0 {
			segments[len(segments)-1].end = first
		}
		segments = append(segments, seg)
	}
	return segments, err
}
