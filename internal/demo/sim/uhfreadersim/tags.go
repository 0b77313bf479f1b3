package uhfreadersim

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

const tagsPerFrame, antenna, signal = 3, 1, 0x6B

func (r *Reader) tick() {
	switch {
	case r.inRound:
		r.inRound = false
		r.endRound()
	case !r.pushes() || time.Now().Before(r.bootedAt):
	case !r.quirks.Is18:
		for _, tag := range r.field.Tags() {
			r.send(0xEE, append([]byte{ok, antenna}, r.entry(tag)...)...)
		}
	case r.saved.mode[1]&2 != 0: // else it goes to the Wiegand port
		for _, tag := range r.field.Tags() {
			r.send(0xEE, append([]byte{ok}, tag.ID()...)...)
		}
	}
}

func (r *Reader) entry(tag *sim.Tag) []byte {
	id := tag.ID()
	switch {
	case r.quirks.Is18:
		return append([]byte{byte(len(id))}, id...)
	case r.quirks.FastID:
		return slices.Concat([]byte{0x80 | byte(len(id)+12)}, id, tag.Memory(sim.TID)[:12], []byte{signal})
	}
	return slices.Concat([]byte{byte(len(id))}, id, []byte{signal})
}

// endRound gives the tags as the recordings do: in frames that promise more, and then an empty one.
func (r *Reader) endRound() {
	tags, head := r.field.Tags(), []byte{antenna}
	if r.quirks.Repeats {
		tags = append(tags, tags...)
	}
	switch {
	case r.quirks.AntennaFault:
		r.send(0x01, 0xF8)
		return
	case r.quirks.Is18 && len(tags) == 0:
		r.send(0x01, 0xFB)
		return
	case r.quirks.Is18:
		head = nil
	}
	for some := range slices.Chunk(tags, tagsPerFrame) {
		data := slices.Concat([]byte{0x03}, head, []byte{byte(len(some))})
		for _, tag := range some {
			data = append(data, r.entry(tag)...)
		}
		r.send(0x01, data...)
	}
	r.send(0x01, slices.Concat([]byte{0x01}, head, []byte{0})...)
}

// access runs a command that names a tag. It returns nil for any other.
func (r *Reader) access(command byte, p []byte) []byte {
	size, known := map[byte]int{0x02: 7, 0x03: 6, 0x05: 4, 0x06: 6}[command] // of the fields after the EPC
	if !known {
		return nil
	}
	if command == 0x03 && len(p) > 0 {
		if p[0] == 0 || p[0] > 32 {
			return []byte{wrongValue}
		}
		size, p = size+2*int(p[0]), p[1:]
	}
	matches, p, status := r.parseName(p, size)
	if status != ok {
		return []byte{status}
	}
	tags := r.field.Tags()
	i := slices.IndexFunc(tags, matches)
	if i < 0 {
		return []byte{0xFB}
	}
	return r.operate(command, tags[i], p)
}

// parseName returns which tags a request names, and its other fields. An EPC is compared
// as a Select compares it, so it also names a tag whose EPC only starts with it.
func (r *Reader) parseName(p []byte, size int) (matches func(*sim.Tag) bool, fields []byte, status byte) {
	switch {
	case len(p) == 0:
	case p[0] <= 15:
		if end := 1 + 2*int(p[0]); len(p) == end+size {
			return func(t *sim.Tag) bool { return bytes.HasPrefix(t.Memory(sim.EPC)[4:], p[1:end]) }, p[end:], ok
		}
	case p[0] != 0xFF || r.quirks.Is18 || r.quirks.NoMasks:
		return nil, nil, wrongValue
	case len(p) >= 1+size+4:
		m := p[1+size:]
		if m[0] < 1 || m[0] > 3 {
			return nil, nil, wrongValue
		}
		if len(m) == 4+(int(m[3])+7)/8 {
			return func(t *sim.Tag) bool {
				return t.Matches(int(m[0]), int(binary.BigEndian.Uint16(m[1:])), int(m[3]), m[4:])
			}, p[1:][:size], ok
		}
	}
	return nil, nil, wrongLength
}

func (r *Reader) operate(command byte, tag *sim.Tag, p []byte) []byte {
	var data []byte
	var err error
	switch password := p[len(p)-4:]; {
	case command == 0x02 && p[0] <= 3 && p[2] > 0 && p[2] < 120:
		data, err = tag.Read(int(p[0]), 2*int(p[1]), 2*int(p[2]), password)
	case command == 0x03 && p[0] <= 3:
		err = tag.Write(int(p[0]), 2*int(p[1]), p[2:len(p)-4], password)
	case command == 0x05:
		if tag.Kill(password) != nil {
			return []byte{0x09}
		}
	case command == 0x06 && p[0] <= 4 && p[1] <= 3:
		err = tag.SetLock(max(int(p[0])-1, sim.Reserved), sim.Lock(p[1]), password)
	default:
		return []byte{wrongValue}
	}
	if command != 0x02 {
		r.changes++
	}
	switch {
	case err == nil:
		return append([]byte{ok}, data...)
	case errors.Is(err, sim.ErrPassword):
		return []byte{0x05}
	case errors.Is(err, sim.ErrSilent):
		return []byte{0xFA}
	}
	return []byte{0xFC, sim.Gen2Code(err)}
}
