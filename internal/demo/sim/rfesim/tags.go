package rfesim

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

const tagsPerPacket = 3

var refusals = map[error]byte{nil: ok, sim.ErrSilent: 0xA0, sim.ErrOverrun: 0xA1, sim.ErrLocked: 0xA2, sim.ErrPassword: 0xA4}

// scan is one round of the cyclic inventory. A tag is reported on the first antenna of the sequence that sees it.
func (r *Reader) scan() {
	for _, tag := range r.field.Tags() {
		name := tag.ID()
		if r.quirks.PCPrefix {
			name = tag.PCAndEPC()
		}
		for turn := range slices.Chunk(r.settings[getAntennaSequence][1:], 5) {
			if r.sees(turn[0], tag) && (r.params[3][0] != 1 || !r.reported[tag]) {
				r.reported[tag] = true
				r.send(cyclicRead, r.tagInfo(name, turn[0]))
				break
			}
		}
	}
}

func (r *Reader) sees(antenna byte, tag *sim.Tag) bool {
	return r.placed[tag] == 0 || r.placed[tag] == antenna
}

// reachable lists the tags that the working antenna sees.
func (r *Reader) reachable() []*sim.Tag {
	return slices.DeleteFunc(r.field.Tags(), func(tag *sim.Tag) bool { return !r.sees(r.settings[getWorkingAntenna][0], tag) })
}

// name is a tag's id in a single inventory and in a command.
func (r *Reader) name(tag *sim.Tag) []byte {
	if r.quirks.PCPrefix && !r.quirks.BareRounds {
		return tag.PCAndEPC()
	}
	return tag.ID()
}

func (r *Reader) tagInfo(name []byte, antenna byte) []byte {
	info := append([]byte{1, byte(len(name))}, name...)
	if r.params[2][0] == 1 && !r.quirks.NoRSSI {
		info = append(info, 2, 0x37, 0x31)
	}
	return append(info, 5, antenna)
}

func (r *Reader) inventory() {
	tags := r.reachable()
	if len(tags) == 0 {
		r.send(inventorySingle, []byte{ok, 0, 0})
	}
	for some := range slices.Chunk(tags, tagsPerPacket) {
		packet := []byte{ok, byte(len(tags)), byte(len(some))}
		for _, tag := range some {
			info := r.tagInfo(r.name(tag), r.settings[getWorkingAntenna][0])
			packet = append(append(packet, byte(len(info))), info...)
		}
		r.send(inventorySingle, packet)
	}
}

// accessTag runs a command that names a tag.
func (r *Reader) accessTag(code uint16, p []byte) []byte {
	if r.scanning {
		return []byte{cannotRun}
	}
	if code == customTagCommand && len(p) > 0 {
		p = p[1:] // every custom command is taken as one that needs the access password
	}
	if len(p) == 0 || len(p) <= int(p[0]) {
		return []byte{wrongCount}
	}
	name, p := p[1:][:p[0]], p[1+int(p[0]):]
	tags := r.reachable()
	i := slices.IndexFunc(tags, func(t *sim.Tag) bool { return bytes.Equal(r.name(t), name) })
	if i < 0 {
		return []byte{0xA0}
	}
	var err error
	switch tag := tags[i]; {
	case code == readFromTag && len(p) == 8, code == readMultiple && len(p)%8 == 0:
		return read(tag, p)
	case code == writeToTag && len(p) > 8 && len(p) == 8+int(p[7]):
		if p[7]%2 != 0 {
			return []byte{wrongValue}
		}
		err = tag.Write(int(p[0]), 2*int(binary.BigEndian.Uint16(p[1:])), p[8:], p[3:7])
		r.quirks.WritesToDepart--
		if r.quirks.WritesToDepart == 0 {
			r.field.Remove(tag)
		}
	case code == lockTag && len(p) == 6: // the manual gives no numbers, so these are the simulator's own
		if p[0] > 3 || p[1] > 3 {
			return []byte{wrongValue}
		}
		err = tag.SetLock(int(p[1]), sim.Lock(p[0]), p[2:])
	case code == killTag && len(p) == 5:
		err = tag.Kill(p[1:])
	case code == customTagCommand && len(p) == 4:
		_, err = tag.Read(sim.EPC, 0, 2, p)
	default:
		return []byte{wrongCount}
	}
	return []byte{refusals[err]}
}

func read(tag *sim.Tag, parts []byte) []byte {
	answer := []byte{ok}
	for p := range slices.Chunk(parts, 8) {
		data, err := tag.Read(int(p[0]), 2*int(binary.BigEndian.Uint16(p[1:])), int(p[7]), p[3:7])
		if err != nil {
			return []byte{refusals[err]}
		}
		answer = append(append(answer, p[7]), data...)
		if p[7]%2 != 0 || len(answer) > 255 {
			return []byte{wrongValue}
		}
	}
	return answer
}
