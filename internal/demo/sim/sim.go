// Package sim is what the reader simulators share: tags that come and go, and a port with faults.
//
// A simulator shares no codec with its driver, and refuses what the device would refuse,
// so that the two do not agree on a mistake.
package sim

import (
	"io"
	"slices"
	"sync"
	"time"
)

// Device is a simulated reader. It keeps its state from one connection to the next.
// Its methods may be called from any goroutine.
type Device interface {
	// Serve talks to one host until reading from conn fails. Writing to conn never blocks.
	Serve(conn io.ReadWriter)
	// Field is the space in front of the antenna.
	Field() *Field
	// Scanning reports whether continuous inventory is on.
	Scanning() bool
	// Restart cuts the power and brings it back.
	Restart()
	// Changes counts the commands taken that change the device, its stored scans or a tag.
	Changes() int
	// Saved describes the settings that outlast a restart.
	Saved() string
	// State describes all that a host can change, but for the clock and the stored scans.
	State() string
	// Hook decides how the device reacts to each request.
	Hook() *Hook
}

// Loop is the body of most Serve methods. Holding mu, it calls receive with the bytes that arrive
// and tick at each interval, until reading from conn fails.
func Loop(conn io.Reader, mu sync.Locker, interval time.Duration, receive func([]byte), tick func()) {
	chunks := make(chan []byte)
	go func() {
		defer close(chunks)
		buf := make([]byte, 1024)
		for {
			n, err := conn.Read(buf)
			if err != nil {
				return
			}
			chunks <- slices.Clone(buf[:n])
		}
	}()
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		step := tick
		select {
		case chunk, open := <-chunks:
			if !open {
				return
			}
			step = func() { receive(chunk) }
		case <-ticker.C:
		}
		mu.Lock()
		step()
		mu.Unlock()
	}
}

// Field holds the tags that a reader can see. The zero value is empty.
type Field struct {
	mu   sync.Mutex
	tags []*Tag
}

// Add brings tags into the field.
func (f *Field) Add(tags ...*Tag) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.tags = append(f.tags, tags...)
}

// Remove takes a tag away.
func (f *Field) Remove(tag *Tag) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.tags = slices.DeleteFunc(f.tags, func(t *Tag) bool { return t == tag })
}

// Tags lists the tags in the field that have not been killed, oldest first.
func (f *Field) Tags() []*Tag {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(f.tags), (*Tag).Killed)
}

// Find returns the tag with this id, or nil.
func (f *Field) Find(id []byte) *Tag {
	for _, t := range f.Tags() {
		if slices.Equal(t.ID(), id) {
			return t
		}
	}
	return nil
}
