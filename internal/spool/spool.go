// Package spool keeps events on disk until the broker has acknowledged them, and accounts for
// every one that it cannot keep. docs/spool.md gives the format and the behaviour under faults.
//
// Append puts a record in a memory queue. A writer goroutine moves it to a segment file, and an
// upkeep goroutine does all that needs an fsync. A third compresses a backlog, when there is one.
// Next reads from memory, or from the segments
// when it has fallen behind.
package spool

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"time"

	"github.com/gofrs/flock"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/output"
)

// Options configures a Spool.
type Options struct {
	Dir          string
	MaxSize      int64         // of all segments together, in bytes
	MaxAge       time.Duration // in running time; 0: no limit
	SyncInterval time.Duration // the longest that a written record waits for its fsync
	// Gap makes the agent.gap event for a loss. It is called once for each such event, from a
	// goroutine of the spool. The payload is stored, so a redelivered gap keeps its id.
	Gap func(event.Gap) (stream output.Stream, payload []byte)
	Log *slog.Logger
}

// Stats describes a Spool at one moment.
type Stats struct {
	Events   int64            // not yet acknowledged, gap events included
	Bytes    int64            // in segments, or waiting to be written to one
	Degraded string           // why events are kept in memory only, or ""
	Dropped  map[string]int64 // by reason, since Open
}

// Spool is a durable queue with any number of producers and one consumer.
type Spool struct {
	opts        Options
	sys         system
	lock        *flock.Flock
	segmentSize int64
	opened      time.Time

	ready, wakeWriter, wakeUpkeep signal
	stop                          chan struct{}
	running                       sync.WaitGroup

	// Each of these is held while waiting for the disk, and is taken before mu.
	writeMu sync.Mutex // one flush at a time
	saveMu  sync.Mutex // cursorListed and the cursor files; taken after writeMu
	asideMu sync.Mutex // asideFailing and the files of rejected records
	readMu  sync.Mutex // the scanners and payload

	asideFailing bool
	cursorListed bool    // the folder has been fsynced with the cursor files in it
	scan         scanner // for Next
	oldScan      scanner // for Oldest, and for dropping
	payload      []byte  // of the record last handed out

	mu sync.Mutex // guards the rest, and is never held while waiting for the disk

	// Records are numbered from 1, without holes.
	first   uint64 // the oldest that is neither acknowledged nor dropped
	passed  uint64 // the same, leaving out the streams that lag because they are or were held
	read    uint64 // the next that Next looks at
	synced  uint64 // the first that is not fsynced
	written uint64 // the first that is not written
	next    uint64 // the next to append
	waiting int64  // how many are neither acknowledged nor dropped

	queue        queue
	segments     []*segment
	active       *segment // the last segment, while it takes more records
	diskBytes    int64    // of the segments, and of one that is being compressed
	writingBytes int64    // on their way into a segment
	writerIdle   bool     // it sleeps without a timer
	stamps       stamps
	ranBefore    time.Duration // the running clock at Open
	due          [choreCount]time.Time
	fault        string // why nothing is written
	attached     bool   // the folder is locked and loaded
	closed       bool

	consumer
	lossAccount
	barriers
	compression
}

// Open opens or creates the spool in o.Dir. It refuses a folder that another agent holds or that
// a newer version wrote. If the folder cannot be written, the spool starts degraded.
func Open(o Options) (*Spool, error) { return open(o, host) }

func open(o Options, sys system) (*Spool, error) {
	if o.Dir == "" || o.MaxSize <= 0 || o.Gap == nil {
		return nil, errors.New("spool: the options Dir, MaxSize and Gap are required")
	}
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	s := &Spool{
		opts: o, sys: sys, opened: time.Now(),
		segmentSize: min(max(o.MaxSize/16, minSegment), maxSegment),
		ready:       newSignal(), wakeWriter: newSignal(), wakeUpkeep: newSignal(),
		stop:   make(chan struct{}),
		stamps: stamps{}, writerIdle: true,
		first: 1, passed: 1, read: 1, synced: 1, written: 1, next: 1,
		consumer: consumer{streams: map[output.Stream]*stream{}, aside: map[uint64]bool{}},
	}
	s.lock = flock.New(s.path(lockName))
	s.queue.chunkSize = int(min(s.segmentSize, maxChunk))

	err := s.attach()
	if errors.Is(err, errLocked) || errors.Is(err, errNewer) {
		s.lock.Close()
		return nil, fmt.Errorf("spool %s: %w", o.Dir, err)
	}
	if err == nil {
		err = s.checkpoint()
	}
	s.degrade(err)
	s.running.Go(s.runWriter)
	s.running.Go(s.runUpkeep)
	return s, nil
}

// Append copies an event into the spool. It never waits for the disk.
// If the memory queue is full, this event is the one that is dropped.
func (s *Spool) Append(stream output.Stream, payload []byte) {
	if crowded := s.enqueue(string(stream), payload); crowded {
		runtime.Gosched() // on one core, a burst would otherwise fill the queue before the writer has its turn
	}
}

func (s *Spool) enqueue(stream string, payload []byte) (crowded bool) {
	r := record{at: s.sys.now().UnixNano(), payload: payload}
	s.mu.Lock()
	if s.closed {
		s.mu.Unlock()
		s.opts.Log.Error("event lost: the spool is closed", "stream", stream)
		return false
	}
	defer s.mu.Unlock()
	switch size := recordHeader + len(stream) + len(payload); {
	case size > maxRecord || len(stream) > maxStreamName:
		s.refuse(rejected, r.at)
	case !s.queue.fits(size):
		s.refuse(memoryFull, r.at)
	default:
		r.n, r.clock, r.stamp = s.next, s.clock(), s.stamps.next(output.Stream(stream), r.at)
		newChunk := s.queue.lastWithRoom(size) == nil
		s.queue.push(stream, r)
		s.next++
		s.waiting++
		s.ready.raise()
		if s.fault == "" && (s.writerIdle || newChunk) {
			s.writerIdle = false
			s.wakeWriter.raise()
		}
	}
	return s.fault == "" && s.queue.size > queueLimit/4
}

// Stats may be called from any goroutine.
func (s *Spool) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats := Stats{
		Events:   s.waiting + int64(s.gapsOwed()),
		Bytes:    s.diskBytes + s.queue.unwritten(),
		Degraded: s.fault,
		Dropped:  make(map[string]int64, len(Reasons)),
	}
	for why, name := range Reasons {
		stats.Dropped[name] = s.dropped[why]
	}
	return stats
}

// Close writes and fsyncs what is queued, saves the cursor and unlocks the folder.
// What cannot be written is logged as lost, and is in the next run's gap if the cursor can be saved.
func (s *Spool) Close() error {
	s.mu.Lock()
	closed := s.closed
	s.closed = true
	s.mu.Unlock()
	if closed {
		return nil
	}
	close(s.stop)
	s.running.Wait()

	err := s.attach()
	if err == nil {
		err = s.flushAll()
	}
	s.mu.Lock()
	s.active = nil
	lost := s.loseUnwritten()
	s.mu.Unlock()
	if lost > 0 {
		s.opts.Log.Error("events lost: the spool closed before it could write them", "count", lost, "error", err)
	}
	syncErr, saveErr := s.fsync(), s.checkpoint()

	s.mu.Lock()
	s.failWaiters(0, errClosed)
	unreported := saveErr != nil && s.gapsOwed() > 0
	s.mu.Unlock()
	if unreported {
		s.opts.Log.Error("the spool closed with losses that it could neither report nor save", "dropped", s.Stats().Dropped)
	}
	s.readMu.Lock()
	s.scan.close()
	s.oldScan.close()
	s.readMu.Unlock()
	if err = cmp.Or(err, syncErr, saveErr, s.lock.Close()); err != nil {
		return fmt.Errorf("close spool %s: %w", s.opts.Dir, err)
	}
	return nil
}

// clock is the time that agents have spent running on this spool. Ages are measured by it,
// because the wall clock of a gateway may step by years.
func (s *Spool) clock() time.Duration { return s.ranBefore + time.Since(s.opened) }

// A signal wakes one goroutine. Raising it never blocks.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
