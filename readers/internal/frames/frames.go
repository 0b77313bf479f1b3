// Package frames cuts a byte stream into frames, however it was chunked, and gets past damage.
package frames

import (
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
)

// stallLimit is how long an unfinished frame may hold up whole ones behind it.
const stallLimit = 300 * time.Millisecond

// Split judges the start of b, which is not empty. It returns the length of the frame there; or a
// number of bytes to skip, and why; or 0 if it needs more bytes to tell.
type Split func(b []byte) (n int, skip readers.FrameError)

// Scanner holds the bytes of an unfinished frame between chunks.
type Scanner struct {
	Split Split
	Frame func(frame []byte)       // borrows the bytes
	Skip  func(readers.FrameError) // a run of noise counts once

	rest     []byte
	skipping bool
}

// Feed scans the next bytes of the stream.
func (s *Scanner) Feed(data []byte) {
	if len(s.rest) > 0 {
		s.rest = append(s.rest, data...) // keeps the room for the next split frame
		data = s.rest
	}
	for len(data) > 0 {
		n, skip := s.Split(data)
		if n == 0 {
			break
		}
		switch {
		case skip == "":
			s.Frame(data[:n])
		case skip != readers.Noise || !s.skipping:
			s.Skip(skip)
		}
		s.skipping, data = skip != "", data[n:]
	}
	s.rest = append(s.rest[:0], data...)
}

// Unstick gives up on an unfinished frame if a whole one lies behind it: its length was noise,
// or its end was lost. With nothing behind it, it may only be slow, and is kept.
func (s *Scanner) Unstick() {
	for i := 1; i < len(s.rest); i++ {
		if n, skip := s.Split(s.rest[i:]); n > 0 && skip == "" {
			behind := s.rest[i:]
			s.rest, s.skipping = nil, true
			s.Skip(readers.Truncated)
			s.Feed(behind)
			i = 0
		}
	}
}

// Receiver returns a driver's Receive: it hands each good frame to frame, counts the rest,
// and unsticks itself.
func Receiver(c *readers.Conn, split Split, frame func([]byte)) func(readers.Chunk) {
	s := &Scanner{Split: split, Skip: c.FrameError, Frame: func(f []byte) {
		c.Heard()
		frame(f)
	}}
	armed := false
	stall := c.Alarm(func() {
		armed = false
		s.Unstick()
	})
	return func(chunk readers.Chunk) {
		held := len(s.rest) + len(chunk.Data)
		if s.Feed(chunk.Data); chunk.End {
			s.Unstick()
		}
		switch {
		case len(s.rest) > 0 && (!armed || len(s.rest) < held):
			armed = true
			stall.Reset(stallLimit)
		case len(s.rest) == 0 && armed:
			armed = false
			stall.Stop()
		}
	}
}

// Explainer returns a Protocol's Explain function for a stream with the same frames both ways.
func Explainer(split Split, describe func(toDevice bool, frame []byte) string) func(bool, readers.Chunk) []string {
	var lines []string
	scanners := map[bool]*Scanner{}
	for _, toDevice := range []bool{true, false} {
		scanners[toDevice] = &Scanner{
			Split: split,
			Frame: func(f []byte) { lines = append(lines, describe(toDevice, f)) },
			Skip:  func(kind readers.FrameError) { lines = append(lines, "skipped: "+string(kind)) },
		}
	}
	var last time.Time
	return func(toDevice bool, c readers.Chunk) []string {
		lines = nil
		if c.At.Sub(last) > stallLimit {
			scanners[toDevice].Unstick()
		}
		last = c.At
		scanners[toDevice].Feed(c.Data)
		return lines
	}
}
