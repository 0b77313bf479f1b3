package uhfreader

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/gen2"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

const (
	wordsPerFrame18 = 24 // an 18 takes requests of up to 96 bytes, which hold an id too
	longestID       = 30 // bytes that a request can name a tag by
	lastWord        = 255
)

// name is how a request picks its tag: the bytes before the command's own fields, and those after them.
type name struct{ before, after []byte }

func byEPC(id []byte) name { return name{before: wire.Marshal(uint8(len(id)/2), id)} }

// byMask is only for a 288.
func byMask(m portable.Mask) name {
	return name{[]byte{0xFF}, wire.Marshal(m.Bank, uint16(m.Bit), uint8(8*len(m.Data)), m.Data)}
}

func (d *driver) Reach(t portable.Target, run func() error) error {
	if d.layout == layout18 { // it has no masks, and would wear out its EEPROM with a power for each tag
		if err := t.RefuseAim(); err != nil {
			return err
		}
	}
	return d.answering(func() error { return d.power.With(t.PowerDBm, run) })
}

func (d *driver) askTag(command byte, args ...any) ([]byte, error) {
	return d.ask(d.scanTime+slowTimeout, command, args...)
}

func (d *driver) read(n name, bank portable.Bank, first, count int, access portable.Access) ([]byte, error) {
	if first > lastWord {
		return nil, errTooFar
	}
	return d.askTag(readTag, n.before, bank, uint8(first), uint8(count), access, n.after)
}

var errTooFar = readers.OutOfRange.Errorf("this reader reaches only the first 512 bytes of a bank")

// find returns a name that only the target answers to.
func (d *driver) find(t portable.Target) (name, error) {
	if d.layout == layout288 {
		m, err := t.Mask(func(m portable.Mask, bank portable.Bank, first, count int) ([]byte, error) {
			return d.read(byMask(m), bank, first, count, portable.Access{})
		})
		if err == nil {
			return byMask(m), nil
		} else if !refusedWith(err, wrongLength, wrongValue) { // early ones take no mask
			return name{}, err
		}
	}
	if t.TID != nil {
		return name{}, portable.ErrNoTID
	}
	return byEPC(t.Tag), d.checkAlone(t.Tag)
}

// checkAlone makes sure that the id names no other tag, in case the reader compares only as many words as it is given.
func (d *driver) checkAlone(id []byte) error {
	switch {
	case len(id)%2 != 0:
		return portable.ErrOddID
	case len(id) > longestID:
		return readers.Unsupported.Errorf("tag: this reader cannot reach a tag whose id has more than %d bytes", longestID)
	}
	reads, err := d.Gather(d.poll)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(reads, func(e event.Event) bool {
		return len(e.Tag.ID) != len(id) && (bytes.HasPrefix(e.Tag.ID, id) || bytes.HasPrefix(id, e.Tag.ID))
	}) {
		return portable.ErrSimilarID
	}
	pc, err := d.read(byEPC(id), portable.EPCBank, 1, 1, portable.Access{})
	if err == nil && (len(pc) != 2 || gen2.Length(pc) != len(id)) {
		return portable.ErrSimilarID
	}
	return err
}

func (d *driver) Memory(t portable.Target, bank portable.Bank, access portable.Access) (portable.Memory, error) {
	m := portable.FoundMemory(
		func() (name, error) { return d.find(t) },
		func(n name, first, count int) ([]byte, error) { return d.read(n, bank, first, count, access) },
		func(n name, first int, data []byte) error {
			if first > lastWord {
				return errTooFar
			}
			_, err := d.askTag(writeTag, uint8(len(data)/2), n.before, bank, uint8(first), data, access, n.after)
			return err
		})
	if m.LongestID = t.LongestMaskedID(); d.layout == layout18 {
		m.Most, m.LongestID = wordsPerFrame18, longestID
	}
	return m, nil
}

func (d *driver) kill(a portable.Kill) error {
	n, err := d.find(a.Target)
	if err == nil {
		_, err = d.askTag(killTag, n.before, a.Password, n.after)
	}
	return err
}

// lock takes a request for each area.
func (d *driver) lock(a portable.Lock) error {
	n, err := d.find(a.Target)
	if err != nil {
		return err
	}
	for i, change := range a.Changes() {
		if _, err := d.askTag(lockTag, n.before, change, a.Access, n.after); err != nil && i > 0 {
			return fmt.Errorf("%w; the first %d of the locks were changed, in the order kill, access, epc, tid, user", err, i)
		} else if err != nil {
			return err
		}
	}
	return nil
}
