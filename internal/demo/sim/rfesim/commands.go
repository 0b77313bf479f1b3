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
	getSerialNumber:       {0x03, 0x00, 0x00, 0x15},
	getReaderType:         {0x81, 0x01, 0x01, 0x01},
	getHardwareRevision:   {0, 0, 0x01, 0x15},
	getSoftwareRevision:   {0x03, 0x71, 0x01, 0x07},
	getBootloaderRevision: {0, 0, 0x01, 0x05},
	getSystem:             {0xBB},
	getStatusRegister:     make([]byte, 8),
	getAntennaCount:       {2},
	getTagFunctions:       {2, 0x50, 0x01, 0x50, 0x02},
	getGPIOCapabilities:   {0, 0, 0xFF, 0xFF, 0, 0, 0xFF, 0xFF, 0, 0, 0xFF, 0},
}

func factorySettings() map[uint16][]byte {
	return map[uint16][]byte{
		getAttenuation:     {0, 0x0A},
		getFrequencies:     {1, 2, 0x0D, 0x40, 0x94, 0x0D, 0x3C, 0xAC},
		getSensitivity:     {0xFF, 0xBD},
		getLBT:             {0, 1, 0, 0, 0x01, 0x90, 0xFF, 0xCE},
		setAntennaPower:    {1},
		getName:            []byte("RFID-Reader"),
		getLocation:        []byte("POS1"),
		getTagMode:         {0x41},
		getGPIODirection:   {0, 0, 0x0F, 0xFF},
		getAntennaSequence: {1, 1, 0, 0, 0x07, 0xD0},
		getWorkingAntenna:  {1},
	}
}

// setters maps a command that stores its payload to the command that reads it back.
var setters = map[uint16]uint16{
	setAttenuation:       getAttenuation,
	setFrequencies:       getFrequencies,
	setSensitivity:       getSensitivity,
	setLBT:               getLBT,
	setAttenuationLegacy: getAttenuation,
	setFrequenciesLegacy: getFrequencies,
	setSensitivityLegacy: getSensitivity,
	setLBTLegacy:         getLBT,
	setAntennaPower:      setAntennaPower,
	setName:              getName,
	setLocation:          getLocation,
	setTagMode:           getTagMode,
	setGPIODirection:     getGPIODirection,
	setAntennaSequence:   getAntennaSequence,
	setWorkingAntenna:    getWorkingAntenna,
}

var (
	tagCodes     = []uint16{inventorySingle, readFromTag, writeToTag, lockTag, killTag, customTagCommand, readMultiple}
	controlCodes = []uint16{
		setHeartbeat, restoreFactorySettings, saveSettings, setParam, raisePins, lowerPins,
		activateNotification, deactivateNotification, inventoryCyclic,
	}
)

func (r *Reader) execute(code uint16, p []byte) {
	switch {
	case r.quirks.Old && (code>>8 == 0x05 || code>>8 > 0x50):
	case r.quirks.Early && (code>>8 == 0x05 || slices.Contains([]uint16{getState, setHeartbeat, setParam, getParam}, code)):
	case code == heartbeatSignal:
		if !r.quirks.IgnoresEcho {
			r.echoAt = time.Now()
		}
	case code == reboot:
		r.changes++
		r.reboot()
	case code == inventorySingle && !r.scanning:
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
		if r.quirks.Pending && code > inventoryCyclic && code>>8 == 0x50 {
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
	case getState:
		return []byte{r.state()}
	case getAttenuation:
		return append([]byte{ok, 0, 0x0F}, value...)
	case getFrequencies:
		return append([]byte{ok, value[0], 8}, value[1:]...)
	case getSensitivity:
		return append([]byte{ok, 0xFF, 0xAC, 0xFF, 0xCE}, value...)
	case getLBT, getName, getLocation, getAntennaSequence, getWorkingAntenna:
		return append([]byte{ok}, value...)
	case getTagMode, getGPIODirection:
		return value
	case getGPIO:
		return binary.BigEndian.AppendUint32(nil, r.levels)
	case getNotifications:
		return binary.BigEndian.AppendUint64(nil, r.notify)
	case getParam:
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
	case code == setHeartbeat && len(p) == 3:
		if p[0] > 4 || r.quirks.Old && p[0] > 2 {
			return []byte{wrongValue}
		}
		r.heartbeat, r.interval = p[0], time.Duration(binary.BigEndian.Uint16(p[1:]))*time.Millisecond
		r.beatAt, r.echoAt = time.Now(), time.Now()
	case code == restoreFactorySettings && len(p) == 0:
		r.saved, r.settings = factorySettings(), factorySettings()
	case code == saveSettings && len(p) == 0:
		r.saved = maps.Clone(r.settings)
	case code == setParam && len(p) > 3 && len(p) == 3+int(p[2]):
		if len(r.params[binary.BigEndian.Uint16(p)]) != int(p[2]) {
			return []byte{wrongValue}
		}
		r.params[binary.BigEndian.Uint16(p)] = p[3:]
	case (code == raisePins || code == lowerPins) && len(p) == 4:
		mask := binary.BigEndian.Uint32(p)
		if mask&^binary.BigEndian.Uint32(r.settings[getGPIODirection]) != 0 {
			return []byte{wrongValue}
		}
		r.levels &^= mask
		if code == raisePins {
			r.levels |= mask
		}
	case code == activateNotification && len(p) == 1:
		r.notify |= 1 << p[0]
	case code == deactivateNotification && len(p) == 1:
		r.notify &^= 1 << p[0]
	case code == inventoryCyclic && (len(p) == 1 || len(p) == 5):
		r.scanning, r.scanEnds, r.reported = p[0] == 1, time.Time{}, map[*sim.Tag]bool{}
		if len(p) == 5 {
			r.scanEnds = time.Now().Add(time.Duration(binary.BigEndian.Uint32(p[1:])) * time.Millisecond)
		}
	case slices.Contains(tagCodes, code):
		return r.accessTag(code, p)
	case slices.Contains(controlCodes, code):
		return []byte{wrongCount}
	default:
		return []byte{notSupported}
	}
	return []byte{ok}
}

func (r *Reader) store(key uint16, p []byte) []byte {
	size := len(r.settings[key])
	switch {
	case key == getFrequencies && len(p) > 2:
		size = 2 + 3*int(p[1])
	case key == getAntennaSequence && len(p) > 1:
		size = 1 + 5*int(p[0])
	case key == getName || key == getLocation:
		size = max(len(p), 1)
	}
	switch {
	case len(p) != size:
		return []byte{wrongCount}
	case key == getAttenuation && binary.BigEndian.Uint16(p) > 15,
		key == getFrequencies && p[1] > 8, key == getWorkingAntenna && p[0] > 2:
		return []byte{wrongValue}
	case key == getSensitivity:
		nearest := min(max(int16(binary.BigEndian.Uint16(p)), -84), -50)
		r.settings[key] = binary.BigEndian.AppendUint16(nil, uint16(nearest))
		return append([]byte{ok}, r.settings[key]...)
	case key == getGPIODirection && r.quirks.TogglesPins:
		p = binary.BigEndian.AppendUint32(nil, binary.BigEndian.Uint32(p)^binary.BigEndian.Uint32(r.settings[key]))
	case key == getFrequencies && r.notify&2 != 0:
		r.send(notified, append([]byte{1}, p[2:5]...))
	}
	r.settings[key] = bytes.Clone(p)
	return []byte{ok}
}
