package llrp

import (
	"fmt"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
)

// explainer puts a recorded conversation into words.
type explainer struct {
	toReader, fromReader stream
	reports              reportParser
	last                 time.Time
}

func newExplainer() func(toDevice bool, c readers.Chunk) []string { return new(explainer).explain }

func (x *explainer) explain(toDevice bool, c readers.Chunk) (lines []string) {
	s := &x.fromReader
	if toDevice {
		s = &x.toReader
	}
	// A trace goes on over lost links and concealed bytes, after which a chunk is likely to start a message.
	if len(s.rest) > 0 && (toDevice || c.At.Sub(x.last) > pollTimeout) && startsMessage(c.Data) {
		s.rest, lines = nil, []string{"skipped: " + string(readers.Truncated)}
	}
	if !toDevice {
		x.last = c.At
	}
	err := s.feed(c.Data, func(m message) {
		details, err := x.details(m)
		if err != nil {
			details = append(details, err.Error())
		}
		head := fmt.Sprintf("%s #%d", m.kind, m.id)
		if len(details) == 0 {
			lines = append(lines, head)
		}
		for _, text := range details {
			lines = append(lines, head+": "+text)
		}
	})
	if err != nil {
		lines = append(lines, "skipped: "+err.Error())
	}
	return lines
}

func startsMessage(data []byte) bool {
	if len(data) < headerSize {
		return false
	}
	_, err := messageSize(data)
	return err == nil
}

// details returns a line for each read or event of a message, and at most one for any other.
func (x *explainer) details(m message) (lines []string, err error) {
	_, isResponse := m.kind.request()
	switch {
	case m.kind == tagReport:
		err = x.reports.parse(m.body, func(r *read) { lines = append(lines, explainRead(r)) })
		return lines, err
	case m.kind == eventNotification:
		return decode(m.body, func(d *decoder) []string { return explainNotification(parseNotification(d)) })
	case isResponse || m.kind == errorMessage:
		return decode(m.body, func(d *decoder) []string { return []string{explainResponse(m.kind, d)} })
	case len(m.body) > 0:
		return []string{fmt.Sprintf("%X", m.body)}, nil
	}
	return nil, nil
}

func explainResponse(kind messageType, d *decoder) string {
	switch s := parseStatus(d); {
	case s.code != 0:
		return "refused: " + s.text
	case kind == getCapabilities.response():
		c := parseCapabilities(d)
		return fmt.Sprintf("ok, %s, firmware %s, %d antennas, %s", c.Model, c.Firmware, c.Antennas, c.Standard)
	case kind == getROSpecs.response() || kind == getAccessSpecs.response():
		return fmt.Sprintf("ok, %d specs", len(parseSpecs(d)))
	}
	return "ok"
}

func explainRead(r *read) string {
	e, _ := r.event(new(clock))
	parts := []string{"tag " + e.Tag.ID.String()}
	if e.Antenna != 0 {
		parts = append(parts, fmt.Sprint("antenna ", e.Antenna))
	}
	if e.Signal.RSSI.Valid {
		parts = append(parts, fmt.Sprint(e.Signal.RSSI.Float(), " dBm"))
	}
	switch err := r.result.err(); {
	case e.Tag.TID != nil:
		parts = append(parts, "TID "+e.Tag.TID.String())
	case err != nil:
		parts = append(parts, err.Error())
	case r.result.kind != 0:
		parts = append(parts, strings.TrimSpace(fmt.Sprintf("operation done %X", r.result.data)))
	}
	return strings.Join(parts, ", ")
}

func explainNotification(n notification) (lines []string) {
	either := func(first bool, a, b string) string {
		if first {
			return a
		}
		return b
	}
	if n.attempt != nil {
		lines = append(lines, attemptText(*n.attempt))
	}
	if n.closing {
		lines = append(lines, "the reader closes the connection")
	}
	if n.input != nil {
		lines = append(lines, fmt.Sprintf("input %d is %s", n.input.port, either(n.input.on, "high", "low")))
	}
	if n.antenna != nil {
		lines = append(lines, fmt.Sprintf("antenna %d is %s", n.antenna.port, either(n.antenna.on, "connected", "lost")))
	}
	if n.roSpec != nil {
		lines = append(lines, fmt.Sprintf("ROSpec %d has %s", n.roSpec.id, either(n.roSpec.started, "started", "ended")))
	}
	return append(lines, n.faults...)
}
