//go:build linux

package main

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/hex"
	"io"
	"sync"
	"time"
)

// A checklist ticks off numbers that count up from about zero.
type checklist struct {
	seen               []bool
	unique, duplicates int
}

func (c *checklist) tick(n int) (fresh bool) {
	if n >= len(c.seen) {
		c.seen = append(c.seen, make([]bool, n+1-len(c.seen))...)
	}
	if c.seen[n] {
		c.duplicates++
		return false
	}
	c.seen[n] = true
	c.unique++
	return true
}

// arrivals is what a subscriber has had so far.
type arrivals struct {
	checklist
	bytes       int // of all payloads
	first, last time.Time
}

// all includes the duplicates.
func (a arrivals) all() int { return a.unique + a.duplicates }

// eventSize is the mean payload of a read.
func (a arrivals) eventSize() float64 { return float64(a.bytes) / float64(a.all()) }

// A tally finds the reads in payloads by their tag ids, whatever the JSON around them.
type tally struct {
	mu sync.Mutex
	arrivals
	payload []byte               // the last one
	times   map[uint32]time.Time // of each read's arrival, unless it is nil
}

func (t *tally) receive(payload []byte) {
	now := time.Now()
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.last = now; t.first.IsZero() {
		t.first = now
	}
	t.bytes += len(payload)
	if bytes.HasPrefix(payload, []byte{0x1F, 0x8B}) {
		payload = must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(payload)))))
	}
	t.payload = append(t.payload[:0], payload...)
	for {
		var found bool
		if _, payload, found = bytes.Cut(payload, []byte(idPrefix)); !found {
			return
		}
		var serial [4]byte
		must(hex.Decode(serial[:], payload[:8]))
		if n := binary.BigEndian.Uint32(serial[:]); t.tick(int(n)) && t.times != nil {
			t.times[n] = now
		}
	}
}

func (t *tally) locked(f func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	f()
}

func (t *tally) soFar() (a arrivals) {
	t.locked(func() { a = t.arrivals })
	return a
}
