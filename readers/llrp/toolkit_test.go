package llrp

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// element is part of the LLRP Toolkit's decoding of a message.
type element struct {
	XMLName  xml.Name
	ID       string    `xml:"MessageID,attr"`
	Text     string    `xml:",chardata"`
	Children []element `xml:",any"`
}

// all returns the descendants that have a name, but none inside another of them.
func (e element) all(name string) (found []element) {
	for _, child := range e.Children {
		if child.XMLName.Local == name {
			found = append(found, child)
		} else {
			found = append(found, child.all(name)...)
		}
	}
	return found
}

// at returns the text of the first field at the end of a path of names, or "".
func (e element) at(path ...string) string {
	for _, name := range path {
		found := e.all(name)
		if found == nil {
			return ""
		}
		e = found[0]
	}
	return strings.Join(strings.Fields(e.Text), " ")
}

func (e element) microseconds(name string) int64 {
	at, _ := time.Parse(time.RFC3339Nano, e.at(name, "Microseconds")) // a wrong one fails the comparison
	return at.UnixMicro()
}

func TestToolkitRecordings(t *testing.T) {
	for name, count := range map[string]int{"dx101_a": 934, "dx101_b": 24} {
		var recording element
		if err := xml.Unmarshal(testenv.Data(t, "llrp/ltk/"+name+".xml"), &recording); err != nil {
			t.Fatal(err)
		}
		var s stream
		seen := 0
		err := s.feed(testenv.Data(t, "llrp/ltk/"+name+".bin"), func(m message) {
			compareMessage(t, m, recording.Children[seen])
			if seen++; t.Failed() {
				t.Fatalf("in message %d of %s", seen, name)
			}
		})
		if err != nil || seen != count || len(s.rest) != 0 {
			t.Errorf("%s: %d messages, %v", name, seen, err)
		}
	}
}

func compareMessage(t *testing.T, m message, want element) {
	same(t, "header", []any{m.kind, m.id}, []any{want.XMLName.Local, want.ID})
	if code := want.at("LLRPStatus", "StatusCode"); code != "" {
		same(t, "status", parsed(t, m.body, parseStatus).code, map[string]int{"M_Success": 0, "M_FieldError": 101}[code])
	}
	switch m.kind {
	case tagReport:
		compareReport(t, m.body, want.all("TagReportData"))
	case eventNotification:
		compareNotification(t, parsed(t, m.body, parseNotification), want)
	case getCapabilities.response():
		compareCapabilities(t, parsed(t, m.body, parseCapabilities), want)
	case getConfig.response():
		compareConfig(t, parsed(t, m.body, parseConfig), want)
	case addROSpec:
		timed := want.at("ROSpecStopTrigger", "ROSpecStopTriggerType") == "Duration"
		same(t, "ROSpec", parsed(t, m.body, parseSpecs), fmt.Sprintf("[{%s false %t}]", want.at("ROSpecID"), timed))
	}
}

func compareReport(t *testing.T, body []byte, reads []element) {
	err := new(reportParser).parse(body, func(r *read) {
		want := reads[0]
		reads = reads[1:]
		same(t, "EPC", fmt.Sprintf("%X", r.epc), want.at("EPC"))
		for path, got := range map[[2]string]any{
			{"ROSpecID", "ROSpecID"}: r.roSpec, {"AntennaID", "AntennaID"}: r.antenna, {"PeakRSSI", "PeakRSSI"}: r.rssi.Float(),
			{"ChannelIndex", "ChannelIndex"}: r.channel, {"TagSeenCount", "TagCount"}: r.count,
			{"C1G2_PC", "PC_Bits"}: int(r.pc[0])<<8 | int(r.pc[1]),
		} {
			if text := want.at(path[:]...); text != "" {
				same(t, path[0], got, text)
			}
		}
		for name, got := range map[string]int64{"FirstSeenTimestampUTC": r.firstSeen.micros, "LastSeenTimestampUTC": r.lastSeen.micros} {
			if want.all(name) != nil {
				same(t, name, got, want.microseconds(name))
			}
		}
	})
	if err != nil || len(reads) != 0 {
		t.Errorf("%v, with %d reads missing", err, len(reads))
	}
}

func compareNotification(t *testing.T, n notification, want element) {
	same(t, "time", n.at.micros, want.microseconds("UTCTimestamp"))
	var lines []string
	if want.at("ConnectionAttemptEvent", "Status") == "Success" {
		lines = append(lines, "the connection is accepted")
	}
	if port := want.at("GPIEvent", "GPIPortNumber"); port != "" {
		lines = append(lines, "input "+port+" is "+map[string]string{"true": "high", "false": "low"}[want.at("GPIEvent", "GPIEvent")])
	}
	if id := want.at("ROSpecEvent", "ROSpecID"); id != "" {
		changes := map[string]string{"Start_Of_ROSpec": "started", "End_Of_ROSpec": "ended"}
		lines = append(lines, "ROSpec "+id+" has "+changes[want.at("ROSpecEvent", "EventType")])
	}
	same(t, "events", explainNotification(n), lines)
}

// fields returns the text of several fields.
func (e element) fields(names ...string) (texts []string) {
	for _, name := range names {
		texts = append(texts, e.at(name))
	}
	return texts
}

func compareCapabilities(t *testing.T, c capabilities, want element) {
	same(t, "capabilities",
		[]any{c.Antennas, c.Clock, c.Manufacturer, c.ModelNumber, c.Firmware, c.Inputs, c.Outputs, c.warnsOfFill, c.HoldsReports, c.Country},
		want.fields("MaxNumberOfAntennaSupported", "HasUTCClockCapability", "DeviceManufacturerName", "ModelName", "ReaderFirmwareVersion",
			"NumGPIs", "NumGPOs", "CanReportBufferFillWarning", "SupportsEventAndReportHolding", "CountryCode"))
	same(t, "hop table", c.channels(0), "{"+want.at("HopTableID")+" ["+want.at("Frequency")+"]}")
	for i, w := range want.all("TransmitPowerLevelTableEntry") {
		same(t, "power", []any{c.powers[i].index, c.powers[i].hundredths}, w.fields("Index", "TransmitPowerValue"))
	}
	for i, w := range want.all("C1G2UHFRFModeTableEntry") {
		same(t, "mode", []any{c.Modes[i].ID, c.Modes[i].BitsPerSecond}, w.fields("ModeIdentifier", "BDRValue"))
	}
}

func compareConfig(t *testing.T, c config, want element) {
	same(t, "id", c.ID, want.at("ReaderID"))
	for i, w := range want.all("AntennaProperties") {
		a := c.Antennas[i]
		same(t, "properties", []any{a.Antenna, *a.Connected, 100 * a.GainDBi}, w.fields("AntennaID", "AntennaConnected", "AntennaGain"))
	}
	for i, w := range want.all("AntennaConfiguration") {
		a := c.Antennas[i]
		same(t, "antenna", []any{a.HopTable, a.Channel, *a.powerIndex, a.Mode, a.Session, a.Population},
			w.fields("HopTableID", "ChannelIndex", "TransmitPower", "ModeIndex", "Session", "TagPopulation"))
	}
	for _, w := range want.all("GPIPortCurrentState") {
		port, _ := strconv.Atoi(w.at("GPIPortNum")) // a wrong one fails the comparison
		enabled, state := w.at("Config") == "true", w.at("State")
		same(t, "input", []bool{slices.Contains(c.Inputs.High, port), slices.Contains(c.Inputs.Low, port)},
			[]bool{enabled && state == "High", enabled && state == "Low"})
	}
	for _, w := range want.all("GPOWriteData") {
		port, _ := strconv.Atoi(w.at("GPOPortNumber"))
		same(t, "output", slices.Contains(c.OutputsOn, port), w.at("GPOData"))
	}
}
