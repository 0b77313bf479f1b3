package rfe

import (
	"encoding/binary"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers/internal/gen2"
)

// The start bytes of a tag info record's fields.
const (
	fieldRoundEnd = iota
	fieldID
	fieldRSSI
	fieldMemory
	fieldTrigger
	fieldAntenna
	fieldFrequency
	fieldHandle
	fieldState
	fieldBattery
)

var (
	fieldSizes = [...]int{
		fieldRSSI: 2, fieldTrigger: 1, fieldAntenna: 1, fieldFrequency: 3, fieldHandle: 2, fieldState: 2, fieldBattery: 1,
	}
	bankNames = map[byte]string{0: "reserved", 1: "epc", 2: "tid", 3: "user"}
)

// parseTagInfo fills in a read whose bytes point into record. An unknown or cut field ends the
// parsing, and is kept as undecoded. It returns false for a record with no id.
func parseTagInfo(e *event.Event, record []byte) bool {
	*e = event.Event{Type: event.TagRead}
	extra := func() *event.Extra {
		if e.Extra == nil {
			e.Extra = new(event.Extra)
		}
		return e.Extra
	}
	for len(record) > 0 && record[0] != fieldRoundEnd {
		size := fieldSize(record)
		if size == 0 || size >= len(record) {
			extra().Undecoded = record
			break
		}
		switch value := record[1:][:size]; record[0] {
		case fieldID:
			e.Tag = event.Tag{ID: value[1:], Technology: event.EPCGen2}
		case fieldRSSI:
			e.Signal.Raw = value
		case fieldMemory:
			offset := 2 * int(binary.BigEndian.Uint16(value[1:]))
			e.Memory = &event.Memory{Bank: bankNames[value[0]], Offset: event.Number(offset), Data: value[4:]}
		case fieldTrigger:
			extra().Trigger = event.Number(number(value))
		case fieldAntenna:
			e.Antenna = number(value)
		case fieldFrequency:
			e.FrequencyKHz = number(value)
		case fieldHandle:
			extra().Handle = event.Number(number(value))
		case fieldState:
			extra().State = event.Number(number(value))
		case fieldBattery:
			extra().Battery = event.Number(number(value))
		}
		record = record[1+size:]
	}
	return len(e.Tag.ID) > 0
}

// fieldSize returns how many bytes follow the start byte, or 0 if that cannot be told.
func fieldSize(record []byte) int {
	switch kind := record[0]; {
	case kind == fieldID && len(record) > 1:
		return 1 + int(record[1])
	case kind == fieldMemory && len(record) > 4:
		return 4 + int(record[4])
	case kind == fieldRSSI && len(record) == 2: // as in the manual's example
		return 1
	case int(kind) < len(fieldSizes):
		return fieldSizes[kind]
	}
	return 0
}

func number(b []byte) (n int) {
	for _, c := range b {
		n = n<<8 | int(c)
	}
	return n
}

// hasPC reports whether the reader's name for a tag starts with the PC word. The length bits alone cannot tell,
// as a bare 96-bit GDTI would pass for a PC word and 80 bits; so "auto" only trusts them for 96 bits.
func hasPC(name []byte, mode string) bool {
	switch mode {
	case "always":
		return announcesRest(name) || xpcLeftOut(name)
	case "auto":
		return len(name) == 14 && announcesRest(name)
	}
	return false
}

func announcesRest(name []byte) bool { return len(name) >= 2 && gen2.Length(name) == len(name)-2 }

// xpcLeftOut reports whether name is a PC word and 96 bits, without the XPC words that the PC word announces.
func xpcLeftOut(name []byte) bool {
	return len(name) == 14 && gen2.HasXPC(name) && (gen2.Length(name) == 14 || gen2.Length(name) == 16)
}

// splitPC takes the PC word, and any XPC words, off the id. It returns false if no EPC is left.
func splitPC(tag *event.Tag) (ok bool) {
	*tag, ok = gen2.Tag(tag.ID[:2], tag.ID[2:])
	return ok
}
