package blueboxsim

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"time"
)

// The statuses.
const (
	ok     = 0x00
	noTag  = 0x01
	failed = 0x02
	nak    = 0x15
)

const (
	clockLayout = "20060102150405"
	sweepTime   = 8 * time.Second
)

var (
	// changing has the codes that change the reader, what it holds, or a tag.
	changing = []byte{0x02, 0x07, 0x1A, 0x1B, 0x1C, 0x1D, 0x1E, 0x21, 0x29, 0x2F, 0x30, 0x31, 0x33, 0x35, 0x37, 0x38, 0x39, 0x3D, 0x3F, 0xD4, 0xD7}
	// continuousOnly has the codes that the manual gives only for continuous mode.
	continuousOnly = []byte{0x06, 0x07, 0x38, 0x39, 0xD7}
)

func success(payload ...[]byte) []byte { return append([]byte{ok}, slices.Concat(payload...)...) }

func (r *Reader) restoreDefaults() {
	r.general, r.rom = make([]byte, 7), map[byte][]byte{}
	for n := range byte(16) {
		r.rom[n], r.rom[0x80+n/2], r.rom[0xC0+n] = make([]byte, 7), make([]byte, 14), []byte{0}
	}
	r.rom[2] = []byte{2, 20, 0, 1, 0x30, 0, 0}
}

// execute returns the answers to a request, from their status on.
func (r *Reader) execute(code byte, p []byte) [][]byte {
	var a []byte
	switch r.scan(); {
	case slices.Contains(r.setup.Refuses, code), r.setup.OnDemand && slices.Contains(continuousOnly, code),
		r.setup.NoClock && (code == 0x28 || code == 0x29):
	case code == 0x05 && len(p) == 0:
		return r.listBuffer()
	case code == 0x18 && (len(p) == 0 || string(p) == "\x01"):
		return r.inventory(len(p) == 1)
	case code >= 0x19 && code <= 0x24:
		a = r.accessTag(code, p)
	case len(p) == 0:
		a = r.plain(code)
	default:
		a = r.withPayload(code, p)
	}
	if a == nil {
		return [][]byte{{nak}}
	}
	if slices.Contains(changing, code) {
		r.changes++
	}
	return [][]byte{a}
}

// plain runs a request that has no payload. It returns nil to refuse.
func (r *Reader) plain(code byte) []byte {
	switch {
	case code == 0x00:
		return success(binary.BigEndian.AppendUint16(nil, uint16(len(r.records))))
	case code == 0x01 && len(r.records) > 0:
		return success(binary.BigEndian.AppendUint16(nil, uint16(r.unqueued)), r.records[0])
	case code == 0x06 && len(r.queue) == 0:
		return success(make([]byte, 5))
	case code == 0x06:
		return success(r.queue[0].report)
	case code == 0x07 && len(r.queue) > 0:
		if r.tracking {
			r.released = append(r.released, r.queue[0].id)
		}
		r.queue = r.queue[1:]
	case code == 0x28:
		return success(r.timestamp(time.Now()))
	case code == 0x2A:
		return success(r.general)
	case code == 0x30:
		r.restarting = true
	case code == 0x31:
		r.restoreDefaults()
		r.restarting = true
	case code == 0x34:
		return success([]byte("BLUEBOXUHF 2.40 "))
	case code == 0x35:
		r.records, r.unqueued = nil, 0
	case code == 0x36:
		return success([]byte{r.activity(), r.inputs})
	case code == 0x38, code == 0x39:
		r.rf = code == 0x39
	case code == 0x3A:
		return success([]byte{37})
	case code == 0xD4:
		r.busyUntil = time.Now().Add(sweepTime)
	default:
		return nil
	}
	return success()
}

func (r *Reader) withPayload(code byte, p []byte) []byte {
	oneOrTwo := p[0] == 1 || p[0] == 2 // an antenna or an output
	switch {
	case code == 0x02 && len(p) == 2 && len(r.records) > 0 && binary.BigEndian.Uint16(p) == uint16(r.unqueued):
		r.records, r.unqueued = r.records[1:], r.unqueued+1
	case code == 0x29:
		t, err := time.Parse(clockLayout, hex.EncodeToString(p))
		if err != nil {
			return nil
		}
		r.clock = time.Until(t)
	case code == 0x2A && string(p) == "\x01":
		return success([]byte{1, 0x19, 0x09, 0x00, 0x00, r.address / 100, r.address%100/10<<4 | r.address%10})
	case code == 0x2F && len(p) == 7:
		r.general, r.restarting = p, true
	case code == 0x33:
		return r.upgrade(p)
	case code == 0x37 && len(p) == 2 && oneOrTwo && p[1] >= 1 && p[1] <= 99:
		r.outputs[p[0]-1] = time.Now().Add(time.Duration(p[1]) * time.Second)
	case code == 0x37 && len(p) == 2 && oneOrTwo && p[1]&^1 == 0x80:
		r.outputs[p[0]-1] = time.Now().AddDate(100*int(p[1]&1), 0, 0)
	case code == 0x3C && len(p) == 1 && r.ram[p[0]] != nil:
		return success(r.ram[p[0]])
	case code == 0x3E && len(p) == 1 && r.rom[p[0]] != nil:
		return success(r.rom[p[0]])
	case (code == 0x3D || code == 0x3F) && r.fits(p[0], p[1:]):
		if r.ram[p[0]] = p[1:]; code == 0x3D {
			r.rom[p[0]] = p[1:]
		}
	case code == 0xD7 && len(p) == 1 && p[0] <= 1:
	case (code == 0xDA || code == 0xDB) && len(p) == 2 && oneOrTwo && p[1] >= 1 && (p[1] <= 10 || p[1] <= 50 && r.ram[2][0] != 2):
		if r.busyUntil = time.Now().Add(sweepTime); len(r.field.Tags()) == 0 {
			return []byte{noTag}
		}
		return success([]byte{map[byte]byte{0xDA: 16, 0xDB: 67}[code]})
	case (code == 0xFD || code == 0xFE) && len(p) == 4 && oneOrTwo:
		if kHz := binary.BigEndian.Uint32(p) & 0xFFFFFF; kHz < 840000 || kHz > 960000 {
			return nil
		}
		return success([]byte{3, 4, 50})
	default:
		return nil
	}
	return success()
}

func (r *Reader) fits(page byte, data []byte) bool {
	switch {
	case r.rom[page] == nil || len(data) == 0:
		return false
	case page >= 0xC0:
		return len(data) <= 240 && bytes.IndexByte(data, 0) == len(data)-1
	}
	return len(data) == len(r.rom[page]) && (page != 2 || data[0] >= 1 && data[0] <= 3)
}

func (r *Reader) activity() (bits byte) {
	now := time.Now()
	for bit, on := range map[int]bool{5: r.scanning(), 4: !r.setup.OnDemand, 1: now.Before(r.outputs[1]), 0: now.Before(r.outputs[0])} {
		if on {
			bits |= 1 << bit
		}
	}
	return bits
}

func (r *Reader) timestamp(t time.Time) []byte {
	digits, _ := hex.DecodeString(t.Add(r.clock).UTC().Format(clockLayout)) // always digits
	return digits
}

// upgrade takes blocks in order. The image's format is not known: here a valid one starts with BLUEBOX.
func (r *Reader) upgrade(p []byte) []byte {
	switch {
	case string(p) == "\xFF\xFF" && !bytes.HasPrefix(r.image, []byte("BLUEBOX")):
		return []byte{failed}
	case string(p) == "\xFF\xFF":
		r.installed, r.restarting = r.image, true
	case len(p) != 130:
		return nil
	case binary.BigEndian.Uint16(p) == 0:
		r.image = p[2:]
	case int(binary.BigEndian.Uint16(p))*128 == len(r.image):
		r.image = append(r.image, p[2:]...)
	default:
		return nil
	}
	return success()
}
