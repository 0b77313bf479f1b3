package m100

import (
	"bytes"
	"slices"

	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/gen2"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// whoAnswers is Sel, session and target in the Query word. At zero, the tags that a Select has picked answer.
const whoAnswers = 0x0F80

// Reach has the module obey a Select. With another session or target in its Query, any tag could answer a command.
func (d *driver) Reach(t portable.Target, run func() error) error {
	word, err := fetch[uint16](d, getQuery)
	if err != nil {
		return err
	}
	return d.power.With(t.PowerDBm, func() error {
		return d.With(querySetting, wire.Marshal(word&^whoAnswers), func() error {
			return d.With(selectModeSetting, []byte{selectForCommands}, run)
		})
	})
}

// access sends a command to a tag that matches the mask. It returns that tag's id, and the rest of the answer.
// The mask and its mode are sent each time, since a module that restarts forgets them.
func (d *driver) access(m portable.Mask, command byte, args ...any) (id, rest []byte, err error) {
	const noTruncation = uint8(0)
	// The bank's byte also holds the Select's target and action, which are zero: only matching tags answer in session 0.
	if err := d.order(setSelect, m.Bank, uint32(m.Bit), uint8(8*len(m.Data)), noTruncation, m.Data); err != nil {
		return nil, nil, err
	}
	if err := d.order(setSelectMode, uint8(selectForCommands)); err != nil {
		return nil, nil, err
	}
	answer, err := d.ask(slowTimeout, command, args...)
	if err != nil {
		return nil, nil, err
	}
	if len(answer) < 3 || answer[0] < 2 || len(answer) <= 1+int(answer[0]) {
		return nil, nil, readers.DeviceError.Errorf("the module's answer names no tag")
	}
	end := 1 + int(answer[0])
	tag, _ := gen2.Tag(answer[1:3], answer[3:end])
	return tag.ID, answer[end:], nil
}

// find returns a mask for the target alone.
func (d *driver) find(t portable.Target) (portable.Mask, error) {
	var last []byte
	m, err := t.Mask(func(m portable.Mask, bank portable.Bank, first, count int) (data []byte, err error) {
		last, data, err = d.access(m, readTag, portable.Access{}, bank, uint16(first), uint16(count))
		return data, err
	})
	if err == nil && !bytes.Equal(last, t.Tag) {
		err = readers.DeviceError.Errorf("the module does not obey its select mask: the tag %X answered, and nothing was changed", last)
	}
	return m, err
}

// accessOnly is access for a mask that only the target matches. A tag that comes into the field just after the
// Select answers too, so the id in the answer must be one of ids.
func (d *driver) accessOnly(ids [][]byte, m portable.Mask, command byte, args ...any) ([]byte, error) {
	id, rest, err := d.access(m, command, args...)
	switch {
	case err != nil:
		return nil, err
	case !slices.ContainsFunc(ids, func(own []byte) bool { return bytes.Equal(own, id) }):
		return nil, readers.DeviceError.Errorf("the module reports that the command reached the tag %X instead: check that tag", id)
	case command != readTag && rest[0] != 0:
		return nil, failure(rest[0])
	}
	return rest, nil
}

// idAfter returns a tag's id after a write from the word first of its EPC bank.
func idAfter(id []byte, first int, data []byte) []byte {
	const pcAt, epcAt, longestID = 2, 4, 62
	bank := make([]byte, epcAt+longestID)
	bank[pcAt] = byte(len(id)/2) << 3
	copy(bank[epcAt:], id)
	copy(bank[min(2*first, len(bank)):], data)
	return bank[epcAt:][:gen2.Length(bank[pcAt:])]
}

func (d *driver) change(t portable.Target, command byte, args ...any) error {
	m, err := d.find(t)
	if err == nil {
		_, err = d.accessOnly([][]byte{t.Tag}, m, command, args...)
	}
	return err
}

func (d *driver) Memory(t portable.Target, bank portable.Bank, access portable.Access) (portable.Memory, error) {
	memory := portable.FoundMemory(
		func() (portable.Mask, error) { return d.find(t) },
		func(m portable.Mask, first, count int) ([]byte, error) {
			return d.accessOnly([][]byte{t.Tag}, m, readTag, access, bank, uint16(first), uint16(count))
		},
		func(m portable.Mask, first int, data []byte) error {
			ids := [][]byte{t.Tag}
			if bank == portable.EPCBank { // the manual does not say which of the two the answer holds
				ids = append(ids, idAfter(t.Tag, first, data))
			}
			_, err := d.accessOnly(ids, m, writeTag, access, bank, uint16(first), uint16(len(data)/2), data)
			return err
		})
	memory.LongestID = t.LongestMaskedID()
	return memory, nil
}

// lock sends Gen2's 20 bits: two of mask for each area, and then two of state for each.
func (d *driver) lock(a portable.Lock) error {
	var bits uint32
	for _, c := range a.Changes() {
		bits |= (0b11<<10 | uint32(c.State)) << (8 - 2*c.Area)
	}
	return d.change(a.Target, lockTag, a.Access, wire.Marshal(bits)[1:])
}
