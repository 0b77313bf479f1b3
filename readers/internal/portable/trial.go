package portable

import (
	"bytes"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

// Addressing is the assumption that a Trial checks.
var Addressing = &readers.Assumption{Text: "A command reaches the tag that it names, and addresses count 16-bit words."}

// Trial reads the first tag that the reader shows to the doctor. A driver embeds it.
type Trial struct {
	Wanted bool // until the trial has run
	id     event.Hex
}

// Examine is called for the doctor alone.
func (t *Trial) Examine() error {
	t.Wanted = true
	return nil
}

// Saw takes a tag from a read. It may be called from Receive.
func (t *Trial) Saw(c *readers.Conn, id []byte) {
	if t.Wanted && t.id == nil {
		t.id = bytes.Clone(id)
		c.Wake()
	}
}

// Due reports whether there is a tag for Run.
func (t *Trial) Due() bool { return t.Wanted && t.id != nil }

// Run reads the tag's id from its memory, and reports the finding. It returns an error only if the reader is gone.
func (t *Trial) Run(c *readers.Conn, d UHF) error {
	t.Wanted = false
	var got []byte
	err := withMemory(d, Target{Tag: t.id}, EPCBank, Access{}, func(m Memory) (err error) {
		got, err = m.ReadAt(epcOffset, len(t.id))
		return err
	})
	switch {
	case err != nil: // the tag may have left
	case bytes.Equal(got, t.id):
		c.Confirm(Addressing, "the EPC bank of %s holds that id from word 2", t.id)
	default:
		c.Contradict(Addressing, "", "the EPC bank of %s holds %X from word 2", t.id, got)
	}
	return c.Optional(err)
}
