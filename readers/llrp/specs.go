package llrp

import (
	"bytes"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// The bit addresses of the PC word and of the EPC, in the EPC bank.
const (
	pcAddress  uint16 = 0x10
	epcAddress uint16 = 0x20
)

const (
	longestMask = 30 // bytes: a Gen2 Select holds up to 255 bits

	// antennaTurn is the time that a command allows for each antenna.
	antennaTurn = 200 * time.Millisecond
)

// roSpec tells a reader how to look for tags.
type roSpec struct {
	id         uint32
	least      time.Duration // of its duration after START_ROSPEC; 0 runs from ENABLE_ROSPEC without end
	radio      radio
	session    *uint8 // nil leaves it as the reader is set
	filters    []byte
	forOneTag  bool
	maker      uint32
	extensions uint32 // the maker's, or 0 for none; the rest needs them

	searchMode             string
	fastID, phase, doppler bool
}

// duration is long enough for every antenna to have a turn.
func (s *roSpec) duration() time.Duration {
	turn := antennaTurn
	switch {
	case s.least == 0:
		return 0
	case s.maker == zebra && s.extensions != zebra:
		turn = zebraTurn
	}
	return max(s.least, time.Duration(len(s.radio.antennas))*turn+turn/2)
}

func (s *roSpec) encode() []byte {
	const (
		priority, disabled     uint8  = 0, 0
		onRequest, immediately uint8  = 0, 1
		never, afterDuration   uint8  = 0, 1
		inventorySpecID        uint16 = 1
	)
	start, stop := immediately, never
	if s.least > 0 {
		start, stop = onRequest, afterDuration
	}
	var antennas, configurations []byte
	for _, id := range s.radio.antennas {
		antennas = append(antennas, wire.Marshal(uint16(id))...)
		configurations = append(configurations, s.antennaConfiguration(id)...)
	}
	if s.radio.all {
		antennas = wire.Marshal(everyPort)
	}
	return param(pROSpec, s.id, priority, disabled,
		param(pROBoundarySpec,
			param(pROSpecStartTrigger, start),
			param(pROSpecStopTrigger, stop, uint32(s.duration().Milliseconds()))),
		param(pAISpec, wordVector(antennas),
			param(pAISpecStopTrigger, never, uint32(0)),
			param(pInventorySpec, inventorySpecID, gen2Protocol, configurations)),
		s.reportSpec())
}

func (s *roSpec) antennaConfiguration(id int) []byte {
	var settings []byte
	if s.radio.sensitivity != nil {
		settings = param(pRFReceiver, *s.radio.sensitivity)
	}
	if t, ok := s.radio.transmitters[id]; ok {
		settings = append(settings, param(pRFTransmitter, t.hopTable, t.channel, t.power)...)
	}
	if settings = append(settings, s.inventoryCommand()...); len(settings) == 0 {
		return nil
	}
	return param(pAntennaConfiguration, uint16(id), settings)
}

func (s *roSpec) inventoryCommand() []byte {
	const (
		anyTari        uint16 = 0
		unknownTransit uint32 = 0
		stateAware            = false
	)
	settings := slices.Clone(s.filters)
	if s.radio.mode != nil {
		settings = append(settings, param(pRFControl, *s.radio.mode, anyTari)...)
	}
	if s.session != nil {
		settings = append(settings, param(pSingulationControl, *s.session<<6, s.radio.population, unknownTransit)...)
	}
	switch s.extensions {
	case impinj:
		settings = append(settings, s.impinjInventory()...)
	case zebra:
		settings = append(settings, s.zebraInventory()...)
	}
	if len(settings) == 0 {
		return nil
	}
	return param(pInventoryCommand, flag(stateAware), settings)
}

// filters has only those tags answer that match one of the prefixes, from an address of a bank on.
func filters(bank uint8, address uint16, prefixes ...prefix) (params []byte) {
	const (
		readersTruncation      uint8 = 0 // an Impinj takes no other (Octane 3)
		onlyThese, theseAsWell uint8 = 0, 1
	)
	action := onlyThese
	for _, p := range prefixes {
		mask := param(pFilterMask, bank, address, uint16(p.bits), p.data)
		params, action = append(params, param(pFilter, readersTruncation, mask, param(pFilterAction, action))...), theseAsWell
	}
	return params
}

// tagFilter spares the reader the other tags. It is the AccessSpec that makes sure of the right one.
func tagFilter(t portable.Target) []byte {
	bank, address, start := epcBank, epcAddress, t.Tag[:min(len(t.Tag), longestMask)]
	if t.TID != nil {
		bank, address, start = tidBank, 0, t.TID
	}
	return filters(bank, address, prefix{8 * len(start), start})
}

// reportSpec asks for each read at once.
func (s *roSpec) reportSpec() []byte {
	const (
		afterNTagsOrAtTheEnd uint8  = 2
		n                    uint16 = 1
		pcBits               uint8  = 0x40

		roSpecID, antenna, channel, rssi uint16 = 1 << 15, 1 << 12, 1 << 11, 1 << 10
		firstSeen, lastSeen, count       uint16 = 1 << 9, 1 << 8, 1 << 7
	)
	var custom []byte
	switch s.extensions {
	case impinj:
		custom = s.impinjContent()
	case zebra:
		custom = s.zebraContent()
	}
	content := param(pReportContentSelector, roSpecID|antenna|channel|rssi|firstSeen|lastSeen|count, param(pEPCMemorySelector, pcBits))
	return param(pROReportSpec, afterNTagsOrAtTheEnd, n, content, custom)
}

// accessSpec tells a reader what to do to the tags that one ROSpec finds. It has that ROSpec's id.
type accessSpec struct {
	roSpec     uint32
	epc        []byte // of the tag to work on, once; nil works on every tag, each time
	tid        []byte // the start of that tag's TID, if it matters
	operations []byte
}

func (s accessSpec) encode() []byte {
	const (
		never, afterCount  uint8 = 0, 1
		withReads, whenRun uint8 = 0, 1
		match              uint8 = 0x20
		pcLengthBits             = 0xF800
		active                   = false
	)
	allOf := func(b []byte) []byte { return bytes.Repeat([]byte{0xFF}, len(b)) }
	stop, report := param(pAccessSpecStopTrigger, never, uint16(0)), withReads
	var mask, pattern []byte
	if s.epc != nil {
		// The PC word's length is matched too, or a longer EPC that starts with this one would be hit.
		mask = wire.Marshal(uint16(pcLengthBits), allOf(s.epc))
		pattern = wire.Marshal(uint16(len(s.epc)/2)<<11, s.epc)
		stop, report = param(pAccessSpecStopTrigger, afterCount, uint16(1)), whenRun
	}
	targets := param(pTargetTag, epcBank|match, pcAddress, bitVector(mask), bitVector(pattern))
	if s.tid != nil {
		targets = append(targets, param(pTargetTag, tidBank|match, uint16(0), bitVector(allOf(s.tid)), bitVector(s.tid))...)
	}
	return param(pAccessSpec, s.roSpec, everyPort, gen2Protocol, flag(active), s.roSpec,
		stop, param(pAccessCommand, param(pTagSpec, targets), s.operations), param(pAccessReportSpec, report))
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
