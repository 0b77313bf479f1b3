package bluebox

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers/internal/gen2"
)

// A report is an optional type byte, a tag code (PC, any XPC words, EPC, CRC), and a tail of optional fields.

// The optional fields, in the order in which they come.
const (
	rssiField = iota
	maxRSSIField
	antennaField
	directionField
	timeField
	countField
	fieldCount
)

var fieldNames = [fieldCount]string{"rssi", "max_rssi", "antenna", "direction", "time", "count"}

// combination has a bit for each field.
type combination int

func (c combination) has(field int) bool { return c>>field&1 == 1 }

// sizes gives the bytes of each field in one kind of report, or 0 if it never has the field.
type sizes [fieldCount]int

var (
	bufferSizes    = sizes{4, 2, 1, 1, 14, 2} // first and last RSSI, first and last time
	queueSizes     = sizes{2, 0, 1, 1, 7, 0}  // also of a spontaneous message
	inventorySizes = sizes{2, 0, 1, 0, 0, 0}
)

// span is where a field lies in a tail. It is empty if the field is absent or in doubt.
type span struct{ from, to int }

type arrangement struct {
	fields   [fieldCount]span
	complete bool // the fields account for the whole tail
}

// layout is the arrangement of a tail of each length.
type layout map[int]arrangement

func (s sizes) arrange(has func(field int) bool) (a arrangement, length int) {
	for field, size := range s {
		if size > 0 && has(field) {
			a.fields[field] = span{length, length + size}
			length += size
		}
	}
	a.complete = true
	return a, length
}

// layout places the configured fields. In a tail of any other length it places only the fields
// on which all combinations of that length agree.
func (s sizes) layout(configured []string) layout {
	l := layout{}
	for c := range combination(1 << fieldCount) {
		a, length := s.arrange(c.has)
		if other, taken := l[length]; taken && other != a {
			a.complete = false
			for field := range a.fields {
				if a.fields[field] != other.fields[field] {
					a.fields[field] = span{}
				}
			}
		}
		l[length] = a
	}
	a, length := s.arrange(func(field int) bool { return slices.Contains(configured, fieldNames[field]) })
	l[length] = a
	return l
}

// parse returns the read in a report, which it points into.
func (l layout) parse(report []byte, zone *time.Location) (e event.Event, ok bool) {
	tag, tail, ok := splitReport(report)
	if !ok {
		return e, false
	}
	e.Type, e.Tag = event.TagRead, tag
	a := l[len(tail)]
	field := func(f int) []byte { return tail[a.fields[f].from:a.fields[f].to] }
	pair := func(b []byte) (q, i event.Reading) { return event.Number(int(b[0])), event.Number(int(b[1])) }
	if b := field(rssiField); len(b) > 0 {
		e.Signal.Q, e.Signal.I = pair(b[len(b)-2:])
		if len(b) > 2 {
			e.Signal.FirstQ, e.Signal.FirstI = pair(b)
		}
	}
	if b := field(maxRSSIField); len(b) > 0 {
		e.Signal.MaxQ, e.Signal.MaxI = pair(b)
	}
	if b := field(antennaField); len(b) > 0 {
		e.Antenna = int(b[0])
	}
	if b := field(directionField); len(b) > 0 {
		e.Direction = directions[b[0]]
	}
	if b := field(timeField); len(b) > 0 {
		e.DeviceTime = parseTime(b[len(b)-timeSize:], zone)
	}
	var extra event.Extra
	if b := field(countField); len(b) > 0 {
		extra.ReadCount = event.Number(int(binary.BigEndian.Uint16(b)))
	}
	if !a.complete {
		extra.Undecoded = tail
	}
	if extra.ReadCount.Valid || !a.complete {
		e.Extra = new(extra)
	}
	return e, true
}

var directions = map[byte]string{1: "1-to-2", 2: "2-to-1"}

// splitReport finds the tag code by its CRC, which also shows whether a type byte comes first.
func splitReport(report []byte) (tag event.Tag, tail []byte, ok bool) {
	const gen2Type = 0x02
	if len(report) > 0 && report[0] == gen2Type {
		if tag, tail, ok = splitCode(report[1:]); ok {
			return tag, tail, true
		}
	}
	return splitCode(report)
}

func splitCode(b []byte) (tag event.Tag, tail []byte, ok bool) {
	if len(b) == 0 {
		return tag, nil, false
	}
	end := 2 + gen2.Length(b)
	if len(b) < end+2 || binary.BigEndian.Uint16(b[end:]) != gen2.CRC(b[:end]) {
		return tag, nil, false
	}
	tag, _ = gen2.Tag(b[:2], b[2:end]) // a code with an empty EPC is sound all the same
	return tag, b[end+2:], true
}

// headOf returns what comes before the EPC in the report that tag points into: the PC word and any XPC words.
func headOf(tag event.Tag) []byte { return tag.PC[:2+gen2.Length(tag.PC)-len(tag.ID)] }

// tagCode is how commands name a tag.
func tagCode(head, id []byte) []byte {
	b := slices.Concat(head, id)
	return binary.BigEndian.AppendUint16(b, gen2.CRC(b))
}

// endsList reports whether an answer, from its status on, says that there are no more tags.
// The tables have five zeros for that, and example 4.4 has four, so their number is not relied on.
func endsList(answer []byte) bool {
	return len(answer) > 0 && (answer[0] == noTag || slices.Max(answer[:min(len(answer), 5)]) == 0)
}
