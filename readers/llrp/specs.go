package llrp

import (
	"bytes"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// The bit addresses of the PC word and of the EPC, in the EPC bank.
const (
	pcAddress  uint16 = 0x10
	epcAddress uint16 = 0x20
)

// roSpec tells a reader how to look for tags.
type roSpec struct {
	id         uint32
	duration   time.Duration // after START_ROSPEC; 0 runs from ENABLE_ROSPEC without end
	radio      radio
	all        bool   // antennas, whatever radio lists
	session    *uint8 // nil leaves it as the reader is set
	only       []byte // the EPC that alone should answer, if there is one
	impinj     bool   // ask for RSSI in hundredths of a dBm
	dualTarget bool   // Impinj: a tag answers again and again, in any session
}

func (s roSpec) encode() []byte {
	const (
		priority, disabled     uint8  = 0, 0
		onRequest, immediately uint8  = 0, 1
		never, afterDuration   uint8  = 0, 1
		inventorySpecID        uint16 = 1
	)
	start, stop := immediately, never
	if s.duration > 0 {
		start, stop = onRequest, afterDuration
	}
	var antennas, configurations []byte
	for _, id := range s.radio.antennas {
		antennas = append(antennas, wire.Marshal(uint16(id))...)
		if settings := slices.Concat(s.radio.transmitters[id], s.inventoryCommand()); len(settings) > 0 {
			configurations = append(configurations, param(pAntennaConfiguration, uint16(id), settings)...)
		}
	}
	if s.all {
		antennas = wire.Marshal(everyPort)
	}
	return param(pROSpec, s.id, priority, disabled,
		param(pROBoundarySpec,
			param(pROSpecStartTrigger, start),
			param(pROSpecStopTrigger, stop, uint32(s.duration.Milliseconds()))),
		param(pAISpec, wordVector(antennas),
			param(pAISpecStopTrigger, never, uint32(0)),
			param(pInventorySpec, inventorySpecID, gen2Protocol, configurations)),
		s.reportSpec())
}

func (s roSpec) inventoryCommand() []byte {
	const (
		longestMask           = 30 // bytes: a Gen2 Select holds up to 255 bits
		doNotTruncate  uint8  = 1 << 6
		selectMatching uint8  = 0
		unknownTransit uint32 = 0
		dualTarget     uint16 = 2
		stateAware            = false
	)
	var filter, singulation, searchMode []byte
	if s.only != nil {
		mask := param(pFilterMask, epcBank, epcAddress, bitVector(s.only[:min(len(s.only), longestMask)]))
		filter = param(pFilter, doNotTruncate, mask, param(pFilterAction, selectMatching))
	}
	if s.session != nil {
		singulation = param(pSingulationControl, *s.session<<6, s.radio.population, unknownTransit)
	}
	if s.impinj && s.dualTarget {
		searchMode = impinjParam(impinjSearchMode, dualTarget)
	}
	if settings := slices.Concat(filter, singulation, searchMode); len(settings) > 0 {
		return param(pInventoryCommand, flag(stateAware), settings)
	}
	return nil
}

// reportSpec asks for each read at once.
func (s roSpec) reportSpec() []byte {
	const (
		afterNTagsOrAtTheEnd uint8  = 2
		n, enabled           uint16 = 1, 1
		pcBits               uint8  = 0x40

		roSpecID, antenna, channel, rssi, lastSeen, count uint16 = 1 << 15, 1 << 12, 1 << 11, 1 << 10, 1 << 8, 1 << 7
	)
	var custom []byte
	if s.impinj {
		custom = impinjParam(impinjContentSelector, impinjParam(impinjEnableRSSI, enabled))
	}
	content := param(pReportContentSelector, roSpecID|antenna|channel|rssi|lastSeen|count, param(pEPCMemorySelector, pcBits))
	return param(pROReportSpec, afterNTagsOrAtTheEnd, n, content, custom)
}

// accessSpec tells a reader what to do to the tags that one ROSpec finds. It has that ROSpec's id.
type accessSpec struct {
	roSpec    uint32
	only      []byte // the EPC of the tag to work on, once; nil works on every tag, each time
	operation []byte
}

func (s accessSpec) encode() []byte {
	const (
		never, afterCount  uint8 = 0, 1
		withReads, whenRun uint8 = 0, 1
		match              uint8 = 0x20
		pcLengthBits             = 0xF800
		active                   = false
	)
	stop, report := param(pAccessSpecStopTrigger, never, uint16(0)), withReads
	var mask, pattern []byte
	if s.only != nil {
		// The PC word's length is matched too, or a longer EPC that starts with this one would be hit.
		mask = wire.Marshal(uint16(pcLengthBits), bytes.Repeat([]byte{0xFF}, len(s.only)))
		pattern = wire.Marshal(uint16(len(s.only)/2)<<11, s.only)
		stop, report = param(pAccessSpecStopTrigger, afterCount, uint16(1)), whenRun
	}
	target := param(pTargetTag, epcBank|match, pcAddress, bitVector(mask), bitVector(pattern))
	return param(pAccessSpec, s.roSpec, everyPort, gen2Protocol, flag(active), s.roSpec,
		stop, param(pAccessCommand, param(pTagSpec, target), s.operation), param(pAccessReportSpec, report))
}

// listedSpec is an ROSpec or an AccessSpec that a reader has.
type listedSpec struct {
	id      uint32
	running bool // of an ROSpec
	timed   bool // the ROSpec ends by itself, as a command's does
}

func parseSpecs(d *decoder) (specs []listedSpec) {
	const active = 2
	for p := range d.params() {
		switch p.kind {
		case pROSpec:
			id, _, state := p.u32(), p.u8(), p.u8()
			specs = append(specs, listedSpec{id, state == active, endsByItself(&p)})
		case pAccessSpec:
			specs = append(specs, listedSpec{id: p.u32()})
		}
	}
	return specs
}

// endsByItself reads the parameters of an ROSpec.
func endsByItself(d *decoder) bool {
	const afterDuration = 1
	for boundary := range d.params() {
		if boundary.kind != pROBoundarySpec {
			continue
		}
		for trigger := range boundary.params() {
			if trigger.kind == pROSpecStopTrigger {
				return trigger.u8() == afterDuration
			}
		}
	}
	return false
}
