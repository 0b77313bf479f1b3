package rfesim

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

const tagsPerPacket = 3

var refusals = map[error]byte{nil: ok, sim.ErrOverrun: 0xA1, sim.ErrLocked: 0xA2, sim.ErrPassword: 0xA4}

func (r *Reader) inventory() {
	tags := r.field.Tags()
	if len(tags) == 0 {
		r.send(0x5001, []byte{ok, 0, 0})
	}
	for some := range slices.Chunk(tags, tagsPerPacket) {
		packet := []byte{ok, byte(len(tags)), byte(len(some))}
		for _, tag := range some {
			info := r.tagInfo(tag)
			packet = append(append(packet, byte(len(info))), info...)
		}
		r.send(0x5001, packet)
	}
}

// accessTag runs a command that names a tag.
func (r *Reader) accessTag(code uint16, p []byte) []byte {
	if r.scanning {
		return []byte{cannotRun}
	}
	if code == 0x5010 && len(p) > 0 {
		p = p[1:] // every custom command is taken as one that needs the access password
	}
	if len(p) == 0 || len(p) <= int(p[0]) {
		return []byte{wrongCount}
	}
	name, p := p[1:][:p[0]], p[1+int(p[0]):]
	tags := r.field.Tags()
	i := slices.IndexFunc(tags, func(t *sim.Tag) bool { return bytes.Equal(r.name(t), name) })
	if i < 0 {
		return []byte{0xA0}
	}
	var err error
	switch tag := tags[i]; {
	case code == 0x5003 && len(p) == 8, code == 0x5020 && len(p)%8 == 0:
		return read(tag, p)
	case code == 0x5004 && len(p) > 8 && len(p) == 8+int(p[7]):
		if p[7]%2 != 0 {
			return []byte{wrongValue}
		}
		err = tag.Write(int(p[0]), 2*int(binary.BigEndian.Uint16(p[1:])), p[8:], p[3:7])
		if r.quirks.WritesToDepart--; r.quirks.WritesToDepart == 0 {
			r.field.Remove(tag)
		}
	case code == 0x5005 && len(p) == 6: // the manual gives no numbers, so these are the simulator's own
		if p[0] > 3 || p[1] > 3 {
			return []byte{wrongValue}
		}
		err = tag.SetLock(int(p[1]), sim.Lock(p[0]), p[2:])
	case code == 0x5006 && len(p) == 5:
		err = tag.Kill(p[1:])
	case code == 0x5010 && len(p) == 4:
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
		if answer = append(append(answer, p[7]), data...); p[7]%2 != 0 || len(answer) > 255 {
			return []byte{wrongValue}
		}
	}
	return answer
}
