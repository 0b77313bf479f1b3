package llrpsim

import (
	"strconv"
	"strings"
	"sync"
)

// The grammar has a line for each message or parameter that the simulator knows: its name, its type,
// its fields, and then the parameters inside it, in order.
//
// A field is name:bits. The name "-" marks reserved bits, and a "v" a vector with elements of that many bits.
// A parameter may be followed by ? (at most one), * (any number) or + (at least one); a|b is a choice.
// A type such as 161/703 is a custom parameter, by its vendor and subtype.
const requestGrammar = `
GET_READER_CAPABILITIES 1 what:8 ImpinjRequestedData?
GET_READER_CONFIG 2 antenna:16 what:8 input:16 output:16 ImpinjRequestedData?
SET_READER_CONFIG 3 reset:1 -:7 NotificationSpec? AntennaProperties* AntennaConfiguration* ROReportSpec? AccessReportSpec? KeepaliveSpec? GPOWriteData* GPIState* EventsAndReports? ImpinjLinkMonitor?
CLOSE_CONNECTION 14
ADD_ROSPEC 20 ROSpec
DELETE_ROSPEC 21 id:32
START_ROSPEC 22 id:32
STOP_ROSPEC 23 id:32
ENABLE_ROSPEC 24 id:32
DISABLE_ROSPEC 25 id:32
GET_ROSPECS 26
ADD_ACCESSSPEC 40 AccessSpec
DELETE_ACCESSSPEC 41 id:32
ENABLE_ACCESSSPEC 42 id:32
DISABLE_ACCESSSPEC 43 id:32
GET_ACCESSSPECS 44
GET_REPORT 60
ENABLE_EVENTS_AND_REPORTS 64
KEEPALIVE_ACK 72
CUSTOM_MESSAGE 1023 vendor:32 subtype:8 -:32`

const paramGrammar = `
AntennaID 1 id:16
FirstSeenUTC 2 time:64
FirstSeenUptime 3 time:64
LastSeenUTC 4 time:64
LastSeenUptime 5 time:64
PeakRSSI 6 dbm:8
ChannelIndex 7 index:16
TagSeenCount 8 count:16
ROSpecID 9 id:32
InventorySpecID 10 id:16
PC 12 bits:16
SpecIndex 14 index:16
AccessSpecID 16 id:32
UTCTimestamp 128 time:64
Uptime 129 time:64
Capabilities 0 Status GeneralCapabilities LLRPCapabilities RegulatoryCapabilities Gen2Capabilities
GeneralCapabilities 137 antennas:16 sets_antennas:1 clock:1 -:14 maker:32 model:32 firmware:8v Sensitivity+ SensitivityRange* GPIOCapabilities AntennaProtocols+
Sensitivity 139 index:16 value:16
AntennaProtocols 140 antenna:16 protocols:8v
GPIOCapabilities 141 inputs:16 outputs:16
LLRPCapabilities 142 survey:1 warns:1 client_ops:1 state_aware:1 holds:1 -:3 priorities:8 timeout:16 rospecs:32 specs:32 inventories:32 accessspecs:32 ops:32
RegulatoryCapabilities 143 country:16 standard:16 Band
Band 144 Power+ Frequencies ModeTable+
Power 145 index:16 value:16
Frequencies 146 hopping:1 -:7 HopTable* FixedTable?
HopTable 147 id:8 -:8 khz:32v
FixedTable 148 khz:32v
SensitivityRange 149 antenna:16 lowest:16 highest:16
ROSpec 177 id:32 priority:8 state:8 Boundary AISpec+ ROReportSpec?
Boundary 178 StartTrigger StopTrigger
StartTrigger 179 type:8 Periodic? GPITrigger?
Periodic 180 offset:32 period:32 UTCTimestamp?
GPITrigger 181 port:16 high:1 -:7 ms:32
StopTrigger 182 type:8 ms:32 GPITrigger?
AISpec 183 antennas:16v AIStopTrigger InventorySpec
AIStopTrigger 184 type:8 ms:32 GPITrigger? TagObservation?
TagObservation 185 type:8 -:8 tags:16 attempts:16 idle:16 ms:32
InventorySpec 186 id:16 protocol:8 AntennaConfiguration*
AccessSpec 207 id:32 antenna:16 protocol:8 active:1 -:7 rospec:32 AccessStopTrigger AccessCommand AccessReportSpec?
AccessStopTrigger 208 type:8 count:16
AccessCommand 209 TagSpec Read|Write|Kill|Lock+
ConfigurationState 217 value:32
Identification 218 type:8 id:8v
GPOWriteData 219 port:16 on:1 -:7
KeepaliveSpec 220 type:8 ms:32
AntennaProperties 221 connected:1 -:7 id:16 gain:16
AntennaConfiguration 222 id:16 Receiver? Transmitter? InventoryCommand?
Receiver 223 index:16
Transmitter 224 table:16 channel:16 power:16
GPIState 225 port:16 enabled:1 -:7 state:8
EventsAndReports 226 hold:1 -:7
ROReportSpec 237 trigger:8 n:16 Content ImpinjContent|ZebraContent?
Content 238 rospec:1 spec:1 inventory:1 antenna:1 channel:1 rssi:1 first:1 last:1 count:1 accessspec:1 -:6 EPCMemory?
AccessReportSpec 239 trigger:8
TagReportData 240
EPCData 241 epc:1v
NotificationSpec 244 NotificationState+
NotificationState 245 type:16 on:1 -:7
NotificationData 246
GPIEvent 248 port:16 high:1 -:7
ROSpecEvent 249 type:8 id:32 preempting:32
BufferWarning 250 percent:8
BufferOverflow 251
Exception 252 text:8v
AntennaEvent 255 connected:8 id:16
ConnectionAttempt 256 status:16
ConnectionClose 257
Status 287 code:16 text:8v
Gen2Capabilities 327 erases:1 writes:1 -:6 filters:16
ModeTable 328 Mode+
Mode 329 id:32 ratio:1 conforms:1 -:6 coding:8 modulation:8 mask:8 rate:32 pie:32 min_tari:32 max_tari:32 step:32
InventoryCommand 330 state_aware:1 -:7 Filter* RFControl? Singulation? ImpinjSearchMode|ImpinjChannels|ZebraAntennaConfig*
Filter 331 truncate:2 -:6 FilterMask AwareFilterAction? FilterAction?
FilterMask 332 bank:2 -:6 pointer:16 mask:1v
AwareFilterAction 333 target:8 action:8
FilterAction 334 action:8
RFControl 335 mode:16 tari:16
Singulation 336 session:2 -:6 population:16 transit:32 AwareSingulation?
AwareSingulation 337 i:1 s:1 -:6
TagSpec 338 TargetTag+
TargetTag 339 bank:2 match:1 -:5 pointer:16 mask:1v data:1v
Read 341 id:16 password:32 bank:2 -:6 word:16 count:16
Write 342 id:16 password:32 bank:2 -:6 word:16 data:16v
Kill 343 id:16 password:32
Lock 344 id:16 password:32 LockPayload+
LockPayload 345 privilege:8 field:8
EPCMemory 348 crc:1 pc:1 -:6
ReadResult 349 code:8 id:16 data:16v
WriteResult 350 code:8 id:16 words:16
KillResult 351 code:8 id:16
LockResult 352 code:8 id:16`

// rule is one line of the grammar.
type rule struct {
	ruleKey
	name   string
	fields []field
	slots  []slot
}

type ruleKey struct{ kind, vendor, subtype int }

type field struct {
	name   string
	bits   int
	vector bool
}

// slot is a place for parameters inside another.
type slot struct {
	names             []string
	optional, repeats bool
}

// ruleSet has the rules by name, and by type and subtype.
type ruleSet struct {
	named map[string]*rule
	typed map[ruleKey]*rule
}

var (
	requestRules = sync.OnceValue(func() ruleSet { return compile(requestGrammar) })
	paramRules   = sync.OnceValue(func() ruleSet { return compile(paramGrammar + impinjGrammar + zebraGrammar) })
)

func compile(grammar string) ruleSet {
	set := ruleSet{map[string]*rule{}, map[ruleKey]*rule{}}
	number := func(text string) int {
		n, _ := strconv.Atoi(text) // the grammar is ours
		return n
	}
	for line := range strings.Lines(strings.TrimSpace(grammar)) {
		words := strings.Fields(line)
		r := &rule{name: words[0], ruleKey: ruleKey{kind: number(words[1])}}
		if vendor, subtype, custom := strings.Cut(words[1], "/"); custom {
			r.ruleKey = ruleKey{customType, number(vendor), number(subtype)}
		}
		for _, word := range words[2:] {
			if name, size, isField := strings.Cut(word, ":"); isField {
				bits, vector := strings.CutSuffix(size, "v")
				r.fields = append(r.fields, field{name, number(bits), vector})
				continue
			}
			names := strings.Split(strings.TrimRight(word, "?*+"), "|")
			r.slots = append(r.slots, slot{names, strings.ContainsAny(word, "?*"), strings.ContainsAny(word, "*+")})
		}
		set.named[r.name], set.typed[r.ruleKey] = r, r
	}
	return set
}
