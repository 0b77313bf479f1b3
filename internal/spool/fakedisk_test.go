package spool

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"
)

// A disk passes calls on to real files, one at a time, except that it only notes an fsync.
type disk struct {
	sync.Mutex
	faults
	calls  map[string]int
	synced map[string]int64 // each file's size at its last fsync
}

type faults struct {
	full, readOnly, failSync bool
	openError                error         // for segments
	badPage                  int64         // if not 0, this page of each segment cannot be read
	holdSync, holdWrite      chan struct{} // the calls wait for these to be closed
	holdDraft                chan struct{} // the same, for writes of a segment that is being compressed
	before                   func()        // is called before every change
	wallStep                 time.Duration
}

func (d *disk) set(f faults) {
	d.Lock()
	defer d.Unlock()
	d.faults, d.calls = f, map[string]int{}
}

func (d *disk) get() faults {
	d.Lock()
	defer d.Unlock()
	return d.faults
}

// count returns the number of calls since set.
func (d *disk) count(op string) int {
	d.Lock()
	defer d.Unlock()
	return d.calls[op]
}

func (d *disk) now() time.Time { return time.Now().Add(d.get().wallStep) }

func (d *disk) change(op, name string, call func() error) error {
	d.Lock()
	defer d.Unlock()
	if d.calls != nil {
		d.calls[op]++
	}
	if d.before != nil {
		d.before()
	}
	if d.readOnly {
		return &fs.PathError{Op: op, Path: name, Err: syscall.EROFS}
	}
	return call()
}

func (d *disk) open(root *os.Root, name string, flag int) (file, error) {
	if err := d.get().openError; err != nil && strings.HasSuffix(name, ".seg") {
		return nil, &fs.PathError{Op: "open", Path: name, Err: err}
	}
	if flag == os.O_RDONLY {
		f, err := root.Open(name)
		return diskFile{f, d}, err
	}
	var f *os.File
	err := d.change("open", name, func() (err error) {
		f, err = root.OpenFile(name, flag, 0o600)
		return err
	})
	return diskFile{f, d}, err
}

func (d *disk) remove(root *os.Root, name string) error {
	return d.change("remove", name, func() error { return root.Remove(name) })
}

func (d *disk) rename(root *os.Root, from, to string) error {
	return d.change("rename", from, func() error {
		d.synced[filepath.Join(root.Name(), to)] = d.synced[filepath.Join(root.Name(), from)]
		delete(d.synced, filepath.Join(root.Name(), from))
		return root.Rename(from, to)
	})
}

// afterPowerCut returns a copy of a folder without what was never fsynced.
func (d *disk) afterPowerCut(t tb, dir string) string {
	after := copyDir(t, dir)
	entries, err := os.ReadDir(after)
	must(t, err)
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), "cursor.") { // which are overwritten in place
			must(t, os.Truncate(filepath.Join(after, entry.Name()), d.synced[filepath.Join(dir, entry.Name())]))
		}
	}
	return after
}

type diskFile struct {
	*os.File
	disk *disk
}

func (f diskFile) WriteAt(b []byte, pos int64) (n int, err error) {
	if hold := f.disk.get().holdWrite; hold != nil {
		<-hold
	}
	if hold := f.disk.get().holdDraft; hold != nil && filepath.Base(f.Name()) == draftName {
		<-hold
	}
	err = f.disk.change("write", f.Name(), func() (err error) {
		// A full disk still has the block of a cursor that exists.
		if info, _ := f.Stat(); f.disk.full && (info.Size() == 0 || !strings.Contains(f.Name(), "cursor.")) {
			if pos > 0 {
				n, _ = f.File.WriteAt(b[:len(b)/2], pos)
			}
			return &fs.PathError{Op: "write", Path: f.Name(), Err: syscall.ENOSPC}
		}
		n, err = f.File.WriteAt(b, pos)
		return err
	})
	return n, err
}

func (f diskFile) ReadAt(b []byte, pos int64) (int, error) {
	f.disk.Lock()
	bad := f.disk.badPage * pageSize
	if f.disk.calls != nil {
		f.disk.calls["read"]++
	}
	f.disk.Unlock()
	if bad == 0 || pos >= bad+pageSize || pos+int64(len(b)) <= bad {
		return f.File.ReadAt(b, pos)
	}
	n, _ := f.File.ReadAt(b[:max(bad-pos, 0)], pos)
	return n, syscall.EIO
}

func (f diskFile) Sync() error {
	if hold := f.disk.get().holdSync; hold != nil {
		<-hold
	}
	return f.disk.change("sync", f.Name(), func() error {
		if f.disk.failSync {
			return &fs.PathError{Op: "sync", Path: f.Name(), Err: syscall.EIO}
		}
		info, err := f.Stat()
		if err == nil {
			f.disk.synced[f.Name()] = info.Size()
		}
		return err
	})
}
