package bluebox

import "fmt"

// code is the first byte of a request, which its answers repeat.
type code byte

func (c code) String() string { return fmt.Sprintf("%02X", byte(c)) }

// The codes of section 2 of the manual.
const (
	countRecords        code = 0x00
	readRecord          code = 0x01
	unqueueRecord       code = 0x02
	readBuffer          code = 0x05
	readQueue           code = 0x06
	dequeue             code = 0x07
	inventory           code = 0x18
	readTag             code = 0x19
	writeTag            code = 0x1A
	lockTag             code = 0x1B
	killTag             code = 0x1C
	blockWriteTag       code = 0x1D
	writeEPC            code = 0x1E
	readQT              code = 0x20
	writeQT             code = 0x21
	readSensorCode      code = 0x22
	readOnChipRSSI      code = 0x23
	readTemperatureCode code = 0x24
	readClock           code = 0x28
	writeClock          code = 0x29
	readGeneral         code = 0x2A
	writeGeneral        code = 0x2F
	reset               code = 0x30
	restoreDefaults     code = 0x31
	writeFirmware       code = 0x33
	readVersion         code = 0x34
	resetRecords        code = 0x35
	readStatus          code = 0x36
	switchOutput        code = 0x37
	radioOff            code = 0x38
	radioOn             code = 0x39
	readTemperature     code = 0x3A
	readRAMPage         code = 0x3C
	writeROMPage        code = 0x3D
	readROMPage         code = 0x3E
	writeRAMPage        code = 0x3F
	tuneAntennas        code = 0xD4
	testReading         code = 0xD7
	testPower           code = 0xDA
	testSensitivity     code = 0xDB
	readRSSIPower       code = 0xFD
	readReflectedPower  code = 0xFE
)
