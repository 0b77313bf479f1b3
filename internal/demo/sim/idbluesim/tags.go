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

var asyncMarker = Packet(async)

// Press presses and releases the action button.
func (r *Reader) Press() {
	r.locked(func() {
		r.activeAt = time.Now()
		switch {
		case r.scanning:
			r.scanning = false
			r.work()
		case r.slow != nil:
		case !r.channel:
			r.storeScan(r.nearest())
		case r.value(connectedMode) == reactiveMode:
			r.send(asyncMarker)
			r.send(Packet(buttonPress))
		case r.startScan():
		case r.nearest() != nil:
			r.attempt(r.nearest())
		default: // it looks for a tag for the whole RFID timeout, and every command waits
			r.after(r.seconds(rfidTimeout), r.outcome(nil))
		}
	})
}

func (r *Reader) nearest() *sim.Tag {
	if tags := r.field.Tags(); len(tags) > 0 {
		return tags[0]
	}
	return nil
}

func (r *Reader) storeScan(tag *sim.Tag) {
	timely := r.value(timestampRequired) == 0 || !r.clockAt.IsZero()
	if tag != nil && r.value(disconnectedMode) == 1 && timely && !r.duplicate(tag) {
		r.entries = append(r.entries, entry{r.stamp(), tag.ID(), tag.Memory(sim.User)[0]})
	}
}

func (r *Reader) startScan() bool {
	r.scanning = r.value(continuous) == 1 && r.value(connectedMode) != reactiveMode
	r.attemptAt, r.foundAt = time.Time{}, time.Now()
	return r.scanning
}

// scan makes the next attempt of a continuous scan, which goes on when the host is gone.
func (r *Reader) scan(now time.Time) {
	if now.Sub(r.attemptAt) < attemptPeriod {
		return
	}
	r.attemptAt = now
	for _, tag := range r.field.Tags() {
		r.foundAt = r.attemptAt
		r.attempt(tag)
	}
	if limit := r.seconds(scanTimeout); limit > 0 && now.Sub(r.foundAt) >= limit {
		r.scanning = false
		r.attempt(nil)
	}
}

func (r *Reader) seconds(property byte) time.Duration {
	return time.Duration(r.value(property)) * time.Second
}

// attempt does to a tag, or to an empty field, what the connected or the disconnected mode says.
func (r *Reader) attempt(tag *sim.Tag) {
	if r.channel {
		r.send(r.outcome(tag))
	} else {
		r.storeScan(tag)
	}
}

// outcome runs the connected mode's operation, and returns the two packets that report it.
func (r *Reader) outcome(tag *sim.Tag) []byte {
	code, args := byte(getTagID), []byte(nil)
	switch index := r.properties[blockIndex]; r.value(connectedMode) {
	case 4:
		code, args = readBlock, index
	case 5:
		code, args = writeBlock, slices.Concat(index, r.properties[blockData])
	case 6:
		code, args = readBlocks, slices.Concat(index, r.properties[blockCount])
	}
	return slices.Concat(asyncMarker, r.operate(code, tag, args))
}

// address returns an id as it travels: its length, then its least significant byte first.
func address(id []byte) []byte {
	b := append(bytes.Clone(id), byte(len(id)))
	slices.Reverse(b)
	return b
}

func (r *Reader) tagCommand(code byte, p []byte) []byte {
	tag := r.nearest()
	if code != getTagID {
		if p[0] != 8 {
			return nack(code, invalidValue)
		}
		if id := address(p[1:9])[1:]; slices.Max(id) != 0 {
			tag = r.field.Find(id)
		}
		p = p[9:]
	}
	if tag == nil {
		return r.after(r.seconds(rfidTimeout), r.operate(code, nil, p))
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
		return fail(timedOut)
	}
	if r.duplicate(tag) {
		return fail(duplicateTag)
	}
	done := func(parts ...[]byte) []byte {
		return Packet(code, slices.Concat(r.stamp(), address(tag.ID()), slices.Concat(parts...))...)
	}
	memory := tag.Memory(sim.User)
	blocks := len(memory) / blockSize
	switch code {
	case getTagID:
		return done()
	case getTagInfo:
		return done([]byte{blockSize, byte(blocks)})
	}

	first, count, echo, badIndex := int(args[0]), 1, args[:1], byte(generalFailure)
	if code == readBlocks || code == writeBlocks {
		count, echo, badIndex = int(args[1]), args[:2], invalidIndex
	}
	data := args[len(echo):]
	switch {
	case first >= blocks || count == 0:
		return nack(code, badIndex)
	case first+count > blocks:
		return fail(tooManyBlocks)
	case count*blockSize > 128:
		return fail(overflow)
	case code == readBlock || code == readBlocks:
		return done(echo, memory[first*blockSize:][:count*blockSize])
	case len(data) != count*blockSize:
		return fail(invalidValue)
	}
	switch written, err := r.write(tag, first, data); {
	case written == count:
		return done(echo)
	case errors.Is(err, sim.ErrLocked):
		return fail(generalFailure)
	case r.quirks.ShortWrites:
		return done([]byte{byte(first), byte(written)})
	default:
		return fail(incomplete, byte(count-written))
	}
}

// write goes block by block, for as long as the tag stays.
func (r *Reader) write(tag *sim.Tag, first int, data []byte) (written int, _ error) {
	for block := range slices.Chunk(data, blockSize) {
		if err := tag.Write(sim.User, (first+written)*blockSize, block, nil); err != nil {
			return written, err
		}
		written++
		r.quirks.BlocksToDepart--
		if r.quirks.BlocksToDepart == 0 {
			r.field.Remove(tag)
			break
		}
	}
	return written, nil
}
