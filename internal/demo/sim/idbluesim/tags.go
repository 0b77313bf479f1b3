package idbluesim

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

const (
	blockSize     = 4
	attemptPeriod = 300 * time.Millisecond
	reactiveMode  = 1
)

var asyncMarker = Packet(0x70)

// Press presses and releases the action button.
func (r *Reader) Press() {
	r.locked(func() {
		r.activeAt = time.Now()
		switch {
		case !r.channel:
			r.storeScan()
		case r.scanning:
			r.scanning = false
			r.work()
		case r.value(connectedMode) == reactiveMode:
			r.send(asyncMarker)
			r.send(Packet(0xFF))
		case !r.startScan():
			r.attempt(r.nearest())
		}
	})
}

func (r *Reader) nearest() *sim.Tag {
	if tags := r.field.Tags(); len(tags) > 0 {
		return tags[0]
	}
	return nil
}

func (r *Reader) storeScan() {
	tag, timely := r.nearest(), r.value(timestampRequired) == 0 || !r.clockAt.IsZero()
	if tag != nil && r.value(disconnectedMode) == 1 && timely && !r.duplicate(tag) {
		r.entries = append(r.entries, entry{r.stamp(), tag.ID(), tag.Memory(sim.User)[0]})
	}
}

func (r *Reader) startScan() bool {
	r.scanning = r.value(continuous) == 1 && r.value(connectedMode) != reactiveMode
	r.attemptAt, r.foundAt = time.Time{}, time.Now()
	return r.scanning
}

func (r *Reader) scan() {
	if time.Since(r.attemptAt) < attemptPeriod {
		return
	}
	r.attemptAt = time.Now()
	for _, tag := range r.field.Tags() {
		r.foundAt = r.attemptAt
		r.attempt(tag)
	}
	if limit := time.Duration(r.value(scanTimeout)) * time.Second; limit > 0 && time.Since(r.foundAt) >= limit {
		r.scanning = false
		r.attempt(nil)
	}
}

// attempt does to a tag, or to an empty field, what the connected mode says.
func (r *Reader) attempt(tag *sim.Tag) {
	code, args := byte(0x01), []byte(nil)
	switch index := r.properties[blockIndex]; r.value(connectedMode) {
	case 4:
		code, args = 0x12, index
	case 5:
		code, args = 0x15, slices.Concat(index, r.properties[blockData])
	case 6:
		code, args = 0x13, slices.Concat(index, r.properties[blockCount])
	}
	r.send(asyncMarker)
	r.send(r.operate(code, tag, args))
}

// address returns an id as it travels: its length, then its least significant byte first.
func address(id []byte) []byte {
	b := append(bytes.Clone(id), byte(len(id)))
	slices.Reverse(b)
	return b
}

func (r *Reader) tagCommand(code byte, p []byte) []byte {
	tag := r.nearest()
	if code != 0x01 {
		if p[0] != 8 {
			return nack(code, 0x52)
		}
		if id := address(p[1:9])[1:]; slices.Max(id) != 0 {
			tag = r.field.Find(id)
		}
		p = p[9:]
	}
	if tag == nil {
		return r.after(time.Duration(r.value(rfidTimeout))*time.Second, r.operate(code, nil, p))
	}
	return r.operate(code, tag, p)
}

// duplicate reports whether a tag was accessed too recently, and else notes this access.
func (r *Reader) duplicate(tag *sim.Tag) bool {
	window := time.Duration(r.value(duplicateTimeout)) * time.Millisecond
	maps.DeleteFunc(r.accessed, func(_ *sim.Tag, at time.Time) bool { return time.Since(at) >= window })
	_, recent := r.accessed[tag]
	if !recent {
		r.accessed[tag] = time.Now()
	}
	return recent
}

func (r *Reader) operate(code byte, tag *sim.Tag, args []byte) []byte {
	fail := func(failure byte, more ...byte) []byte { return nack(code, failure, append(r.stamp(), more...)...) }
	if tag == nil {
		return fail(0x04)
	}
	if r.duplicate(tag) {
		return fail(0x58)
	}
	done := func(parts ...[]byte) []byte {
		return Packet(code, slices.Concat(r.stamp(), address(tag.ID()), slices.Concat(parts...))...)
	}
	memory := tag.Memory(sim.User)
	blocks := len(memory) / blockSize
	switch code {
	case 0x01:
		return done()
	case 0x18:
		return done([]byte{blockSize, byte(blocks)})
	}

	first, count, echo, badIndex := int(args[0]), 1, args[:1], byte(0x01)
	if code == 0x13 || code == 0x16 {
		count, echo, badIndex = int(args[1]), args[:2], 0x53
	}
	data := args[len(echo):]
	switch {
	case first >= blocks || count == 0:
		return nack(code, badIndex)
	case first+count > blocks:
		return fail(0x54)
	case count*blockSize > 128:
		return fail(0x55)
	case code == 0x12 || code == 0x13:
		return done(echo, memory[first*blockSize:][:count*blockSize])
	case len(data) != count*blockSize:
		return fail(0x52)
	}
	switch written, err := r.write(tag, first, data); {
	case written == count:
		return done(echo)
	case errors.Is(err, sim.ErrLocked):
		return fail(0x01)
	case r.quirks.ShortWrites:
		return done([]byte{byte(first), byte(written)})
	default:
		return fail(0x56, byte(count-written))
	}
}

// write goes block by block, for as long as the tag stays.
func (r *Reader) write(tag *sim.Tag, first int, data []byte) (written int, _ error) {
	for block := range slices.Chunk(data, blockSize) {
		if err := tag.Write(sim.User, (first+written)*blockSize, block, nil); err != nil {
			return written, err
		}
		written++
		if r.quirks.BlocksToDepart--; r.quirks.BlocksToDepart == 0 {
			r.field.Remove(tag)
			break
		}
	}
	return written, nil
}
