package service

import (
	"context"
	"io"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/config"
)

const (
	mostLogBytes = 1 << 20 // that wait for the log; further lines are dropped, and counted
	logFlushTime = 250 * time.Millisecond
)

// NewLogger returns the log on standard error, which never makes its caller wait.
// Flush gives the last lines a moment to be written.
func NewLogger(c config.Log) (log *slog.Logger, flush func()) { return newLogger(c, os.Stderr) }

func newLogger(c config.Log, out io.Writer) (*slog.Logger, func()) {
	var level slog.Level
	_ = level.UnmarshalText([]byte(c.Level)) // the config allows only slog's names
	handler := func(w io.Writer) slog.Handler {
		if c.Format == "json" {
			return slog.NewJSONHandler(w, &slog.HandlerOptions{Level: level})
		}
		return slog.NewTextHandler(w, &slog.HandlerOptions{Level: level})
	}
	q := &logQueue{out: out, direct: handler(out)}
	return slog.New(handler(q)), q.flush
}

// logQueue takes whole lines, and writes them from a goroutine that runs while there are any.
type logQueue struct {
	out    io.Writer
	direct slog.Handler // for that goroutine

	mu      sync.Mutex
	waiting []byte
	dropped int           // lines that came after those that wait
	drained chan struct{} // nil while the goroutine does not run
}

func (q *logQueue) Write(line []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.dropped > 0 || len(q.waiting)+len(line) > mostLogBytes {
		q.dropped++
	} else {
		q.waiting = append(q.waiting, line...)
	}
	if q.drained == nil {
		q.drained = make(chan struct{})
		go q.drain()
	}
	return len(line), nil
}

func (q *logQueue) drain() {
	for {
		lines, dropped := q.take()
		if lines == nil && dropped == 0 {
			return
		}
		_, _ = q.out.Write(lines) // there is nowhere to report a failure
		if dropped > 0 {
			notice := slog.NewRecord(time.Now(), slog.LevelError, "log lines were dropped, since nothing took them in time", 0)
			notice.Add("lines", dropped)
			_ = q.direct.Handle(context.Background(), notice)
		}
	}
}

// take empties the queue. If it was empty, the goroutine must end.
func (q *logQueue) take() (lines []byte, dropped int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	lines, dropped, q.waiting, q.dropped = q.waiting, q.dropped, nil, 0
	if lines == nil && dropped == 0 {
		close(q.drained)
		q.drained = nil
	}
	return lines, dropped
}

func (q *logQueue) flush() {
	q.mu.Lock()
	drained := q.drained
	q.mu.Unlock()
	if drained != nil {
		select {
		case <-drained:
		case <-time.After(logFlushTime):
		}
	}
}
