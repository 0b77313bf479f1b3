package baracodasim

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

// The protocols that simulated tags have, by their number.
const (
	proximity = 0 // ISO 14443-A
	vicinity  = 2 // ISO 15693
	unknown   = 'Z' - 'A'
)

// board is the RFID board's settings.
type board struct {
	active     uint16
	identifier byte
	affixes    [9][2][]byte
	keys       map[[2]byte]string // by set and slot
}

func newBoard() board { return board{active: 0x03FF, keys: map[[2]byte]string{}} }

// Protect makes a Mifare 1K or 4K need a key for all but its first sector.
func (s *Scanner) Protect(tag *sim.Tag, key []byte) {
	s.locked(func() { s.cardKeys[tag] = string(key) })
}

func protocolOf(uid []byte) byte {
	switch {
	case len(uid) == 8 && uid[0] == 0xE0:
		return vicinity
	case len(uid) == 4, len(uid) == 7:
		return proximity
	}
	return unknown
}

// cardOf tells a tag's type from its maker and its size, and returns the size of each page, block or sector.
func cardOf(tag *sim.Tag) (code byte, units []int) {
	uid, size := tag.ID(), len(tag.Memory(sim.User))
	if protocolOf(uid) == proximity {
		switch size {
		case 64:
			return 0x01, slices.Repeat([]int{4}, 16)
		case 768:
			return 0x02, slices.Repeat([]int{48}, 16)
		case 3456:
			return 0x03, append(slices.Repeat([]int{48}, 32), slices.Repeat([]int{240}, 8)...)
		}
		return 0x05, nil
	}
	code = map[[2]int]byte{
		{0x04, 112}: 0x07, {0x04, 32}: 0x08, {0x04, 160}: 0x09,
		{0x07, 256}: 0x0B + uid[2]>>7, {0x07, 44}: 0x0D, {0x07, 48}: 0x0E, {0x02, 14}: 0x10,
	}[[2]int{int(uid[1]), size}]
	switch code {
	case 0:
		return cmp.Or(map[byte]byte{0x04: 0x0A, 0x07: 0x0F, 0x02: 0x11}[uid[1]], 0x13), nil
	case 0x10:
		return code, slices.Repeat([]int{1}, size)
	}
	return code, slices.Repeat([]int{4}, size/4)
}

// tags lists those in the field that a protocol mask lets through, oldest first.
func (s *Scanner) tags(mask uint16) []*sim.Tag {
	mask = cmp.Or(mask, s.board.active)
	return slices.DeleteFunc(s.field.Tags(), func(t *sim.Tag) bool { return mask>>protocolOf(t.ID())&1 == 0 })
}

func (s *Scanner) uid(id []byte) []byte {
	if id = bytes.Clone(id); s.quirks.ReversedIDs && protocolOf(id) == vicinity {
		slices.Reverse(id)
	}
	return id
}

func (s *Scanner) tagText(id []byte) string {
	text, protocol := fmt.Sprintf("%X", s.uid(id)), protocolOf(id)
	if s.board.identifier == 1 {
		text = fmt.Sprintf("[%c]%s", 'A'+protocol, text)
	}
	if protocol == unknown {
		return text
	}
	return string(s.board.affixes[protocol][0]) + text + string(s.board.affixes[protocol][1])
}

// rfid runs a command of the RFID board.
func (s *Scanner) rfid(p []byte) []byte {
	if len(p) == 0 {
		return []byte{0}
	}
	var answer []byte
	switch command, args, b := p[0], p[1:], &s.board; {
	case command == activeProtocols && len(args) == 0:
		answer = binary.BigEndian.AppendUint16(nil, b.active)
	case command == activeProtocols && len(args) == 4:
		keep := binary.BigEndian.Uint16(args)
		b.active, answer = b.active&keep|binary.BigEndian.Uint16(args[2:])&^keep, s.outcome(true)
	case command == protocolIdentifier && len(args) == 0:
		answer = []byte{b.identifier}
	case command == protocolIdentifier && within(0, 1)(args):
		b.identifier, answer = args[0], s.outcome(true)
	case command == keySlots && len(args) == 0:
		answer = []byte{0, 0x0F, 0, 0x0F}
		for slot := range b.keys {
			answer[2*slot[0]+1-slot[1]/8] |= 1 << (slot[1] % 8)
		}
	case command == loadKeys && len(args) == 0:
		clear(b.keys)
		answer = s.outcome(true)
	case command == loadKeys && len(args) == 8 && within(0, 1, 4, 15)(args[:2]):
		b.keys[[2]byte(args)], answer = string(args[2:]), s.outcome(true)
	case command == protocolAffixes && len(args) > 1 && (args[0] < 9 || args[0] == 0xFF):
		answer = s.affixes(args[0], args[1:])
	case command == boardVersion && len(args) == 0:
		answer = []byte("TagRunners v1.20")
	case command == findTag && len(args) <= 3:
		s.find(args)
		return nil
	case command == readMemory && len(args) == 6 && args[4] <= args[5]:
		s.access(args, s.read)
		return nil
	case command == writeMemory && len(args) > 7 && len(args) <= 7+256 && int(binary.BigEndian.Uint16(args[5:])) == len(args)-7:
		s.access(args, s.writeTag)
		return nil
	default:
		answer = []byte{0}
	}
	return append(p[:1:1], answer...)
}

func (s *Scanner) affixes(protocol byte, list []byte) []byte {
	var read []byte
	for len(list) > 0 {
		switch command := list[0]; {
		case (command == getPrefix || command == getSuffix) && protocol != 0xFF:
			read, list = slices.Concat(read, list[:1], withCount(s.board.affixes[protocol][command&1])), list[1:]
		case (command == setPrefix || command == setSuffix) && len(list) > 1 && list[1] <= 4 && len(list) >= 2+int(list[1]):
			for i := range s.board.affixes {
				if protocol == 0xFF || int(protocol) == i {
					s.board.affixes[i][command&1] = list[2:][:list[1]]
				}
			}
			list = list[2+list[1]:]
		default:
			return []byte{0}
		}
	}
	if read == nil {
		return s.outcome(true)
	}
	return append([]byte{1, protocol}, read...)
}

// await calls found with the oldest tag in the field, or with nil when the time is up.
func (s *Scanner) await(mask uint16, seconds byte, found func(*sim.Tag)) {
	ends := time.Now().Add(time.Duration(cmp.Or(seconds, 5)) * time.Second)
	try := func() bool {
		tag := append(s.tags(mask), nil)[0]
		if tag == nil && time.Now().Before(ends) {
			return false
		}
		found(tag)
		return true
	}
	if !try() {
		s.busy = try
	}
}

func (s *Scanner) find(args []byte) {
	var mask uint16
	if len(args) >= 2 {
		mask, args = binary.BigEndian.Uint16(args), args[2:]
	}
	s.await(mask, append(args, 0)[0], func(tag *sim.Tag) {
		if tag != nil {
			s.write(s.frame(rfidCommand, append([]byte{findTag}, s.tagText(tag.ID())...)))
		}
	})
}

// access runs a read or a write. Both end with the status of a read, as in the manual's examples.
func (s *Scanner) access(args []byte, run func(tag *sim.Tag, header []byte, units []int, args []byte) bool) {
	s.await(binary.BigEndian.Uint16(args), args[2], func(tag *sim.Tag) {
		ok := false
		if tag != nil {
			code, units := cardOf(tag)
			header := slices.Concat([]byte{0, 1 << protocolOf(tag.ID())}, withCount(s.uid(tag.ID())), []byte{code})
			if int(args[4]) >= len(units) || args[3] != 0 && args[3] != code {
				s.write(header)
			} else {
				ok = run(tag, header, units, args[4:])
			}
		}
		s.write(s.frame(rfidCommand, []byte{readMemory, flag(ok)}))
	})
}

func (s *Scanner) opens(tag *sim.Tag, sector int) bool {
	key, protected := s.cardKeys[tag]
	return !protected || sector == 0 || slices.Contains(slices.Collect(maps.Values(s.board.keys)), key)
}

func (s *Scanner) read(tag *sim.Tag, header []byte, units []int, args []byte) bool {
	s.write(header)
	memory := tag.Memory(sim.User)
	for unit, size := range units {
		data := memory[:size]
		switch memory = memory[size:]; {
		case unit < int(args[0]) || unit > int(args[1]):
		case !s.opens(tag, unit):
			return false
		case size < 16:
			s.write(append([]byte{byte(unit)}, data...))
		default:
			for block := range size / 16 {
				s.write(append([]byte{byte(unit), byte(block)}, data[16*block:][:16]...))
			}
		}
	}
	return true
}

// writeTag erases the rest of the last unit. An ISO 14443-A card's UID stays, with no word of that.
func (s *Scanner) writeTag(tag *sim.Tag, header []byte, units []int, args []byte) bool {
	s.changes++
	if s.quirks.WritesToDepart--; s.quirks.WritesToDepart == 0 {
		defer s.field.Remove(tag)
	}
	fixed := 0
	if protocolOf(tag.ID()) == proximity {
		fixed = min(2*units[0], 16)
	}
	data, offset := args[3:], 0
	for unit, size := range units {
		if unit >= int(args[0]) && len(data) > 0 {
			whole := make([]byte, size)
			data = data[copy(whole, data):]
			skip := min(max(fixed-offset, 0), size)
			if !s.opens(tag, unit) || tag.Write(sim.User, offset+skip, whole[skip:], nil) != nil {
				s.write(header)
				return false
			}
		}
		offset += size
	}
	return len(data) == 0
}
