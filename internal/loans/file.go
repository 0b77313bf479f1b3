package loans

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"time"
)

// FileName is the book's file in the data folder. It exists only while something is borrowed.
const FileName = "borrowed.json"

const (
	version = 1

	// DiskWait is how long anyone waits for the disk.
	DiskWait = 500 * time.Millisecond
	// writeDelay is the longest that an ended loan stays in the file, so that one that is
	// taken again and again costs few writes. A failed write is tried again as late.
	writeDelay = 2 * time.Second
)

// file is the stored form.
type file struct {
	Version int               `json:"version"`
	Readers map[string][]Loan `json:"readers"`
}

// lines has one line of text for each loan, so that two states can be compared.
type lines map[string]bool

func linesOf(accounts map[string][]Loan) lines {
	all := lines{}
	for name, loans := range accounts {
		for _, l := range loans {
			all[fmt.Sprintf("%q %q %q %s %s", name, l.Serial, l.Setting, l.Own, l.Ours)] = true
		}
	}
	return all
}

func (l lines) within(other lines) bool {
	for line := range l {
		if !other[line] {
			return false
		}
	}
	return true
}

// writer is the state of the file. At most one write runs at a time, on a goroutine of its own.
type writer struct {
	store        func(path string, accounts map[string][]Loan) error
	stored       lines
	writingSince time.Time  // zero between writes
	next         chan error // if someone waits for the next write, which then starts as soon as it can
	planned      bool       // writeLater has set its timer
	failing      bool
	closed       bool
}

// Open reads the book in a data folder. With no folder, or a file that it must not replace, the book is kept in memory.
func Open(dir string, log *slog.Logger) *Book {
	b := &Book{log: log, accounts: map[string][]Loan{}}
	if dir == "" {
		return b
	}
	path := filepath.Join(dir, FileName)
	var f file
	text, err := os.ReadFile(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		log.Warn("the record of borrowed settings cannot be read, so none is kept", "error", err)
		return b
	case json.Unmarshal(text, &f) != nil && f.Version <= version, f.Version < 1:
		log.Warn("the record of borrowed settings is damaged: check the settings of your readers",
			"kept_as", path+".damaged", "error", os.Rename(path, path+".damaged"))
	case f.Version > version:
		log.Warn("the record of borrowed settings is from a newer release: run that once more, or delete the file", "file", path)
		return b
	default:
		maps.Copy(b.accounts, f.Readers)
	}
	b.path, b.store, b.stored = path, store, linesOf(b.accounts)
	return b
}

// schedule has the file brought up to date: at once if it lacks a loan, and else in a while. The caller holds mu.
func (b *Book) schedule() <-chan error {
	if b.path == "" || b.closed {
		return nil
	}
	if b.failing || b.writingSince.IsZero() && linesOf(b.accounts).within(b.stored) {
		b.writeLater()
		return nil
	}
	done := b.writeSoon()
	if time.Since(b.writingSince) >= DiskWait {
		return nil
	}
	return done
}

// writeLater never puts off a write that is planned. An ended pulse that stayed in the file would have
// the run after a kill switch off an output that has since been switched on for good.
func (b *Book) writeLater() {
	if b.planned {
		return
	}
	b.planned = true
	time.AfterFunc(writeDelay, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		if b.planned = false; !b.closed {
			b.writeSoon()
		}
	})
}

func (b *Book) writeSoon() <-chan error {
	if b.next == nil {
		b.next = make(chan error)
	}
	if b.writingSince.IsZero() {
		b.writingSince = time.Now()
		go b.write()
	}
	return b.next
}

func (b *Book) write() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.next != nil {
		done, accounts, stored, failing := b.next, maps.Clone(b.accounts), b.stored, b.failing
		b.next, b.writingSince = nil, time.Now()
		b.mu.Unlock()
		var err error
		now := linesOf(accounts)
		if failing || !maps.Equal(now, stored) {
			err = b.store(b.path, accounts)
		}
		if err != nil && !failing {
			b.log.Warn("borrowed settings cannot be recorded, and stay changed if this program is killed", "error", err)
		} else if err == nil && failing {
			b.log.Info("borrowed settings are recorded again")
		}
		b.mu.Lock()
		if b.stored, b.failing = now, err != nil; b.failing && !b.closed {
			b.writeLater()
		}
		close(done)
	}
	b.writingSince = time.Time{}
}

// store replaces the file in one step. Anyone may read it, since doctor may write it as another user than the agent.
func store(path string, accounts map[string][]Loan) error {
	if len(accounts) == 0 {
		if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	}
	next := path + ".new"
	os.Remove(next) // in case another user has left it
	f, err := os.OpenFile(next, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	text := json.NewEncoder(f)
	text.SetIndent("", "  ")
	_ = f.Chmod(0o644) // whatever the umask; some file systems have no modes
	if err := errors.Join(text.Encode(file{version, accounts}), f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := os.Rename(next, path); err != nil {
		return err
	}
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_ = dir.Sync() // not every system can
		dir.Close()
	}
	return nil
}

// Rewrite has the file written again, for a data folder that has been replaced. It does not wait.
func (b *Book) Rewrite() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.stored = nil
	b.schedule()
}

// Close brings the file up to date, unless the disk takes longer than DiskWait. Nothing is written afterwards.
func (b *Book) Close() {
	b.mu.Lock()
	if b.path == "" || b.closed {
		b.mu.Unlock()
		return
	}
	b.closed = true
	done := b.writeSoon()
	b.mu.Unlock()
	select {
	case <-done: //nolint:errcheck // it is only ever closed
	case <-time.After(DiskWait):
	}
}
