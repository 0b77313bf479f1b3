// Package trace writes and reads the log of every byte and CAN frame that `run --trace` keeps.
//
// A line is: time, reader or bus, direction (">" to the device, "<" from it), and the data in hex.
// A CAN frame is written as ID#DATA. Concealed bytes are written as "**".
package trace

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// Direction says which way the bytes went.
type Direction string

// The two directions.
const (
	Out Direction = ">"
	In  Direction = "<"
)

const (
	timeLayout = "2006-01-02T15:04:05.000000Z07:00"
	queueLimit = 4096
)

// Line is one read, write or CAN frame.
type Line struct {
	At        time.Time
	Source    string // the reader's name, or the bus's address
	Direction Direction
	CAN       bool
	ID        uint32 // of a CAN frame
	Data      []byte
	Concealed bool // Data is written as stars, and read back as zeros
}

func (l Line) String() string {
	data := fmt.Sprintf("%X", l.Data)
	if l.Concealed {
		data = strings.Repeat("**", len(l.Data))
	}
	if l.CAN {
		data = fmt.Sprintf("%08X#%s", l.ID, data)
	}
	return fmt.Sprintf("%s %s %s %s", l.At.UTC().Format(timeLayout), l.Source, l.Direction, data)
}

// Writer logs lines without ever making a link wait for the disk: when its queue is full it skips
// lines, and says how many. A nil Writer logs nothing.
type Writer struct {
	lines   chan string
	skipped atomic.Int64
	done    chan error

	mu     sync.RWMutex
	closed bool
}

// NewWriter starts logging to w.
func NewWriter(w io.Writer) *Writer {
	t := &Writer{lines: make(chan string, queueLimit), done: make(chan error, 1)}
	go func() {
		var failed error
		for line := range t.lines {
			if n := t.skipped.Swap(0); n > 0 {
				line += fmt.Sprintf("\n# %d lines skipped near here: the disk was too slow", n)
			}
			if _, err := fmt.Fprintln(w, line); err != nil {
				failed = err
			}
		}
		t.done <- failed
	}()
	return t
}

// Log queues l. It keeps no reference to l.Data.
func (t *Writer) Log(l Line) {
	if t == nil {
		return
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	if t.closed {
		return
	}
	select {
	case t.lines <- l.String():
	default:
		t.skipped.Add(1)
	}
}

// Close writes what is queued. Later lines are left out, since a closed link may still log its last bytes.
func (t *Writer) Close() error {
	if t == nil {
		return nil
	}
	t.mu.Lock()
	t.closed = true
	close(t.lines)
	t.mu.Unlock()
	return <-t.done
}
