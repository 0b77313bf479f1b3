package rfe

import "fmt"

// code is a frame's group and command bytes, from section 5 of the manual.
type code uint16

func (c code) String() string { return fmt.Sprintf("%02X-%02X", c.group(), byte(c)) }

func (c code) group() byte { return byte(c >> 8) }

const (
	identityGroup = 0x01
	tagGroup      = 0x50
)

// Group 01: what the reader is.
const (
	getSerialNumber       code = 0x0101
	getReaderType         code = 0x0102
	getHardwareRevision   code = 0x0103
	getSoftwareRevision   code = 0x0104
	getBootloaderRevision code = 0x0105
	getSystem             code = 0x0106
	getState              code = 0x0107
	getStatusRegister     code = 0x0108
	getAntennaCount       code = 0x0110
)

// Group 02: the radio.
const (
	getAttenuation code = 0x0201
	getFrequencies code = 0x0202
	getSensitivity code = 0x0203
	getLBT         code = 0x0204
	setAttenuation code = 0x0281
	setFrequencies code = 0x0282
	setSensitivity code = 0x0283
	setLBT         code = 0x0284
)

// Group 03: control of the reader.
const (
	reboot                 code = 0x0301
	setHeartbeat           code = 0x0302
	setAntennaPower        code = 0x0303
	setAttenuationLegacy   code = 0x0304
	setFrequenciesLegacy   code = 0x0305
	setSensitivityLegacy   code = 0x0306
	setLBTLegacy           code = 0x0307
	restoreFactorySettings code = 0x0320
	saveSettings           code = 0x0321
	setParam               code = 0x0330
	getParam               code = 0x0331
	setName                code = 0x0332
	getName                code = 0x0333
	setLocation            code = 0x0334
	getLocation            code = 0x0335
)

// Group 04: the kind of tag.
const (
	setTagMode      code = 0x0401
	getTagMode      code = 0x0402
	getTagFunctions code = 0x0403
)

// Group 05: the pins.
const (
	getGPIOCapabilities code = 0x0501
	getGPIODirection    code = 0x0502
	setGPIODirection    code = 0x0503
	getGPIO             code = 0x0504
	raisePins           code = 0x0505
	lowerPins           code = 0x0506
)

// Group 06: the antennas.
const (
	setAntennaSequence code = 0x0601
	getAntennaSequence code = 0x0602
	setWorkingAntenna  code = 0x0603
	getWorkingAntenna  code = 0x0604
)

// Group 10: notifications.
const (
	activateNotification   code = 0x1001
	deactivateNotification code = 0x1002
	getNotifications       code = 0x1003
)

// Group 50: tags.
const (
	inventorySingle  code = 0x5001
	inventoryCyclic  code = 0x5002
	readFromTag      code = 0x5003
	writeToTag       code = 0x5004
	lockTag          code = 0x5005
	killTag          code = 0x5006
	customTagCommand code = 0x5010
	readMultiple     code = 0x5020
)

// Group 90: interrupts, which the reader sends unasked.
const (
	heartbeatSignal       code = 0x9001
	cyclicRead            code = 0x9002
	stateChanged          code = 0x9003
	statusRegisterChanged code = 0x9004
	booted                code = 0x9005
	notified              code = 0x9006
	operationResult       code = 0x9008
	pinsChanged           code = 0x9009
)
