package baracoda

import "fmt"

// code is a frame's code, or that and a sub-command.
type code uint16

func (c code) String() string {
	if c > 0xFF {
		return fmt.Sprintf("%02X-%02X", byte(c>>8), byte(c))
	}
	return fmt.Sprintf("%02X", byte(c))
}

// The frames whose payload starts with a sub-command.
const (
	bluetooth = 0x5E
	batch     = 0xCE
	rfid      = 0xDE
)

// The commands of section 2.3. A name without Get or Set reads a setting when it has no payload, and else sets it.
const (
	opGetLinks          code = 0x40
	opGetRetransmission code = 0x42
	opSetRetransmission code = 0x44
	opGetFrameFormat    code = 0x46
	opSetFrameFormat    code = 0x48
	opLockCapture       code = 0x50
	opLockProgramming   code = 0x52
	opChargingTimer     code = 0x56
	opMasterMode        code = 0x5A
	opGetStatus         code = 0x60
	opGetOperatingMode  code = 0x62
	opSetOperatingMode  code = 0x64
	opGetShutdownTimers code = 0x66
	opSetShutdownTimers code = 0x68
	opGetClock          code = 0x6A
	opSetClock          code = 0x6C
	opEraseFlash        code = 0x74
	opGetVersion        code = 0x76
	opGetSwitchOnDelay  code = 0x78
	opSetSwitchOnDelay  code = 0x7A
	opGetIndicators     code = 0x80
	opGetIndicatorMode  code = 0x82
	opSetIndicatorMode  code = 0x84
	opGetSignal         code = 0x86
	opSetSignal         code = 0x88
	opPlaySignal        code = 0x8A
	opStopSignal        code = 0x8C
	opGetBeepMode       code = 0x92
	opSetBeepMode       code = 0x94
	opDataPrefix        code = 0xC2
	opDataSuffix        code = 0xC4
	opDataFormat        code = 0xC6
	opAllowedLength     code = 0xC8
	opSendAndErase      code = 0xCA
	opReset             code = 0xCC
	opGetSerialNumber   code = 0xD0
	opDuplicates        code = 0xD2
	opRestoreBatch      code = 0xD4
	opTrigger           code = 0xD8
	opCaptureMode       code = 0xDA
	opGetCaptureVersion code = 0xE0
	opGetScanMode       code = 0xE2
	opSetScanMode       code = 0xE4
	opGetCaptureFormat  code = 0xE6
	opSetCaptureFormat  code = 0xE8
	opGetCapturePrefix  code = 0xEA
	opSetCapturePrefix  code = 0xEC
	opGetCaptureSuffix  code = 0xEE
	opSetCaptureSuffix  code = 0xF0
	opSetTimestamp      code = 0xF4
	opSetAIMIdentifier  code = 0xF6
	opCountStored       code = 0xF8
	opEraseStored       code = 0xFC
	opDecoder           code = 0xFE
)

// The sub-commands of an upload.
const (
	opLaunchUpload code = 0xCE00
	opStartUpload  code = 0xCE02
	opEndUpload    code = 0xCE04
)

// The sub-commands of the RFID board, from appendix 2.
const (
	opProtocols          code = 0xDE02
	opProtocolIdentifier code = 0xDE03
	opGetKeys            code = 0xDE04
	opLoadKeys           code = 0xDE05
	opProtocolAffixes    code = 0xDE07
	opGetRFIDVersion     code = 0xDE76
	opFindTag            code = 0xDE80
)

// The sub-commands of the Bluetooth module, from appendix 1.
const (
	opSetPIN              code = 0x5E01
	opSetName             code = 0x5E02
	opSetRole             code = 0x5E03
	opGetRole             code = 0x5E04
	opSetRemoteAddress    code = 0x5E05
	opGetRemoteAddress    code = 0x5E06
	opGetPIN              code = 0x5E07
	opGetName             code = 0x5E08
	opSetSniff            code = 0x5E09
	opGetSniff            code = 0x5E10
	opGetLinkTimeout      code = 0x5E18
	opSetLinkTimeout      code = 0x5E19
	opGetSecurity         code = 0x5E20
	opSetSecurity         code = 0x5E21
	opSetPageScan         code = 0x5E24
	opGetPageScan         code = 0x5E25
	opSetInquiryScan      code = 0x5E26
	opGetInquiryScan      code = 0x5E27
	opGetClass            code = 0x5E30
	opSetClass            code = 0x5E31
	opSetChannel          code = 0x5E36
	opGetChannel          code = 0x5E37
	opSetService          code = 0x5E38
	opGetService          code = 0x5E39
	opGetEncryption       code = 0x5E40
	opSetEncryption       code = 0x5E41
	opGetAddress          code = 0x5E43
	opGetBluetoothVersion code = 0x5E76
)

// The payloads of opReset. No payload restores the defaults too.
const (
	restoreDefaults uint8 = iota
	switchOff
	restart
)
