package portable

import (
	"bytes"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

// Addressing is the assumption that TryTag checks.
var Addressing = &readers.Assumption{Text: "A command reaches the tag that it names, and addresses count 16-bit words."}

// Reads passes on the reads of a UHF driver, which embeds it, and keeps the first tag for the doctor to try.
type Reads struct {
	OnTrial bool // the doctor looks on, and no tag has been tried yet
	first   event.Hex
	round   *[]event.Event
}

// Examine is called for the doctor alone.
func (r *Reads) Examine() error {
	r.OnTrial = true
	return nil
}

// Take publishes a read, unless Gather is running. It borrows the read's bytes, and may be called from Receive.
func (r *Reads) Take(c *readers.Conn, read event.Event) {
	if r.round != nil {
		t := &read.Tag
		t.ID, t.PC, t.TID, read.Signal.Raw = bytes.Clone(t.ID), bytes.Clone(t.PC), bytes.Clone(t.TID), bytes.Clone(read.Signal.Raw)
		*r.round = append(*r.round, read)
		return
	}
	if r.OnTrial && r.first == nil {
		r.first = bytes.Clone(read.Tag.ID)
		c.Wake()
	}
	c.Emit(read)
}

// Gather returns the reads that arrive while f runs.
func (r *Reads) Gather(f func() error) (reads []event.Event, err error) {
	r.round = &reads
	defer func() { r.round = nil }()
	err = f()
	return reads, err
}

// HasTagToTry reports whether TryTag is due.
func (r *Reads) HasTagToTry() bool { return r.OnTrial && r.first != nil }

// TryTag reads the first tag's id from its memory, and reports the finding. It returns an error only if the reader is gone.
func (r *Reads) TryTag(c *readers.Conn, d UHF) error {
	r.OnTrial = false
	var got []byte
	err := withMemory(d, Target{Tag: r.first}, EPCBank, Access{}, func(m Memory) (err error) {
		got, err = m.ReadAt(epcOffset, len(r.first))
		return err
	})
	switch {
	case err != nil: // the tag may have left
	case bytes.Equal(got, r.first):
		c.Confirm(Addressing, "the EPC bank of %s holds that id from word 2", r.first)
	default:
		c.Contradict(Addressing, "", "the EPC bank of %s holds %X from word 2", r.first, got)
	}
	return c.Optional(err)
}
