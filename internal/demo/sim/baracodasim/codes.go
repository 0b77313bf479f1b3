package baracodasim

// The control messages, and the codes of captures.
const (
	legacy         = 0x01
	ack            = 0x06
	nack           = 0x15
	syn            = 0x16
	barcodeCapture = 0x32
	tagCapture     = 0x34
)

// Settings and readings, by the code that reads them. No code reads the AIM identifier's switch.
const (
	links          = 0x40
	retransmission = 0x42
	frameFormat    = 0x46
	chargingTimer  = 0x56
	masterMode     = 0x5A
	batteryStatus  = 0x60
	operatingMode  = 0x62
	shutdownTimers = 0x66
	clockReading   = 0x6A
	productVersion = 0x76
	switchOnDelay  = 0x78
	indicators     = 0x80
	indicatorMode  = 0x82
	signalSteps    = 0x86
	beepMode       = 0x92
	dataPrefix     = 0xC2
	dataSuffix     = 0xC4
	dataFormat     = 0xC6
	allowedLength  = 0xC8
	serialNumber   = 0xD0
	duplicates     = 0xD2
	captureMode    = 0xDA
	captureVersion = 0xE0
	scanMode       = 0xE2
	captureFormat  = 0xE6
	capturePrefix  = 0xEA
	captureSuffix  = 0xEE
	aimIdentifier  = 0xF6
	storedCount    = 0xF8
)

// The codes that change something, or that carry a sub-command.
const (
	setRetransmission = 0x44
	setFrameFormat    = 0x48
	lockCapture       = 0x50
	lockProgramming   = 0x52
	bluetoothCommand  = 0x5E
	setOperatingMode  = 0x64
	setShutdownTimers = 0x68
	setClock          = 0x6C
	eraseFlash        = 0x74
	setSwitchOnDelay  = 0x7A
	setIndicatorMode  = 0x84
	setSignal         = 0x88
	playSignal        = 0x8A
	stopSignal        = 0x8C
	setBeepMode       = 0x94
	sendAndErase      = 0xCA
	reset             = 0xCC
	uploadCommand     = 0xCE
	restoreBatch      = 0xD4
	trigger           = 0xD8
	rfidCommand       = 0xDE
	setScanMode       = 0xE4
	setCaptureFormat  = 0xE8
	setCapturePrefix  = 0xEC
	setCaptureSuffix  = 0xF0
	setTimestamp      = 0xF4
	eraseStored       = 0xFC
	decoderCommand    = 0xFE
)

// The RFID board's sub-commands, and the commands inside protocolAffixes.
const (
	activeProtocols    = 0x02
	protocolIdentifier = 0x03
	keySlots           = 0x04
	loadKeys           = 0x05
	protocolAffixes    = 0x07
	boardVersion       = 0x76
	findTag            = 0x80
	readMemory         = 0x81
	writeMemory        = 0x82
	setPrefix          = 0x14
	setSuffix          = 0x15
	getPrefix          = 0x16
	getSuffix          = 0x17
)

// The Bluetooth module's sub-commands.
const (
	setPIN           = 0x01
	setName          = 0x02
	setRole          = 0x03
	getRole          = 0x04
	setRemoteAddress = 0x05
	getRemoteAddress = 0x06
	getPIN           = 0x07
	getName          = 0x08
	setSniff         = 0x09
	getSniff         = 0x10
	getLinkTimeout   = 0x18
	setLinkTimeout   = 0x19
	getSecurity      = 0x20
	setSecurity      = 0x21
	setPageScan      = 0x24
	getPageScan      = 0x25
	setInquiryScan   = 0x26
	getInquiryScan   = 0x27
	getClass         = 0x30
	setClass         = 0x31
	setChannel       = 0x36
	getChannel       = 0x37
	setService       = 0x38
	getService       = 0x39
	getEncryption    = 0x40
	setEncryption    = 0x41
	getAddress       = 0x43
	getModuleVersion = 0x76
)
