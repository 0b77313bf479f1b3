package idbluesim

import (
	"bytes"
	"slices"
	"time"
)

// entry is a stored scan.
type entry struct {
	stamp, id []byte
	first     byte // of the tag's memory
}

// Store adds a scan as if it had been made offline. The device stores nothing while it has a host,
// so a scan never gets between a count and the command right after it.
func (r *Reader) Store(id []byte) {
	r.locked(func() {
		r.recording = true
		r.arriving = append(r.arriving, entry{stamp: r.stamp(), id: bytes.Clone(id)})
		if !r.counted {
			r.admit()
		}
	})
}

// Stored counts the stored scans.
func (r *Reader) Stored() (n int) {
	r.locked(func() { n = len(r.entries) })
	return n
}

// Released lists the ids of the scans that a host has erased, once Store has been used.
func (r *Reader) Released() (ids [][]byte) {
	r.locked(func() { ids = slices.Clone(r.released) })
	return ids
}

func (r *Reader) admit() {
	r.entries, r.arriving, r.counted = append(r.entries, r.arriving...), nil, false
}

func (r *Reader) erase() {
	for _, e := range r.entries {
		if r.recording {
			r.released = append(r.released, e.id)
		}
	}
	r.entries = nil
}

func (r *Reader) entryCommand(code byte, p []byte) []byte {
	index := number(p)
	if r.quirks.EntriesFromOne {
		index--
	}
	switch {
	case code == getEntryCount:
		r.admit()
		return Packet(code, byte(len(r.entries)>>8), byte(len(r.entries)))
	case code == getEntry && (index < 0 || index >= len(r.entries)):
		return nack(code, invalidIndex)
	case code == getEntry:
		e := r.entries[index]
		return Packet(code, slices.Concat(e.stamp, address(e.id), []byte{e.first})...)
	case r.quirks.NoErase:
		return nack(code, generalFailure)
	}
	r.erase()
	if r.quirks.SlowErase {
		return r.after(16*time.Second, Packet(code))
	}
	return r.after(cycle, Packet(code))
}
