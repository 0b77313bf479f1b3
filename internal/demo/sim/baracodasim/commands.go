package baracodasim

import (
	"bytes"
	"slices"
	"time"
)

// Settings, by the code that reads them.
const (
	retransmission = 0x42
	frameFormat    = 0x46
	operatingMode  = 0x62
	dataFormat     = 0xC6
	duplicates     = 0xD2
	captureMode    = 0xDA
	scanMode       = 0xE2
	captureFormat  = 0xE6
	aimIdentifier  = 0xF6 // nothing reads it
)

func (s *Scanner) restoreDefaults() {
	s.settings = map[byte][]byte{
		0x40: {1, 1}, retransmission: {0xFF, 5}, frameFormat: {framed}, 0x56: {0}, 0x5A: {0}, operatingMode: {0}, 0x66: {0xFF, 10},
		0x76: []byte("Baracoda RRD v1.41"), 0x78: {1}, 0x80: {0x77, 1}, 0x82: {3}, 0x92: {3},
		0xC2: {0}, 0xC4: {0}, dataFormat: {0}, 0xC8: {0, 0}, 0xD0: []byte("\x0ABDR0900417"), duplicates: {0}, captureMode: {0},
		scanMode: {0}, captureFormat: {0}, 0xEA: {0}, 0xEE: {0}, aimIdentifier: {1},
	}
	s.signals = map[byte][]byte{0: {1, 0x11, 54, 1}, 1: {1, 0x01, 0, 1}, 2: {1, 0x02, 20, 2}, 3: {1, 0x22, 10, 5}, 13: {0}}
	s.decoders, s.board = map[byte]*decoder{}, newBoard()
	for header := byte('B'); header <= 'O'; header++ {
		s.decoders[header] = newDecoder(header)
	}
}

// setter describes a command that stores its payload.
type setter struct {
	setting byte
	valid   func([]byte) bool
}

// within accepts one byte for each pair of bounds.
func within(bounds ...byte) func([]byte) bool {
	return func(p []byte) bool {
		for i := range min(len(p), len(bounds)/2) {
			if p[i] < bounds[2*i] || p[i] > bounds[2*i+1] {
				return false
			}
		}
		return 2*len(p) == len(bounds)
	}
}

func sized(least, most int) func([]byte) bool {
	return func(p []byte) bool { return least <= len(p) && len(p) <= most }
}

func counted(p []byte) bool { return len(p) > 0 && p[0] <= 32 && int(p[0]) == len(p)-1 }

var setters = map[byte]setter{
	0x44: {retransmission, within(1, 255, 1, 255)},
	0x48: {frameFormat, within(0, 2)},
	0x56: {0x56, sized(1, 1)},
	0x68: {0x66, within(1, 255, 1, 255)},
	0x7A: {0x78, within(1, 3)},
	0xC2: {0xC2, counted},
	0xC4: {0xC4, counted},
	0xC8: {0xC8, sized(2, 2)},
	0xD2: {duplicates, within(0, 2)},
	0xDA: {captureMode, func(p []byte) bool { return len(p) == 1 && p[0]&0x7F <= 2 }},
	0xEC: {0xEA, counted},
	0xF0: {0xEE, counted},
	0xF6: {aimIdentifier, within(0, 1)},
}

// selectors are the commands that change some switches: the setting, how many it has, and the first bit that deselects.
var selectors = map[byte][3]byte{0x84: {0x82, 2, 6}, 0x94: {0x92, 3, 5}, 0xC6: {dataFormat, 2, 4}, 0xE8: {captureFormat, 3, 5}}

// execute returns the answer's payload, or nil for a command that the scanner does not know.
func (s *Scanner) execute(code byte, p []byte) []byte {
	if answer := s.query(code); answer != nil && len(p) == 0 {
		return answer
	}
	switch code {
	case 0x5E:
		return s.module(p)
	case 0x86:
		if len(p) == 1 {
			return s.signals[p[0]]
		}
	case 0xCE:
		return s.upload(p)
	case 0xDE:
		return s.rfid(p)
	case 0xFE:
		return s.decode(p)
	}
	if ok, known := s.change(code, p); known {
		return s.outcome(ok)
	}
	return nil
}

// outcome counts a change that was made.
func (s *Scanner) outcome(ok bool) []byte {
	s.changes += int(flag(ok))
	return []byte{flag(ok)}
}

func (s *Scanner) query(code byte) []byte {
	switch code {
	case 0x60:
		return bytes.Clone(s.status[:])
	case 0x6A:
		t := s.now()
		return []byte{byte(t.Year() % 100), byte(t.Month()), byte(t.Day()), byte(t.Hour()), byte(t.Minute()), byte(t.Second())}
	case captureMode:
		return []byte{s.settings[code][0], 1}
	case 0xE0:
		return []byte{'D', 'U', 'A', 'L', '_', '1' + flag(s.quirks.Imager), 'D'}
	case aimIdentifier:
		return nil
	case 0xF8:
		return []byte{byte(len(s.memory) >> 8), byte(len(s.memory))}
	}
	return bytes.Clone(s.settings[code])
}

func (s *Scanner) change(code byte, p []byte) (ok, known bool) {
	if set, found := setters[code]; found {
		if ok = set.valid(p); ok {
			s.settings[set.setting] = p
		}
		return ok, true
	}
	if selector, found := selectors[code]; found {
		if ok = len(p) == 1; ok {
			chosen := ^(p[0] >> selector[2]) & (1<<selector[1] - 1)
			s.settings[selector[0]] = []byte{s.settings[selector[0]][0]&^chosen | p[0]&chosen}
		}
		return ok, true
	}
	action, known := actions[code]
	if ok = known && action.valid(p); ok {
		ok = action.run == nil || action.run(s, p)
	}
	return ok, known
}

var actions = map[byte]struct {
	valid func([]byte) bool
	run   func(*Scanner, []byte) bool
}{
	0x50: {within(0, 1), func(s *Scanner, p []byte) bool { s.capturesLocked = p[0] == 1; return true }},
	0x52: {within(0, 1), nil},
	0x5A: {sized(1, 2), func(s *Scanner, p []byte) bool { s.settings[0x5A] = []byte{p[0] & 1}; return true }},
	0x64: {sized(1, 1), (*Scanner).setOperatingMode},
	0x6C: {validClock, (*Scanner).setClock},
	0xF4: {validClock, (*Scanner).setClock},
	0x74: {sized(0, 0), func(s *Scanner, _ []byte) bool { s.erase(); s.restoreDefaults(); return true }},
	0x88: {sized(2, 14), (*Scanner).defineSignal},
	0x8A: {sized(2, 2), func(s *Scanner, p []byte) bool { s.played++; return s.signals[p[0]] != nil }},
	0x8C: {sized(1, 1), func(s *Scanner, p []byte) bool { return s.signals[p[0]] != nil }},
	0xCA: {sized(0, 0), (*Scanner).sendAndErase},
	0xCC: {sized(0, 1), (*Scanner).reset},
	0xD4: {sized(0, 1), (*Scanner).restoreBatch},
	0xD8: {sized(0, 1), (*Scanner).trigger},
	0xE4: {sized(1, 2), (*Scanner).setScanMode},
	0xFC: {sized(0, 0), func(s *Scanner, _ []byte) bool { s.erase(); return true }},
}

var validClock = within(0, 99, 1, 12, 1, 31, 0, 23, 0, 59, 0, 59)

func (s *Scanner) setClock(p []byte) bool {
	s.clock, s.clockAt = time.Date(2000+int(p[0]), time.Month(p[1]), int(p[2]), int(p[3]), int(p[4]), int(p[5]), 0, time.UTC), time.Now()
	return true
}

func (s *Scanner) setOperatingMode(p []byte) bool {
	if p[0]&0x1E != 0 || p[0]&0x60 == 0x60 || p[0]&1 == 1 && p[0] != 1 {
		return false
	}
	s.settings[operatingMode] = []byte{p[0] & 0x81}
	return true
}

func (s *Scanner) defineSignal(p []byte) bool {
	if s.signals[p[0]] == nil || len(p) != 2+3*int(p[1]) {
		return false
	}
	s.signals[p[0]] = p[1:]
	return true
}

// sendAndErase waits for no ACK, which is why a driver should not use it.
func (s *Scanner) sendAndErase([]byte) bool {
	for _, c := range s.memory {
		s.write(s.encode(c))
		s.sequence++
	}
	s.erase()
	return true
}

func (s *Scanner) reset(p []byte) bool {
	if len(p) == 0 || p[0] == 0 {
		s.restoreDefaults()
	} else if p[0] > 2 {
		return false
	}
	s.reboot()
	return true
}

func (s *Scanner) restoreBatch(p []byte) bool {
	if len(s.memory) > 0 || s.lastBatch == nil {
		return false
	}
	s.memory, s.launched = slices.Clone(s.lastBatch), len(p) == 1 && p[0] == 1
	return true
}

func (s *Scanner) trigger(p []byte) bool {
	s.triggerEnds = time.Now().Add(time.Duration(append(p, 5)[0]) * time.Second)
	return true
}

func (s *Scanner) setScanMode(p []byte) bool {
	if p[0] > 4 || len(p) == 2 && p[0] != 4 {
		return false
	}
	s.settings[scanMode] = p[:1]
	clear(s.readAt)
	return true
}
