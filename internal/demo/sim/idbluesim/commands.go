package idbluesim

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

var versions = []byte{8, 1, 4, 1, 0, 1, 86}

// limits has the least and the most that each one-byte property takes.
var limits = map[byte][2]byte{
	continuous: {0, 1}, timestampRequired: {0, 1}, disconnectedMode: {0, 1}, connectedMode: {0, 6}, rfidProtocol: {1, 1},
	buzzer: {0, 1}, deviceTimeout: {0, 255}, rfidTimeout: {1, 16}, bluetoothTimeout: {0, 255}, scanTimeout: {0, 255},
	blockIndex: {0, 255}, blockCount: {1, 255}, holdToScan: {0, 1},
}

// lengths has the least and the most payload of each command.
var lengths = map[byte][2]int{
	noOp: {}, getTagID: {}, beep: {1, 1}, setProperty: {3, 10}, getProperty: {2, 2}, saveProperties: {}, loadProperties: {},
	readBlock: {10, 10}, readBlocks: {11, 11}, writeBlock: {14, 14}, writeBlocks: {11, 252},
	getTagInfo: {9, 9}, lockBlock: {0, 252}, streamRead: {0, 252},
	getStatus: {}, setScanning: {1, 1}, setPIN: {1, 16}, setName: {0, 16}, getName: {},
	getEntryCount: {}, getEntry: {2, 2}, clearEntries: {}, factoryReset: {},
	beginCommands: {}, endCommands: {1, 1}, powerDown: {}, bluetoothOff: {}, heartbeat: {}, enableChannel: {1, 1},
}

var changing = []byte{
	setProperty, saveProperties, loadProperties, writeBlock, writeBlocks, setScanning,
	setPIN, setName, clearEntries, factoryReset, powerDown, bluetoothOff,
}

func (r *Reader) factoryReset() {
	r.name = []byte("IDBLUE_R81A2B")
	r.saved = map[byte][]byte{
		continuous: {0}, timestampRequired: {1}, duplicateTimeout: {0, 0}, disconnectedMode: {0}, connectedMode: {3},
		rfidProtocol: {1}, buzzer: {1}, deviceTimeout: {10}, rfidTimeout: {4}, bluetoothTimeout: {0}, scanTimeout: {16},
		blockIndex: {0}, blockData: {0, 0, 0, 0}, blockCount: {1}, holdToScan: {1},
		versionInformation: slices.Concat(versions, []byte("IDBLUE_R8.HF")), bootloaderVersion: {1, 2, 0, 0, 17},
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

// requestName is what the hook knows a request by, such as "60", "32 start" or "09 0005", which reads property 0005.
func requestName(code byte, p []byte) string {
	switch {
	case code == setScanning && len(p) == 1:
		return [...]string{"32 stop", "32 start"}[min(p[0], 1)]
	case code == enableChannel && len(p) == 1:
		return [...]string{"97 disable", "97 enable"}[p[0]&1]
	case (code == getProperty || code == setProperty) && len(p) >= 2:
		return fmt.Sprintf("%02X %X", code, p[:2])
	}
	return fmt.Sprintf("%02X", code)
}

// run carries a request out and answers it, unless the hook says otherwise.
func (r *Reader) run(packet []byte) {
	code, p := packet[0], packet[3:len(packet)-1]
	r.heardAt = time.Now()
	switch r.hook.React(requestName(code, p)) {
	case sim.Refuse:
		r.send(nack(code, generalFailure))
	case sim.Answer, sim.Delay:
		r.send(r.execute(code, p))
	}
}

// execute returns a command's answer, or nil if there is none for now.
func (r *Reader) execute(code byte, p []byte) []byte {
	length, known := lengths[code]
	switch {
	case !known, r.quirks.Old && code >= heartbeat:
		return nack(code, invalidCommand)
	case len(p) < length[0] || len(p) > length[1]:
		return nack(code, invalidValue)
	case slices.Contains(changing, code):
		r.changes++
	}
	if code != heartbeat {
		defer func() { r.admit(); r.counted = code == getEntryCount }()
	}
	switch code {
	case getTagID, readBlock, readBlocks, writeBlock, writeBlocks, getTagInfo:
		return r.tagCommand(code, p)
	case getEntryCount, getEntry, clearEntries:
		return r.entryCommand(code, p)
	case setProperty, getProperty:
		return r.propertyCommand(code, p)
	case beep:
		if p[0] > 5 {
			return nack(code, invalidValue)
		} else if r.value(buzzer) == 0 {
			return nack(code, muted)
		}
	case saveProperties:
		r.saved = maps.Clone(r.properties)
	case loadProperties:
		stamp := r.properties[clock]
		r.properties = maps.Clone(r.saved)
		r.properties[clock] = stamp
	case lockBlock, streamRead, setPIN:
		if code != setPIN || !r.quirks.TakesPIN {
			return nack(code, notImplemented)
		}
	case getStatus:
		return Packet(code, append([]byte{r.battery}, versions...)...)
	case setScanning:
		if r.scanning && r.quirks.StopTime > 0 {
			r.scanning = false
			return r.after(r.quirks.StopTime, Packet(code))
		}
		r.scanning = false
		if p[0] != 0 && (r.quirks.NoRemoteScan || !r.startScan()) {
			return nack(code, notPermitted)
		}
	case setName:
		r.name = p
	case getName:
		return Packet(code, r.name...)
	case factoryReset:
		r.factoryReset()
		fallthrough
	case powerDown:
		r.boot(offTime)
		return nil
	case enableChannel:
		r.channel = p[0] == 1
		if !r.channel {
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
		return nack(code, invalidProperty, p[:2]...)
	case code == getProperty:
		return Packet(code, slices.Concat(p, present)...)
	case !valid(property, value), r.quirks.NoModeZero && property == connectedMode && value[0] == 0:
		return nack(code, invalidValue, p[:2]...)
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
	if !settable || len(value) != 1 || property == connectedMode && value[0] == 2 {
		return false
	}
	return limit[0] <= value[0] && value[0] <= limit[1]
}

// stamp returns the clock's reading.
func (r *Reader) stamp() []byte {
	if r.clockAt.IsZero() {
		return make([]byte, 6)
	}
	b := r.properties[clock]
	t := time.Date(2000+int(b[0]), time.Month(b[1]), int(b[2]), int(b[3]), int(b[4]), int(b[5]), 0, time.UTC)
	t = t.Add(time.Since(r.clockAt))
	return []byte{byte(t.Year() - 2000), byte(t.Month()), byte(t.Day()), byte(t.Hour()), byte(t.Minute()), byte(t.Second())}
}
