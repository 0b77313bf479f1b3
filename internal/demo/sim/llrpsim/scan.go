package llrpsim

import (
	"encoding/binary"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

const (
	usualDBm        = -52.5 // of a tag that was not placed
	session1Silence = 5 * time.Second
	maxHeld         = 20000 // rounds' reports and events
)

// sessionOf names one of a tag's four inventoried flags.
type sessionOf struct {
	tag     *sim.Tag
	session int
}

// scan runs one inventory round, if an ROSpec is active.
func (r *Reader) scan() {
	s := r.roSpec
	if s == nil || s.state != active {
		return
	}
	if s.duration > 0 && time.Since(s.startedAt) > s.duration {
		r.stop()
		return
	}
	tags := r.field.Tags()
	maps.DeleteFunc(r.readAt, func(flag sessionOf, _ time.Time) bool { return !slices.Contains(tags, flag.tag) })
	var reports []byte
	for _, a := range s.antennas {
		for _, tag := range tags {
			dBm, heard := r.hears(a, tag)
			if !heard {
				continue
			}
			code := tag.PCAndEPC()
			s.gathered = append(s.gathered, r.describe(s, a, code, dBm, r.access(tag, a.id)))
			if len(s.gathered) == s.perReport {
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

// hears reports whether a tag answers an antenna in this round, and how strongly.
func (r *Reader) hears(a antenna, tag *sim.Tag) (dBm float64, heard bool) {
	dBm, heard = usualDBm, a.id == 1
	if signals := r.placed[tag]; signals != nil {
		dBm, heard = signals[a.id]
	}
	if !heard || r.unplugged[a.id] || a.filter != nil && !matches(tag, a.filter, nil, a.filter.vectors["mask"]) {
		return 0, false
	}
	if flag := (sessionOf{tag, a.session}); a.session > 0 && !a.dualTarget {
		if at, read := r.readAt[flag]; read && (a.session > 1 || time.Since(at) < session1Silence) {
			return 0, false
		}
		r.readAt[flag] = time.Now()
	}
	return dBm + float64(r.model.powers[a.power]-r.model.powers[r.model.fullPower])/100, true
}

// describe returns a TagReportData with the fields that the ROSpec asks for.
func (r *Reader) describe(s *roSpec, a antenna, pcAndEPC []byte, dBm float64, result []byte) []byte {
	const epc96 = 0x80 | 13
	r.reads++
	epc := pcAndEPC[2:]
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
	if r.model.hopTable != 0 {
		a.channel = 1 + int(time.Since(r.bootedAt)/(200*time.Millisecond)%time.Duration(r.model.channels))
	}
	add(s.content.flag("rospec"), "ROSpecID", s.id)
	add(s.content.flag("antenna"), "AntennaID", a.id)
	add(s.content.flag("rssi"), "PeakRSSI", int(math.Round(dBm)))
	add(s.content.flag("channel"), "ChannelIndex", a.channel)
	add(s.content.flag("last") && r.model.clock, "LastSeenUTC", r.clock())
	add(s.content.flag("last") && !r.model.clock, "LastSeenUptime", r.clock())
	add(s.content.flag("count"), "TagSeenCount", 1)
	add(s.pc, "PC", int(binary.BigEndian.Uint16(pcAndEPC)))
	b = append(b, result...)
	if s.fineRSSI && !r.quirks.OnlyEPC {
		b = append(b, build("ImpinjRSSI", int(math.Round(100*dBm)))...)
	}
	return build("TagReportData", b)
}

// clock returns the reader's time in microseconds.
func (r *Reader) clock() int64 {
	switch uptime := time.Since(r.bootedAt); {
	case !r.model.clock:
		return uptime.Microseconds()
	case r.quirks.UnsetClock:
		return time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC).Add(uptime).UnixMicro()
	}
	return time.Now().UnixMicro()
}

// flush reports the reads that have been gathered.
func (r *Reader) flush() {
	if s := r.roSpec; s != nil && s.gathered != nil {
		r.deliver(Message(reportType, 0, s.gathered...))
		s.gathered = nil
	}
}

func (r *Reader) notification(event []byte) []byte {
	timestamp := "UTCTimestamp"
	if !r.model.clock {
		timestamp = "Uptime"
	}
	return Message(notificationType, 0, build("NotificationData", build(timestamp, r.clock()), event))
}

func (r *Reader) notify(kind int, event []byte) {
	if r.events[kind] {
		r.deliver(r.notification(event))
	}
}

// deliver sends, holds or drops reports and events. What is sent is gone from the reader.
func (r *Reader) deliver(messages []byte) {
	switch c := r.client; {
	case c != nil && !c.holding:
		c.send(messages)
	case c == nil && !r.hold:
	case len(r.held) >= maxHeld:
		r.overflowed = true
	default:
		r.held = append(r.held, messages)
		if len(r.held) == maxHeld*9/10 {
			r.notify(bufferWarnings, build("BufferWarning", 90))
		}
	}
}

func (r *Reader) release() {
	if r.overflowed {
		r.held = append(r.held, r.notification(build("BufferOverflow")))
	}
	if r.held != nil {
		r.client.send(slices.Concat(r.held...))
	}
	r.client.holding, r.held, r.overflowed = false, nil, false
}
