package blueboxsim

import (
	"bytes"
	"encoding/binary"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/link/j1939"
)

const (
	holdTime      = time.Second // a tag unseen for this long leaves the buffer, and is new when it returns
	queueCapacity = 1000
)

// sighting is a tag in the buffer.
type sighting struct {
	code        []byte
	first, last time.Time
	count       uint16
}

// entry is a tag in the queue.
type entry struct{ id, report []byte }

func when(on bool, field ...byte) []byte {
	if on {
		return field
	}
	return nil
}

// report is a tag as the queue and a spontaneous message give it.
func (r *Reader) report(code []byte) []byte {
	s := r.setup
	return slices.Concat(when(s.Type, 2), code, when(s.RSSI, 11, 12), when(s.Antenna, 1), when(s.Gate, 2),
		when(s.Time, r.timestamp(time.Now())...))
}

func (r *Reader) enqueue(e entry) {
	if len(r.queue) < queueCapacity {
		r.queue = append(r.queue, e)
	}
}

func (r *Reader) scan() {
	now := time.Now()
	r.buffer = slices.DeleteFunc(r.buffer, func(s *sighting) bool { return now.Sub(s.last) >= holdTime })
	if !r.scanning() {
		return
	}
	for _, tag := range r.field.Tags() {
		code := tag.Reply()
		if i := slices.IndexFunc(r.buffer, func(s *sighting) bool { return bytes.Equal(s.code, code) }); i >= 0 {
			r.buffer[i].last = now
			r.buffer[i].count++
			continue
		}
		r.buffer = append(r.buffer, &sighting{code, now, now, 1})
		r.enqueue(entry{tag.ID(), r.report(code)})
		if r.setup.Spontaneous {
			_ = r.node.Send(j1939.ProprietaryB, j1939.Global, Message(r.report(code)), nil) // too many at once are lost
		}
	}
}

func (r *Reader) listBuffer() (answers [][]byte) {
	s, tags := r.setup, r.buffer
	if s.OnDemand {
		tags = nil
		for _, tag := range r.field.Tags() {
			tags = append(tags, &sighting{tag.Reply(), time.Now(), time.Now(), 1})
		}
	}
	for _, t := range tags {
		answers = append(answers, success(
			when(s.Type, 2), t.code, when(s.RSSI, 11, 12, 13, 14), when(s.MaxRSSI, 15, 16), when(s.Antenna, 1), when(s.Gate, 2),
			when(s.Time, append(r.timestamp(t.first), r.timestamp(t.last)...)...), when(s.Count, byte(t.count>>8), byte(t.count))))
	}
	return append(answers, success(make([]byte, 5)))
}

func (r *Reader) inventory(rssi bool) (answers [][]byte) {
	for _, tag := range r.field.Tags() {
		answers = append(answers, success(tag.Reply(), when(rssi, 11, 12), when(r.setup.Antenna, 1)))
	}
	return append(answers, []byte{noTag})
}

// accessTag runs a request that names a tag by its whole code. Every tag passes for a Monza and a Magnus.
func (r *Reader) accessTag(code byte, p []byte) []byte {
	if code >= readSensorCode {
		if len(p) == 0 || p[0] != 3 && (p[0] != 2 || code == readTemperatureCode) {
			return nil
		}
		p = p[1:]
	}
	if len(p) == 0 || len(p) < 8+2*int(p[0]>>3) {
		return nil
	}
	size := 4 + 2*int(p[0]>>3)
	for _, tag := range r.field.Tags() {
		if bytes.Equal(tag.Reply(), p[:size]) {
			return r.operate(code, tag, p[size:][:4], p[size+4:])
		}
	}
	return []byte{noTag}
}

func (r *Reader) operate(code byte, tag *sim.Tag, password, p []byte) []byte {
	var data []byte
	pc, err := tag.Read(sim.EPC, 2, 2, password) // checks the access password
	ranged := len(p) >= 6 && p[0] <= 3 && p[1] == 0 && p[5] >= 1 && p[5] <= 64
	switch {
	case code == killTag && len(p) == 0:
		err = tag.Kill(password)
	case err != nil:
	case code == readTag && ranged && len(p) == 6:
		data, err = tag.Read(int(p[0]), 2*int(binary.BigEndian.Uint32(p[1:])), 2*int(p[5]), password)
	case (code == writeTag || code == blockWriteTag) && ranged && len(p) == 6+2*int(p[5]):
		err = tag.Write(int(p[0]), 2*int(binary.BigEndian.Uint32(p[1:])), p[6:], password)
		r.setup.WritesToDepart--
		if r.setup.WritesToDepart == 0 {
			r.field.Remove(tag)
		}
	case code == lockTag && len(p) == 5 && slices.Max(p) <= 4:
		for i, bank := range []int{sim.Reserved, sim.Reserved, sim.EPC, sim.TID, sim.User} {
			if p[i] != 4 && err == nil {
				err = tag.SetLock(bank, sim.Lock(p[i]), password)
			}
		}
	case code == writeEPC && len(p) >= 2 && len(p) <= 62 && len(p)%2 == 0:
		err = tag.Write(sim.EPC, 2, append([]byte{byte(len(p)/2<<3) | pc[0]&7, pc[1]}, p...), password)
	case code == readQT && len(p) == 0:
		data = make([]byte, 2)
		copy(data, r.qt[tag])
	case code == writeQT && len(p) == 3 && p[0] <= 1:
		r.qt[tag] = p[1:]
	case code == readSensorCode && len(p) == 0:
		data = []byte{0x00, 0xD2}
	case code == readOnChipRSSI && len(p) == 2 && p[0] <= 1 && p[1] <= 31:
		data = []byte{17}
		if (data[0] > p[1]) != (p[0] == 1) {
			return []byte{noTag}
		}
	case code == readTemperatureCode && len(p) == 0:
		data = []byte{0x08, 0xFC}
	default:
		return nil
	}
	if err != nil {
		return []byte{failed}
	}
	return success(data)
}
