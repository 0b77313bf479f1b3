package bluebox

import (
	"bytes"
	"slices"
	"strings"
	"time"
)

// samples are reports from which the optional fields are worked out. Each is nil if the reader gave none.
type samples struct {
	buffer, later []byte // two looks at the buffer
	queued        []byte
	round         []byte // of an inventory without RSSI
}

// examineFields says nothing unless exactly one combination of fields fits the samples.
func (d *driver) examineFields(s samples) {
	var fitting []combination
	for c := range combination(1 << fieldCount) {
		if s.fit(c) {
			fitting = append(fitting, c)
		}
	}
	if len(fitting) != 1 {
		return
	}
	found := fitting[0]
	var names []string
	if _, _, plain := splitCode(s.buffer); !plain {
		names = append(names, `"type"`)
	}
	for field, name := range fieldNames {
		if found.has(field) {
			names = append(names, `"`+name+`"`)
		}
	}
	list := "[" + strings.Join(names, ", ") + "]"
	if d.decodes(found) {
		d.Confirm(optionalFields, "the reader sends the fields %s, which are decoded", list)
	} else {
		d.Contradict(optionalFields, "fields = "+list, "the reader sends the fields %s, which their length does not show", list)
	}
}

// decodes reports whether the reports that this mode publishes are taken apart rightly.
func (d *driver) decodes(c combination) bool {
	right := func(s sizes, l layout) bool {
		a, length := s.arrange(c.has)
		return l[length] == a
	}
	if d.mode() == "inventory" && !d.continuous() {
		return true // the fields of a round never leave a doubt
	}
	return right(bufferSizes, d.bufferLayout) && (!d.continuous() || right(queueSizes, d.queueLayout))
}

func (s samples) fit(c combination) bool {
	now, inBuffer := bufferSizes.cut(c, s.buffer)
	_, inQueue := queueSizes.cut(c, s.queued)
	_, inRound := inventorySizes.cut(c&^(1<<rssiField), s.round)
	if !inBuffer || !inQueue || !inRound {
		return false
	}
	// max_rssi and count have the same size. A signal is never 0, and a count that is past 255 goes on rising.
	if strongest := now[maxRSSIField]; len(strongest) > 0 && strongest[0] == 0 {
		return false
	}
	later, _ := bufferSizes.cut(c, s.later)
	count := now[countField]
	return len(count) == 0 || count[0] == 0 || !bytes.Equal(count, later[countField])
}

// cut takes a report's tail apart, and reports whether its length and its values suit the combination.
// What is no report suits every combination.
func (s sizes) cut(c combination, report []byte) (fields [fieldCount][]byte, suits bool) {
	_, tail, ok := splitReport(report)
	a, length := s.arrange(c.has)
	if !ok || length != len(tail) {
		return fields, !ok
	}
	for field, span := range a.fields {
		fields[field] = tail[span.from:span.to]
	}
	const mostAntennas = 4
	badAntenna := slices.ContainsFunc(fields[antennaField], func(n byte) bool { return n == 0 || n > mostAntennas })
	badDirection := slices.ContainsFunc(fields[directionField], func(n byte) bool { return n != 0 && directions[n] == "" })
	for stamp := range slices.Chunk(fields[timeField], timeSize) {
		if unset := slices.Max(stamp) == 0; !unset && parseTime(stamp, time.UTC).IsZero() {
			return fields, false
		}
	}
	return fields, !badAntenna && !badDirection
}
