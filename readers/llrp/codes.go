package llrp

import "fmt"

// messageType is the 10-bit type of a message.
type messageType uint16

// The messages that the driver sends, and those that it looks for. Any other is an answer, known by its id.
const (
	getCapabilities    messageType = 1
	getConfig          messageType = 2
	setConfig          messageType = 3
	closeConnection    messageType = 14
	addROSpec          messageType = 20
	deleteROSpec       messageType = 21
	startROSpec        messageType = 22
	enableROSpec       messageType = 24
	getROSpecs         messageType = 26
	addAccessSpec      messageType = 40
	deleteAccessSpec   messageType = 41
	enableAccessSpec   messageType = 42
	getAccessSpecs     messageType = 44
	getReport          messageType = 60
	tagReport          messageType = 61
	keepalive          messageType = 62
	eventNotification  messageType = 63
	enableEvents       messageType = 64
	keepaliveAck       messageType = 72
	errorMessage       messageType = 100
	customMessage      messageType = 1023
	closeConnectionAck messageType = 4
)

// requestNames has the standard's name of each request that has a response.
var requestNames = map[messageType]string{
	getCapabilities: "GET_READER_CAPABILITIES", getConfig: "GET_READER_CONFIG", setConfig: "SET_READER_CONFIG",
	closeConnection: "CLOSE_CONNECTION",
	addROSpec:       "ADD_ROSPEC", deleteROSpec: "DELETE_ROSPEC", startROSpec: "START_ROSPEC", 23: "STOP_ROSPEC",
	enableROSpec: "ENABLE_ROSPEC", 25: "DISABLE_ROSPEC", getROSpecs: "GET_ROSPECS",
	addAccessSpec: "ADD_ACCESSSPEC", deleteAccessSpec: "DELETE_ACCESSSPEC", enableAccessSpec: "ENABLE_ACCESSSPEC",
	43: "DISABLE_ACCESSSPEC", getAccessSpecs: "GET_ACCESSSPECS",
}

var otherNames = map[messageType]string{
	getReport: "GET_REPORT", tagReport: "RO_ACCESS_REPORT", keepalive: "KEEPALIVE", keepaliveAck: "KEEPALIVE_ACK",
	eventNotification: "READER_EVENT_NOTIFICATION", enableEvents: "ENABLE_EVENTS_AND_REPORTS",
	errorMessage: "ERROR_MESSAGE", customMessage: "CUSTOM_MESSAGE",
}

// response returns the type that answers a request.
func (t messageType) response() messageType {
	switch t {
	case closeConnection:
		return closeConnectionAck
	case customMessage:
		return customMessage
	}
	return t + 10
}

// request returns the request that a type answers, if there is one.
func (t messageType) request() (messageType, bool) {
	for request := range requestNames {
		if request.response() == t {
			return request, true
		}
	}
	return 0, false
}

func (t messageType) String() string {
	if name := requestNames[t] + otherNames[t]; name != "" {
		return name
	}
	if request, ok := t.request(); ok {
		return requestNames[request] + "_RESPONSE"
	}
	return fmt.Sprintf("message type %d", uint16(t))
}

// paramType is the type of a parameter.
type paramType uint16

// The parameters that have no length on the wire.
const (
	pAntennaID          paramType = 1
	pFirstSeenUTC       paramType = 2
	pFirstSeenUptime    paramType = 3
	pLastSeenUTC        paramType = 4
	pLastSeenUptime     paramType = 5
	pPeakRSSI           paramType = 6
	pChannelIndex       paramType = 7
	pTagSeenCount       paramType = 8
	pROSpecID           paramType = 9
	pInventorySpecID    paramType = 10
	pCRC                paramType = 11
	pPC                 paramType = 12
	pEPC96              paramType = 13
	pSpecIndex          paramType = 14
	pClientOpSpecResult paramType = 15
	pAccessSpecID       paramType = 16
	pOpSpecID           paramType = 17
	pSingulationDetails paramType = 18
	pXPCWord1           paramType = 19
	pXPCWord2           paramType = 20
)

// fixedSizes has their sizes, without the type byte.
var fixedSizes = [128]uint8{
	pAntennaID: 2, pFirstSeenUTC: 8, pFirstSeenUptime: 8, pLastSeenUTC: 8, pLastSeenUptime: 8, pPeakRSSI: 1,
	pChannelIndex: 2, pTagSeenCount: 2, pROSpecID: 4, pInventorySpecID: 2, pCRC: 2, pPC: 2, pEPC96: 12, pSpecIndex: 2,
	pClientOpSpecResult: 2, pAccessSpecID: 4, pOpSpecID: 2, pSingulationDetails: 4, pXPCWord1: 2, pXPCWord2: 2,
}

// The parameters that have a length.
const (
	pUTCTimestamp           paramType = 128
	pUptime                 paramType = 129
	pGeneralCapabilities    paramType = 137
	pSensitivityTableEntry  paramType = 139
	pGPIOCapabilities       paramType = 141
	pLLRPCapabilities       paramType = 142
	pRegulatoryCapabilities paramType = 143
	pUHFBandCapabilities    paramType = 144
	pPowerTableEntry        paramType = 145
	pFrequencyInformation   paramType = 146
	pHopTable               paramType = 147
	pFixedFrequencyTable    paramType = 148
	pROSpec                 paramType = 177
	pROBoundarySpec         paramType = 178
	pROSpecStartTrigger     paramType = 179
	pROSpecStopTrigger      paramType = 182
	pAISpec                 paramType = 183
	pAISpecStopTrigger      paramType = 184
	pInventorySpec          paramType = 186
	pAccessSpec             paramType = 207
	pAccessSpecStopTrigger  paramType = 208
	pAccessCommand          paramType = 209
	pIdentification         paramType = 218
	pGPOWriteData           paramType = 219
	pKeepaliveSpec          paramType = 220
	pAntennaProperties      paramType = 221
	pAntennaConfiguration   paramType = 222
	pRFReceiver             paramType = 223
	pRFTransmitter          paramType = 224
	pGPIState               paramType = 225
	pEventsAndReports       paramType = 226
	pROReportSpec           paramType = 237
	pReportContentSelector  paramType = 238
	pAccessReportSpec       paramType = 239
	pTagReportData          paramType = 240
	pEPCData                paramType = 241
	pEventNotificationSpec  paramType = 244
	pEventNotificationState paramType = 245
	pEventNotificationData  paramType = 246
	pGPIEvent               paramType = 248
	pROSpecEvent            paramType = 249
	pBufferWarningEvent     paramType = 250
	pBufferOverflowEvent    paramType = 251
	pExceptionEvent         paramType = 252
	pAntennaEvent           paramType = 255
	pConnectionAttemptEvent paramType = 256
	pConnectionCloseEvent   paramType = 257
	pStatus                 paramType = 287
	pFieldError             paramType = 288
	pParameterError         paramType = 289
	pGen2Capabilities       paramType = 327
	pModeTable              paramType = 328
	pModeTableEntry         paramType = 329
	pInventoryCommand       paramType = 330
	pFilter                 paramType = 331
	pFilterMask             paramType = 332
	pFilterAction           paramType = 334
	pRFControl              paramType = 335
	pSingulationControl     paramType = 336
	pTagSpec                paramType = 338
	pTargetTag              paramType = 339
	pRead                   paramType = 341
	pWrite                  paramType = 342
	pKill                   paramType = 343
	pLock                   paramType = 344
	pLockPayload            paramType = 345
	pEPCMemorySelector      paramType = 348
	pReadResult             paramType = 349
	pWriteResult            paramType = 350
	pKillResult             paramType = 351
	pLockResult             paramType = 352
	pCustom                 paramType = 1023
)

// The Gen2 memory banks, in the top two bits of a byte.
const (
	reservedBank uint8 = iota << 6
	epcBank
	tidBank
	userBank
)

// gen2Protocol is the air protocol's number.
const gen2Protocol uint8 = 1
