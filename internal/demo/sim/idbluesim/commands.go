package idbluesim

import (
	"maps"
	"slices"
	"time"
)

// The properties that the simulator acts on.
const (
	continuous        = 0x00
	timestampRequired = 0x01
	duplicateTimeout  = 0x02
	clock             = 0x03
	disconnectedMode  = 0x04
	connectedMode     = 0x05
	buzzer            = 0x07
	deviceTimeout     = 0x08
	rfidTimeout       = 0x09
	scanTimeout       = 0x0B
	blockIndex        = 0x0C
	blockData         = 0x0D
	blockCount        = 0x0E
)

var versions = []byte{8, 1, 4, 1, 0, 0x01, 0x56}

// limits has the least and the most that each one-byte property takes.
var limits = map[byte][2]byte{
	continuous: {0, 1}, timestampRequired: {0, 1}, disconnectedMode: {0, 1}, connectedMode: {0, 6}, 0x06: {1, 1}, buzzer: {0, 1},
	deviceTimeout: {0, 255}, rfidTimeout: {1, 16}, 0x0A: {0, 255}, scanTimeout: {0, 255}, blockIndex: {0, 255}, blockCount: {1, 255}, 0x19: {0, 1},
}

// lengths has the least and the most payload of each command.
var lengths = map[byte][2]int{
	0x00: {}, 0x01: {}, 0x03: {1, 1}, 0x08: {3, 10}, 0x09: {2, 2}, 0x10: {}, 0x11: {},
	0x12: {10, 10}, 0x13: {11, 11}, 0x15: {14, 14}, 0x16: {11, 252}, 0x18: {9, 9}, 0x19: {0, 252}, 0x1A: {0, 252},
	0x23: {}, 0x32: {1, 1}, 0x40: {1, 16}, 0x42: {0, 16}, 0x43: {}, 0x60: {}, 0x61: {2, 2}, 0x62: {}, 0x74: {},
	0x80: {}, 0x88: {1, 1}, 0x91: {}, 0x92: {}, 0x96: {}, 0x97: {1, 1},
}

var changing = []byte{0x08, 0x10, 0x11, 0x15, 0x16, 0x32, 0x40, 0x42, 0x62, 0x74, 0x91, 0x92}

func (r *Reader) factoryReset() {
	r.name = []byte("IDBLUE_R81A2B")
	r.saved = map[byte][]byte{
		continuous: {0}, timestampRequired: {1}, duplicateTimeout: {0, 0}, disconnectedMode: {0}, connectedMode: {3}, 0x06: {1},
		buzzer: {1}, deviceTimeout: {10}, rfidTimeout: {4}, 0x0A: {0}, scanTimeout: {16}, blockIndex: {0}, blockData: {0, 0, 0, 0},
		blockCount: {1}, 0x17: slices.Concat(versions, []byte("IDBLUE_R8.HF")), 0x18: {1, 2, 0, 0, 17}, 0x19: {1},
	}
	r.erase()
}

func (r *Reader) value(property byte) int { return number(r.properties[property]) }

func number(b []byte) (n int) {
	for _, c := range b {
		n = n<<8 | int(c)
	}
	return n
}

// execute returns a command's answer, or nil if there is none for now.
func (r *Reader) execute(code byte, p []byte) []byte {
	length, known := lengths[code]
	switch {
	case !known, r.quirks.Old && code >= 0x96:
		return nack(code, 0x05)
	case len(p) < length[0] || len(p) > length[1]:
		return nack(code, 0x52)
	case slices.Contains(changing, code):
		r.changes++
	}
	if code != 0x96 {
		defer func() { r.admit(); r.counted = code == 0x60 }()
	}
	switch code {
	case 0x01, 0x12, 0x13, 0x15, 0x16, 0x18:
		return r.tagCommand(code, p)
	case 0x60, 0x61, 0x62:
		return r.entryCommand(code, p)
	case 0x08, 0x09:
		return r.propertyCommand(code, p)
	case 0x03:
		if p[0] > 5 {
			return nack(code, 0x52)
		} else if r.value(buzzer) == 0 {
			return nack(code, 0x57)
		}
	case 0x10:
		r.saved = maps.Clone(r.properties)
	case 0x11:
		stamp := r.properties[clock]
		r.properties = maps.Clone(r.saved)
		r.properties[clock] = stamp
	case 0x19, 0x1A, 0x40:
		if code != 0x40 || !r.quirks.TakesPIN {
			return nack(code, 0x03)
		}
	case 0x23:
		return Packet(code, append([]byte{r.battery}, versions...)...)
	case 0x32:
		if r.scanning = false; p[0] != 0 && !r.startScan() {
			return nack(code, 0x06)
		}
	case 0x42:
		r.name = p
	case 0x43:
		return Packet(code, r.name...)
	case 0x74:
		r.factoryReset()
		fallthrough
	case 0x91:
		r.boot(offTime)
		return nil
	case 0x97:
		if r.channel = p[0] == 1; !r.channel {
			r.dropChannel()
		}
	}
	return Packet(code)
}

func (r *Reader) propertyCommand(code byte, p []byte) []byte {
	property, value := p[1], p[2:]
	present, known := r.properties[property]
	if property == clock {
		present, known = r.stamp(), true
	}
	switch {
	case r.quirks.Old && property == scanTimeout:
		return nil
	case p[0] != 0 || !known:
		return nack(code, 0x51, p[:2]...)
	case code == 0x09:
		return Packet(code, slices.Concat(p, present)...)
	case !valid(property, value):
		return nack(code, 0x52, p[:2]...)
	case property == clock:
		r.clockAt = time.Now()
	}
	r.properties[property] = value
	return Packet(code, p[:2]...)
}

func valid(property byte, value []byte) bool {
	switch property {
	case duplicateTimeout:
		return len(value) == 2 && number(value) <= 10000
	case clock:
		return len(value) == 6
	case blockData:
		return true
	}
	limit, settable := limits[property]
	return settable && len(value) == 1 && limit[0] <= value[0] && value[0] <= limit[1] && (property != connectedMode || value[0] != 2)
}

// stamp returns the clock's reading.
func (r *Reader) stamp() []byte {
	if r.clockAt.IsZero() {
		return make([]byte, 6)
	}
	b := r.properties[clock]
	t := time.Date(2000+int(b[0]), time.Month(b[1]), int(b[2]), int(b[3]), int(b[4]), int(b[5]), 0, time.UTC).Add(time.Since(r.clockAt))
	return []byte{byte(t.Year() - 2000), byte(t.Month()), byte(t.Day()), byte(t.Hour()), byte(t.Minute()), byte(t.Second())}
}
