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
	changing = []byte{
		unqueueRecord, dequeue, writeTag, lockTag, killTag, blockWriteTag, writeEPC, writeQT,
		writeClock, writeGeneral, reset, restoreDefaults, writeFirmware, resetRecords, switchOutput,
		radioOff, radioOn, writeROMPage, writeRAMPage, tuneAntennas, testReading,
	}
	// continuousOnly has the codes that the manual gives only for continuous mode.
	continuousOnly = []byte{readQueue, dequeue, radioOff, radioOn, testReading}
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
	r.scan()
	switch {
	case slices.Contains(r.setup.Refuses, code), r.setup.OnDemand && slices.Contains(continuousOnly, code),
		r.setup.NoClock && (code == readClock || code == writeClock):
	case code == readBuffer && len(p) == 0:
		return r.listBuffer()
	case code == inventory && (len(p) == 0 || string(p) == "\x01"):
		return r.inventory(len(p) == 1)
	case code >= readTag && code <= readTemperatureCode:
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
	case code == countRecords:
		return success(binary.BigEndian.AppendUint16(nil, uint16(len(r.records))))
	case code == readRecord && len(r.records) > 0:
		return success(binary.BigEndian.AppendUint16(nil, uint16(r.unqueued)), r.records[0])
	case code == readQueue && len(r.queue) == 0:
		return success(make([]byte, 5))
	case code == readQueue:
		return success(r.queue[0].report)
	case code == dequeue && len(r.queue) > 0:
		if r.tracking {
			r.released = append(r.released, r.queue[0].id)
		}
		r.queue = r.queue[1:]
	case code == readClock:
		return success(r.timestamp(time.Now()))
	case code == readGeneral:
		return success(r.general)
	case code == reset:
		r.restarting = true
	case code == restoreDefaults:
		r.restoreDefaults()
		r.restarting = true
	case code == readVersion:
		return success([]byte("BLUEBOXUHF 2.40 "))
	case code == resetRecords:
		r.records, r.unqueued = nil, 0
	case code == readStatus:
		return success([]byte{r.activity(), r.inputs})
	case code == radioOff, code == radioOn:
		r.rf = code == radioOn
	case code == readTemperature:
		return success([]byte{37})
	case code == tuneAntennas:
		r.busyUntil = time.Now().Add(sweepTime)
	default:
		return nil
	}
	return success()
}

func (r *Reader) withPayload(code byte, p []byte) []byte {
	oneOrTwo := p[0] == 1 || p[0] == 2 // an antenna or an output
	switch {
	case code == unqueueRecord && len(p) == 2 && len(r.records) > 0 && binary.BigEndian.Uint16(p) == uint16(r.unqueued):
		r.records, r.unqueued = r.records[1:], r.unqueued+1
	case code == writeClock:
		t, err := time.Parse(clockLayout, hex.EncodeToString(p))
		if err != nil {
			return nil
		}
		r.clock = time.Until(t)
	case code == readGeneral && string(p) == "\x01":
		return success([]byte{1, 0x19, 0x09, 0x00, 0x00, r.address / 100, r.address%100/10<<4 | r.address%10})
	case code == writeGeneral && len(p) == 7:
		r.general, r.restarting = p, true
	case code == writeFirmware:
		return r.upgrade(p)
	case code == switchOutput && len(p) == 2 && oneOrTwo && p[1] >= 1 && p[1] <= 99:
		r.outputs[p[0]-1] = time.Now().Add(time.Duration(p[1]) * time.Second)
	case code == switchOutput && len(p) == 2 && oneOrTwo && p[1]&^1 == 0x80:
		r.outputs[p[0]-1] = time.Now().AddDate(100*int(p[1]&1), 0, 0)
	case code == readRAMPage && len(p) == 1 && r.ram[p[0]] != nil:
		return success(r.ram[p[0]])
	case code == readROMPage && len(p) == 1 && r.rom[p[0]] != nil:
		return success(r.rom[p[0]])
	case (code == writeROMPage || code == writeRAMPage) && r.fits(p[0], p[1:]):
		r.ram[p[0]] = p[1:]
		if code == writeROMPage {
			r.rom[p[0]] = p[1:]
		}
	case code == testReading && len(p) == 1 && p[0] <= 1:
	case (code == testPower || code == testSensitivity) && len(p) == 2 && oneOrTwo && r.hasChannel(p[1]):
		r.busyUntil = time.Now().Add(sweepTime)
		if len(r.field.Tags()) == 0 {
			return []byte{noTag}
		}
		return success([]byte{map[byte]byte{testPower: 16, testSensitivity: 67}[code]})
	case (code == readRSSIPower || code == readReflectedPower) && len(p) == 4 && oneOrTwo:
		if kHz := binary.BigEndian.Uint32(p) & 0xFFFFFF; kHz < 840000 || kHz > 960000 {
			return nil
		}
		if r.setup.Reflected != nil {
			return success(r.setup.Reflected)
		}
		return success([]byte{3, 4, 50})
	default:
		return nil
	}
	return success()
}

func (r *Reader) hasChannel(channel byte) bool {
	const etsi = 2
	return channel >= 1 && (channel <= 10 || channel <= 50 && r.ram[2][0] != etsi)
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
	continuous := r.setup.OnDemand == r.setup.WrongModeBit
	for bit, on := range map[int]bool{5: r.scanning(), 4: continuous, 1: now.Before(r.outputs[1]), 0: now.Before(r.outputs[0])} {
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
