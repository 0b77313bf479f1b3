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
		if r.arriving = append(r.arriving, entry{stamp: r.stamp(), id: bytes.Clone(id)}); !r.counted {
			r.admit()
		}
	})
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
	switch index := number(p); {
	case code == 0x60:
		r.admit()
		return Packet(code, byte(len(r.entries)>>8), byte(len(r.entries)))
	case code == 0x61 && index >= len(r.entries):
		return nack(code, 0x53)
	case code == 0x61:
		e := r.entries[index]
		return Packet(code, slices.Concat(e.stamp, address(e.id), []byte{e.first})...)
	case r.quirks.NoErase:
		return nack(code, 0x01)
	}
	if r.erase(); r.quirks.SlowErase {
		return r.after(16*time.Second, Packet(code))
	}
	return r.after(cycle, Packet(code))
}
