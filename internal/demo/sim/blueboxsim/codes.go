package blueboxsim

// The codes of section 2 of the manual.
const (
	countRecords        = 0x00
	readRecord          = 0x01
	unqueueRecord       = 0x02
	readBuffer          = 0x05
	readQueue           = 0x06
	dequeue             = 0x07
	inventory           = 0x18
	readTag             = 0x19
	writeTag            = 0x1A
	lockTag             = 0x1B
	killTag             = 0x1C
	blockWriteTag       = 0x1D
	writeEPC            = 0x1E
	readQT              = 0x20
	writeQT             = 0x21
	readSensorCode      = 0x22
	readOnChipRSSI      = 0x23
	readTemperatureCode = 0x24
	readClock           = 0x28
	writeClock          = 0x29
	readGeneral         = 0x2A
	writeGeneral        = 0x2F
	reset               = 0x30
	restoreDefaults     = 0x31
	writeFirmware       = 0x33
	readVersion         = 0x34
	resetRecords        = 0x35
	readStatus          = 0x36
	switchOutput        = 0x37
	radioOff            = 0x38
	radioOn             = 0x39
	readTemperature     = 0x3A
	readRAMPage         = 0x3C
	writeROMPage        = 0x3D
	readROMPage         = 0x3E
	writeRAMPage        = 0x3F
	tuneAntennas        = 0xD4
	testReading         = 0xD7
	testPower           = 0xDA
	testSensitivity     = 0xDB
	readRSSIPower       = 0xFD
	readReflectedPower  = 0xFE
)
