package rfesim

import (
	"bytes"
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

// Return codes.
const (
	ok           = 0x00
	notSupported = 0x50
	cannotRun    = 0x52
	wrongCount   = 0x54
	wrongValue   = 0x55
)

// constants are answers that have no return code and never change.
var constants = map[uint16][]byte{
	0x0101: {0x03, 0x00, 0x00, 0x15}, 0x0102: {0x81, 0x01, 0x01, 0x01}, 0x0103: {0, 0, 0x01, 0x15},
	0x0104: {0x03, 0x71, 0x01, 0x07}, 0x0105: {0, 0, 0x01, 0x05}, 0x0106: {0xBB}, 0x0108: make([]byte, 8), 0x0110: {2},
	0x0403: {2, 0x50, 0x01, 0x50, 0x02}, 0x0501: {0, 0, 0xFF, 0xFF, 0, 0, 0xFF, 0xFF, 0, 0, 0xFF, 0},
}

func factorySettings() map[uint16][]byte {
	return map[uint16][]byte{
		0x0201: {0, 0x0A}, 0x0202: {1, 2, 0x0D, 0x40, 0x94, 0x0D, 0x3C, 0xAC}, 0x0203: {0xFF, 0xBD},
		0x0204: {0, 1, 0, 0, 0x01, 0x90, 0xFF, 0xCE}, 0x0303: {1}, 0x0333: []byte("RFID-Reader"), 0x0335: []byte("POS1"),
		0x0402: {0x41}, 0x0502: {0, 0, 0x0F, 0xFF}, 0x0602: {1, 1, 0, 0, 0x07, 0xD0}, 0x0604: {1},
	}
}

// setters maps a command that stores its payload to the command that reads it back.
var setters = map[uint16]uint16{
	0x0281: 0x0201, 0x0282: 0x0202, 0x0283: 0x0203, 0x0284: 0x0204, 0x0304: 0x0201, 0x0305: 0x0202, 0x0306: 0x0203, 0x0307: 0x0204,
	0x0303: 0x0303, 0x0332: 0x0333, 0x0334: 0x0335, 0x0401: 0x0402, 0x0503: 0x0502, 0x0601: 0x0602, 0x0603: 0x0604,
}

func (r *Reader) execute(code uint16, p []byte) {
	switch {
	case r.quirks.Old && (code>>8 == 0x05 || code>>8 > 0x50):
	case code == 0x9001:
		r.echoAt = time.Now()
	case code == 0x0301:
		r.changes++
		r.reboot()
	case code == 0x5001 && !r.scanning:
		r.inventory()
	default:
		if answer := r.query(code, p); answer != nil {
			r.send(code, answer)
			return
		}
		answer := r.change(code, p)
		if answer[0] != notSupported {
			r.changes++
		}
		if r.quirks.Pending && code > 0x5002 && code>>8 == 0x50 {
			r.ticket++
			answer, r.deferred = []byte{0x01, r.ticket}, append([]byte{r.ticket}, answer...)
		}
		r.send(code, answer)
	}
}

// query answers the commands that change nothing, and returns nil for all others.
func (r *Reader) query(code uint16, p []byte) []byte {
	value := r.settings[code]
	switch code {
	case 0x0107:
		return []byte{r.state()}
	case 0x0201:
		return append([]byte{ok, 0, 0x0F}, value...)
	case 0x0202:
		return append([]byte{ok, value[0], 8}, value[1:]...)
	case 0x0203:
		return append([]byte{ok, 0xFF, 0xAC, 0xFF, 0xCE}, value...)
	case 0x0204, 0x0333, 0x0335, 0x0602, 0x0604:
		return append([]byte{ok}, value...)
	case 0x0402, 0x0502:
		return value
	case 0x0504:
		return binary.BigEndian.AppendUint32(nil, r.levels)
	case 0x1003:
		return binary.BigEndian.AppendUint64(nil, r.notify)
	case 0x0331:
		if len(p) != 2 {
			return []byte{wrongCount}
		}
		if value = r.params[binary.BigEndian.Uint16(p)]; value == nil {
			return []byte{wrongValue}
		}
		return append([]byte{ok, byte(len(value))}, value...)
	}
	return constants[code]
}

func (r *Reader) change(code uint16, p []byte) []byte {
	if key, isSetter := setters[code]; isSetter {
		return r.store(key, p)
	}
	switch {
	case code == 0x0302 && len(p) == 3:
		if p[0] > 4 || r.quirks.Old && p[0] > 2 {
			return []byte{wrongValue}
		}
		r.heartbeat, r.interval = p[0], time.Duration(binary.BigEndian.Uint16(p[1:]))*time.Millisecond
		r.beatAt, r.echoAt = time.Now(), time.Now()
	case code == 0x0320 && len(p) == 0:
		r.saved, r.settings = factorySettings(), factorySettings()
	case code == 0x0321 && len(p) == 0:
		r.saved = maps.Clone(r.settings)
	case code == 0x0330 && len(p) > 3 && len(p) == 3+int(p[2]):
		if len(r.params[binary.BigEndian.Uint16(p)]) != int(p[2]) {
			return []byte{wrongValue}
		}
		r.params[binary.BigEndian.Uint16(p)] = p[3:]
	case (code == 0x0505 || code == 0x0506) && len(p) == 4:
		mask := binary.BigEndian.Uint32(p)
		if mask&^binary.BigEndian.Uint32(r.settings[0x0502]) != 0 {
			return []byte{wrongValue}
		}
		if r.levels &^= mask; code == 0x0505 {
			r.levels |= mask
		}
	case code == 0x1001 && len(p) == 1:
		r.notify |= 1 << p[0]
	case code == 0x1002 && len(p) == 1:
		r.notify &^= 1 << p[0]
	case code == 0x5002 && (len(p) == 1 || len(p) == 5):
		r.scanning, r.scanEnds, r.reported = p[0] == 1, time.Time{}, map[*sim.Tag]bool{}
		if len(p) == 5 {
			r.scanEnds = time.Now().Add(time.Duration(binary.BigEndian.Uint32(p[1:])) * time.Millisecond)
		}
	case slices.Contains([]uint16{0x5001, 0x5003, 0x5004, 0x5005, 0x5006, 0x5010, 0x5020}, code):
		return r.accessTag(code, p)
	case slices.Contains([]uint16{0x0302, 0x0320, 0x0321, 0x0330, 0x0505, 0x0506, 0x1001, 0x1002, 0x5002}, code):
		return []byte{wrongCount}
	default:
		return []byte{notSupported}
	}
	return []byte{ok}
}

func (r *Reader) store(key uint16, p []byte) []byte {
	size := len(r.settings[key])
	switch {
	case key == 0x0202 && len(p) > 2:
		size = 2 + 3*int(p[1])
	case key == 0x0602 && len(p) > 1:
		size = 1 + 5*int(p[0])
	case key == 0x0333 || key == 0x0335:
		size = max(len(p), 1)
	}
	switch {
	case len(p) != size:
		return []byte{wrongCount}
	case key == 0x0201 && binary.BigEndian.Uint16(p) > 15, key == 0x0202 && p[1] > 8, key == 0x0604 && p[0] > 2:
		return []byte{wrongValue}
	case key == 0x0203:
		nearest := min(max(int16(binary.BigEndian.Uint16(p)), -84), -50)
		r.settings[key] = binary.BigEndian.AppendUint16(nil, uint16(nearest))
		return append([]byte{ok}, r.settings[key]...)
	case key == 0x0202 && r.notify&2 != 0:
		r.send(0x9006, append([]byte{1}, p[2:5]...))
	}
	r.settings[key] = bytes.Clone(p)
	return []byte{ok}
}
