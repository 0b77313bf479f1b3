// Package tagstate keeps on disk which tags consumers have been told are present, and where, so
// that presence and location outlast a restart. format.go gives the format.
//
// The file never runs ahead of the spool: a change is written only once its event is safe there.
// Otherwise a power cut could leave a tag that is known to be present, but whose arrival is lost.
package tagstate

import (
	"log/slog"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/backoff"
)

const (
	mostWaiting = 16384 // changes in memory; past it they are dropped, and the whole state is written instead
	spareLines  = 4096  // the file is rewritten when it is this much longer than twice its last rewrite
)

// Options configures a File.
type Options struct {
	Path  string
	Delay time.Duration // from a change to the start of its write, so that changes share an fsync
	// Sync is the spool's: it yields once the events so far are safe, or are counted as lost.
	Sync func() <-chan error
	// Snapshot returns every entry that stands. It is called from a goroutine of the File.
	Snapshot func() []Entry
	Log      *slog.Logger
}

// Stats describes a File at one moment.
type Stats struct {
	Damaged bool   // some of the file could not be read at the start
	Problem string // why it cannot be written, or ""
}

// File is the state file. It has no goroutine and no timer while nothing changes.
type File struct {
	options Options
	open    func(name string, flag int) (writer, error)
	closing chan struct{}

	saving sync.Mutex // held while waiting for the disk; it guards the next three, and is taken before mu
	room   int        // how many lines may be appended before the next rewrite
	lines  int        // the entries in the file
	retry  backoff.Backoff

	mu      sync.Mutex
	changes []Entry
	rewrite bool      // changes does not tell the whole difference
	since   time.Time // of the oldest change that no save has taken; zero if there is none
	timer   *time.Timer
	held    bool // no save may be planned: before Start, and from the planning of one to its end
	used    bool // there is, or has been, something to keep
	stats   Stats
}

// Open returns the file and the entries that stand in it. A file that is damaged or cannot be read
// is reported, and gives what is left of it. Nothing is written before Start.
func Open(o Options) (*File, []Entry) {
	f := &File{options: o, open: openOnHost, closing: make(chan struct{}), held: true}
	entries, err := f.load()
	f.used = len(entries) > 0 || err != nil
	if err != nil {
		o.Log.Error("the state file could not be read whole, so some tags may arrive again or never depart",
			"file", o.Path, "error", err, "entries_kept", len(entries))
		f.stats.Damaged = true
		f.Rewrite()
	}
	return f, entries
}

// Start allows writes. From now on, Snapshot must include what was taken up from Open.
func (f *File) Start() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.held = false
	f.plan()
}

// Note takes a tag.arrived, tag.departed or tag.moved event that has been put into the spool.
// It never waits for the disk, and keeps nothing that e points to but its labels.
func (f *File) Note(e *event.Event) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.rewrite || len(f.changes) == mostWaiting {
		f.changes, f.rewrite = nil, true
	} else {
		f.changes = append(f.changes, entryOf(e))
	}
	f.used = true
	f.changed()
}

// Rewrite has the whole state written, after a change that no event tells of.
func (f *File) Rewrite() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.used {
		f.changes, f.rewrite = nil, true
		f.changed()
	}
}

// Stats may be called from any goroutine.
func (f *File) Stats() Stats {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.stats
}

func (f *File) changed() {
	if f.since.IsZero() {
		f.since = time.Now()
		f.plan()
	}
}

func (f *File) plan() {
	if !f.held && !f.since.IsZero() {
		f.held = true
		f.timer = time.AfterFunc(f.options.Delay-time.Since(f.since), f.save)
	}
}

// save writes what has changed, once the spool has made the events behind it safe.
func (f *File) save() {
	f.saving.Lock()
	defer f.saving.Unlock()
	select {
	case <-f.closing:
		return
	default:
	}
	entries, whole := f.take()
	select {
	case lost := <-f.options.Sync():
		if lost != nil { // a gap event tells consumers what they have missed
			f.options.Log.Debug("saving the state although the spool has dropped events", "error", lost)
		}
	case <-f.closing:
		return
	}
	var err error
	if whole {
		err, f.room = f.replace(entries), len(entries)+spareLines
	} else {
		err, f.room = f.append(entries), f.room-len(entries)
	}
	f.report(err)

	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil { // the file may now end in half a line, so nothing more is appended to it
		f.changes, f.rewrite, f.since = nil, true, time.Now()
		f.timer = time.AfterFunc(f.retry.Next(), f.save)
		return
	}
	f.retry.Reset()
	f.held = false
	f.plan()
}

// take returns the changes so far, or the whole state if that is to be written. A change that comes
// meanwhile may be in the whole state and in the next save too, which does no harm.
func (f *File) take() (entries []Entry, whole bool) {
	f.mu.Lock()
	entries, whole = f.changes, f.rewrite || len(f.changes) > f.room
	f.changes, f.rewrite, f.since = nil, false, time.Time{}
	f.mu.Unlock()
	if whole {
		entries = f.options.Snapshot()
	}
	return entries, whole
}

// report logs a failure when it starts, changes and ends.
func (f *File) report(err error) {
	var problem string
	if err != nil {
		problem = err.Error()
	}
	f.mu.Lock()
	before := f.stats.Problem
	f.stats.Problem = problem
	f.mu.Unlock()
	switch {
	case problem == before:
	case err != nil:
		f.options.Log.Error("the state file cannot be written, so after a restart some tags may arrive again or never depart",
			"error", problem)
	default:
		f.options.Log.Info("the state file is written again")
	}
}

// Close calls closeSpool, and returns its error. Then it writes the whole state, with the latest
// counts and times, unless the spool has lost its last events: the file as it is fits that spool better.
func (f *File) Close(closeSpool func() error) error {
	close(f.closing)
	f.saving.Lock()
	defer f.saving.Unlock()
	f.mu.Lock()
	f.held = true
	if f.timer != nil {
		f.timer.Stop()
	}
	used := f.used
	f.mu.Unlock()

	receipt := f.options.Sync()
	err := closeSpool()
	if lost := <-receipt; used && lost == nil {
		f.report(f.replace(f.options.Snapshot()))
	}
	return err
}
