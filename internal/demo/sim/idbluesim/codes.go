package idbluesim

// The codes of packets.
const (
	noOp           = 0x00
	getTagID       = 0x01
	beep           = 0x03
	setProperty    = 0x08
	getProperty    = 0x09
	saveProperties = 0x10
	loadProperties = 0x11
	readBlock      = 0x12
	readBlocks     = 0x13
	writeBlock     = 0x15
	writeBlocks    = 0x16
	getTagInfo     = 0x18
	lockBlock      = 0x19
	streamRead     = 0x1A
	refusal        = 0x1F
	getStatus      = 0x23
	setScanning    = 0x32
	setPIN         = 0x40
	setName        = 0x42
	getName        = 0x43
	getEntryCount  = 0x60
	getEntry       = 0x61
	clearEntries   = 0x62
	async          = 0x70
	factoryReset   = 0x74
	beginCommands  = 0x80
	endCommands    = 0x88
	powerDown      = 0x91
	bluetoothOff   = 0x92
	heartbeat      = 0x96
	enableChannel  = 0x97
	buttonPress    = 0xFF
)

// The failure types of a refusal.
const (
	generalFailure  = 0x01
	notImplemented  = 0x03
	timedOut        = 0x04
	invalidCommand  = 0x05
	notPermitted    = 0x06
	badChecksum     = 0x07
	invalidProperty = 0x51
	invalidValue    = 0x52
	invalidIndex    = 0x53
	tooManyBlocks   = 0x54
	overflow        = 0x55
	incomplete      = 0x56
	muted           = 0x57
	duplicateTag    = 0x58
)

// The properties.
const (
	continuous         = 0x00
	timestampRequired  = 0x01
	duplicateTimeout   = 0x02
	clock              = 0x03
	disconnectedMode   = 0x04
	connectedMode      = 0x05
	rfidProtocol       = 0x06
	buzzer             = 0x07
	deviceTimeout      = 0x08
	rfidTimeout        = 0x09
	bluetoothTimeout   = 0x0A
	scanTimeout        = 0x0B
	blockIndex         = 0x0C
	blockData          = 0x0D
	blockCount         = 0x0E
	versionInformation = 0x17
	bootloaderVersion  = 0x18
	holdToScan         = 0x19
)
