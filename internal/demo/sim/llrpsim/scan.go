package llrpsim

import (
	"encoding/binary"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

// scan runs one inventory round, if an ROSpec is active.
func (r *Reader) scan() {
	s := r.roSpec
	if s == nil || !r.follow(s) {
		return
	}
	tags, antennas := r.field.Tags(), s.aiSpecs[s.index].antennas
	if dwell := s.aiSpecs[s.index].dwell; dwell >= roundInterval {
		antennas = antennas[int(time.Since(s.began)/dwell)%len(antennas):][:1]
	}
	maps.DeleteFunc(r.readAt, func(flag sessionOf, _ time.Time) bool { return !slices.Contains(tags, flag.tag) })
	var reports []byte
	s.rounds++
	for _, a := range antennas {
		for _, tag := range tags {
			dBm, heard := r.hears(a, tag)
			if !heard {
				continue
			}
			s.tags, s.lastTag = s.tags+1, time.Now()
			s.gathered = append(s.gathered, r.describe(s, a, tag, dBm))
			if s.report.flag("trigger") && len(s.gathered) == s.report.number("n") {
				reports, s.gathered = append(reports, Message(reportType, 0, s.gathered...)...), nil
			}
		}
	}
	if reports == nil && r.quirks.EmptyReports {
		reports = Message(reportType, 0)
	}
	if reports != nil {
		r.deliver(reports)
	}
}

// describe runs any AccessSpec on a tag, and returns a TagReportData with the fields that the ROSpec asks for.
func (r *Reader) describe(s *roSpec, a antenna, tag *sim.Tag, dBm float64) []byte {
	const epc96 = 0x80 | 13
	r.reads++
	pcAndEPC := tag.PCAndEPC()
	epc := pcAndEPC[2:]
	accessID, results := r.access(tag, a.id)
	b := append([]byte{epc96}, epc...)
	if len(epc) != 12 || r.quirks.MixesEPCData && r.reads%2 == 0 {
		b = build("EPCData", epc)
	}
	add := func(wanted bool, name string, value any) {
		if !wanted || r.quirks.OnlyEPC {
			return
		}
		param := build(name, value)
		if r.quirks.OmitsRepeats {
			if r.lastFields[name] == string(param) {
				return
			}
			r.lastFields[name] = string(param)
		}
		b = append(b, param...)
	}
	content, first, last := s.report.children[0], "FirstSeenUTC", "LastSeenUTC"
	if !r.model.clock {
		first, last = "FirstSeenUptime", "LastSeenUptime"
	}
	add(content.flag("rospec"), "ROSpecID", s.id)
	add(content.flag("spec"), "SpecIndex", s.index+1)
	add(content.flag("inventory"), "InventorySpecID", s.aiSpecs[s.index].inventoryID)
	add(content.flag("antenna"), "AntennaID", a.id)
	add(content.flag("rssi"), "PeakRSSI", int(math.Round(dBm)))
	add(content.flag("channel"), "ChannelIndex", r.channelNow(a))
	add(content.flag("first"), first, r.clock())
	add(content.flag("last"), last, r.clock())
	add(content.flag("count"), "TagSeenCount", 1)
	add(content.find("EPCMemory").flag("pc"), "PC", int(binary.BigEndian.Uint16(pcAndEPC)))
	add(content.flag("accessspec"), "AccessSpecID", accessID)
	if !r.quirks.OnlyEPC {
		results = slices.Concat(results, impinjFields(s.report.find("ImpinjContent"), tag, dBm), zebraFields(s.report.find("ZebraContent")))
	}
	return build("TagReportData", b, results)
}

// flush reports the reads that have been gathered.
func (r *Reader) flush() {
	if s := r.roSpec; s != nil && s.gathered != nil {
		r.deliver(Message(reportType, 0, s.gathered...))
		s.gathered = nil
	}
}
