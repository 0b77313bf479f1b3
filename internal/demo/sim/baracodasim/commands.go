package baracodasim

import (
	"bytes"
	"slices"
	"time"
)

func (s *Scanner) restoreDefaults() {
	s.settings = map[byte][]byte{
		links: {1, 1}, retransmission: {0xFF, 5}, frameFormat: {framed}, chargingTimer: {0}, masterMode: {0},
		operatingMode: {0}, shutdownTimers: {0xFF, 10}, switchOnDelay: {1},
		productVersion: []byte("Baracoda RRD v1.41"), serialNumber: withCount([]byte("BDR0900417")),
		indicators: {0x77, 1}, indicatorMode: {3}, beepMode: {3},
		dataPrefix: {0}, dataSuffix: {0}, dataFormat: {0}, capturePrefix: {0}, captureSuffix: {0}, captureFormat: {0},
		allowedLength: {0, 0}, duplicates: {0}, captureMode: {0}, scanMode: {0}, aimIdentifier: {1},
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
	setRetransmission: {retransmission, within(1, 255, 1, 255)},
	setFrameFormat:    {frameFormat, within(0, 2)},
	chargingTimer:     {chargingTimer, sized(1, 1)},
	setShutdownTimers: {shutdownTimers, within(1, 255, 1, 255)},
	setSwitchOnDelay:  {switchOnDelay, within(1, 3)},
	dataPrefix:        {dataPrefix, counted},
	dataSuffix:        {dataSuffix, counted},
	allowedLength:     {allowedLength, sized(2, 2)},
	duplicates:        {duplicates, within(0, 2)},
	captureMode:       {captureMode, func(p []byte) bool { return len(p) == 1 && p[0]&0x7F <= 2 }},
	setCapturePrefix:  {capturePrefix, counted},
	setCaptureSuffix:  {captureSuffix, counted},
	aimIdentifier:     {aimIdentifier, within(0, 1)},
}

// selectors are the commands that change some switches: the setting, how many it has, and the first bit that deselects.
var selectors = map[byte][3]byte{
	setIndicatorMode: {indicatorMode, 2, 6}, setBeepMode: {beepMode, 3, 5},
	dataFormat: {dataFormat, 2, 4}, setCaptureFormat: {captureFormat, 3, 5},
}

// execute returns the answer's payload, or nil for a command that the scanner does not know.
func (s *Scanner) execute(code byte, p []byte) []byte {
	if answer := s.query(code); answer != nil && len(p) == 0 {
		return answer
	}
	switch code {
	case bluetoothCommand:
		return s.module(p)
	case signalSteps:
		if len(p) == 1 {
			return s.signals[p[0]]
		}
	case uploadCommand:
		return s.upload(p)
	case rfidCommand:
		return s.rfid(p)
	case decoderCommand:
		return s.decode(p)
	}
	if code == lockCapture && within(0, 1)(p) {
		s.lock(p[0] == 1)
		return []byte{1}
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
	case batteryStatus:
		return bytes.Clone(s.status[:])
	case clockReading:
		t := s.now()
		reading := []byte{byte(t.Year() % 100), byte(t.Month()), byte(t.Day()), byte(t.Hour()), byte(t.Minute()), byte(t.Second())}
		for i, n := range reading {
			if s.quirks.BCDClock {
				reading[i] = n/10<<4 | n%10
			}
		}
		return reading
	case captureMode:
		return []byte{s.settings[code][0], 1}
	case captureVersion:
		return []byte{'D', 'U', 'A', 'L', '_', '1' + flag(s.quirks.Imager), 'D'}
	case aimIdentifier:
		return nil
	case storedCount:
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
	lockCapture:      {within(0, 1), nil},
	lockProgramming:  {within(0, 1), nil},
	masterMode:       {sized(1, 2), func(s *Scanner, p []byte) bool { s.settings[masterMode] = []byte{p[0] & 1}; return true }},
	setOperatingMode: {sized(1, 1), (*Scanner).setOperatingMode},
	setClock:         {validClock, (*Scanner).setClock},
	setTimestamp:     {validClock, (*Scanner).setClock},
	eraseFlash:       {sized(0, 0), func(s *Scanner, _ []byte) bool { s.erase(); s.restoreDefaults(); return true }},
	setSignal:        {sized(2, 14), (*Scanner).defineSignal},
	playSignal:       {sized(2, 2), func(s *Scanner, p []byte) bool { s.played++; return s.signals[p[0]] != nil }},
	stopSignal:       {sized(1, 1), func(s *Scanner, p []byte) bool { return s.signals[p[0]] != nil }},
	sendAndErase:     {sized(0, 0), (*Scanner).sendAndErase},
	reset:            {sized(0, 1), (*Scanner).reset},
	restoreBatch:     {sized(0, 1), (*Scanner).restoreBatch},
	trigger:          {sized(0, 1), (*Scanner).trigger},
	setScanMode:      {sized(1, 2), (*Scanner).setScanMode},
	eraseStored:      {sized(0, 0), func(s *Scanner, _ []byte) bool { s.erase(); return true }},
}

var validClock = within(0, 99, 1, 12, 1, 31, 0, 23, 0, 59, 0, 59)

func (s *Scanner) setClock(p []byte) bool {
	s.clock = time.Date(2000+int(p[0]), time.Month(p[1]), int(p[2]), int(p[3]), int(p[4]), int(p[5]), 0, time.UTC)
	s.clockAt = time.Now()
	return true
}

// setOperatingMode erases the stored captures, also when the mode stays the same.
func (s *Scanner) setOperatingMode(p []byte) bool {
	if p[0]&0x1E != 0 || p[0]&0x60 == 0x60 || p[0]&1 == 1 && p[0] != 1 {
		return false
	}
	s.settings[operatingMode] = []byte{p[0] & 0x81}
	s.erase()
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
		s.erase() // the operating mode is among the defaults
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
