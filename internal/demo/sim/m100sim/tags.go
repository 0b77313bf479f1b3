package m100sim

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

// answering lists the tags that answer the Query. A Select sorts them out only if the Query asks for
// the flag that it has set: that of the same session, with target A.
func (r *Reader) answering(selects bool) []*sim.Tag {
	tags, m := r.field.Tags(), r.mask
	if !selects || m == nil || r.quirks.IgnoresSelect {
		return tags
	}
	if session, action := uint16(m[0]>>5), m[0]>>2&7; action != 0 || r.query>>7&0x1F != session<<1 {
		return tags
	}
	return slices.DeleteFunc(tags, func(t *sim.Tag) bool {
		return !t.Matches(int(m[0]&3), int(binary.BigEndian.Uint32(m[1:])), int(m[5]), m[7:])
	})
}

func (r *Reader) round() {
	tags := r.answering(r.selectMode == 0)
	if len(tags) == 0 {
		r.fail(0x15)
	}
	for _, tag := range tags {
		reply := tag.Reply()
		if r.quirks.NoCRC {
			clear(reply[len(reply)-2:])
		}
		r.send(2, 0x22, append([]byte{0xC9}, reply...)...)
	}
}

// access runs a command on the first tag that answers. It returns false for any other request.
func (r *Reader) access(command byte, p []byte) bool {
	var run func(*sim.Tag) ([]byte, error)
	var noTag, tagError byte
	var bank, offset, length int
	if len(p) >= 9 && p[4] <= 3 {
		bank, offset, length = int(p[4]), 2*int(binary.BigEndian.Uint16(p[5:])), 2*int(binary.BigEndian.Uint16(p[7:]))
	}
	done := []byte{0}
	switch {
	case command == 0x39 && len(p) == 9 && length > 0:
		noTag, tagError, run = 0x09, 0xA0, func(t *sim.Tag) ([]byte, error) { return t.Read(bank, offset, length, p[:4]) }
	case command == 0x49 && len(p) == 9+length && length > 0 && length <= 64:
		noTag, tagError, run = 0x10, 0xB0, func(t *sim.Tag) ([]byte, error) { return done, t.Write(bank, offset, p[9:], p[:4]) }
	case command == 0x82 && len(p) == 7 && p[4]>>4 == 0:
		noTag, tagError, run = 0x13, 0xC0, func(t *sim.Tag) ([]byte, error) { return done, lock(t, p) }
	case command == 0x65 && len(p) == 4:
		noTag, tagError, run = 0x12, 0xD0, func(t *sim.Tag) ([]byte, error) { return done, t.Kill(p) }
	default:
		return false
	}
	tags := r.answering(r.selectMode != 1 && (command != 0x49 || !r.quirks.WritesAnyTag))
	if len(tags) == 0 {
		r.fail(noTag)
		return true
	}
	if command != 0x39 {
		r.changes++
	}
	name := tags[0].PCAndEPC()
	data, err := run(tags[0])
	if r.quirks.NamesNewID && command == 0x49 {
		name = tags[0].PCAndEPC()
	}
	switch name = append([]byte{byte(len(name))}, name...); {
	case err == nil:
		r.send(1, command, append(name, data...)...)
	case errors.Is(err, sim.ErrSilent), errors.Is(err, sim.ErrPassword) && command == 0x65:
		r.fail(noTag)
	case errors.Is(err, sim.ErrPassword):
		r.fail(append([]byte{0x16}, name...)...)
	default:
		r.fail(append([]byte{tagError | sim.Gen2Code(err)}, name...)...)
	}
	return true
}

// lock takes the password, then ten bits of mask and ten of action.
func lock(t *sim.Tag, p []byte) error {
	bits := binary.BigEndian.Uint32(p[3:])
	for i, bank := range []int{sim.Reserved, sim.Reserved, sim.EPC, sim.TID, sim.User} {
		if mask, action := sim.Lock(bits>>(18-2*i)&3), sim.Lock(bits>>(8-2*i)&3); mask != 0 {
			if err := t.SetLock(bank, t.Lock(bank)&^mask|action&mask, p[:4]); err != nil {
				return err
			}
		}
	}
	return nil
}
