// Package event is the one schema that every reader's reports are published in.
// An Event round-trips through encoding/json, so subscribers written in Go can use it too.
package event

import "time"

// Version is the schema version that every event carries as "v".
const Version = 1

// Type says what happened, and so which of an Event's optional fields are set.
type Type string

// The event types, with the fields that each adds.
const (
	TagRead            Type = "tag.read"            // Tag, Count
	TagWritten         Type = "tag.written"         // Tag, Memory: the device wrote on its own, at a button press
	TagArrived         Type = "tag.arrived"         // Tag, FirstSeen, LastSeen, Count
	TagDeparted        Type = "tag.departed"        // as TagArrived, and Reason
	TagMoved           Type = "tag.moved"           // Tag, From, To
	TagPassed          Type = "tag.passed"          // Tag, Portal, Pass, From, To, FirstSeen, LastSeen, PeakTime, Count
	PortalPassed       Type = "portal.passed"       // Portal, Pass, From, To, FirstSeen, LastSeen, Total, GTINs, Other
	BarcodeRead        Type = "barcode.read"        // Barcode
	ReaderOnline       Type = "reader.online"       // Device
	ReaderOffline      Type = "reader.offline"      // Reason
	ReaderRestarted    Type = "reader.restarted"    //
	ReaderState        Type = "reader.state"        // State
	ReaderButton       Type = "reader.button"       //
	ReaderInputs       Type = "reader.inputs"       // Inputs
	ReaderAntenna      Type = "reader.antenna"      // Antenna, State: Connected or Lost
	ReaderFault        Type = "reader.fault"        // Fault
	ReaderBattery      Type = "reader.battery"      // Battery
	ReaderNotification Type = "reader.notification" // Notification
	ReaderRecord       Type = "reader.record"       // Record
	ReaderProgress     Type = "reader.progress"     // Progress
	ReaderGap          Type = "reader.gap"          // Gap, without a Count
	AgentGap           Type = "agent.gap"           // Gap
)

// The states of an antenna.
const (
	Connected = "connected"
	Lost      = "lost"
)

// Event is one thing that happened. What a reader does not report stays zero, and is left out.
type Event struct {
	V    int    `json:"v"`
	ID   string `json:"id"` // a random run id and a counter; a redelivered event keeps it
	Type Type   `json:"type"`
	Time Time   `json:"time"` // when the agent received it

	Agent    string `json:"agent"`
	Reader   string `json:"reader,omitempty"`
	Protocol string `json:"protocol,omitempty"`

	DeviceTime Time `json:"device_time,omitzero"`
	Stored     bool `json:"stored,omitempty"` // taken from the reader's own memory

	Tag          Tag    `json:"tag,omitzero"`
	Antenna      int    `json:"antenna,omitempty"`
	Zone         string `json:"zone,omitempty"`
	Signal       Signal `json:"signal,omitzero"`
	FrequencyKHz int    `json:"frequency_khz,omitempty"`
	Count        int    `json:"count,omitempty"`    // the reads that this event stands for
	PeakTime     Time   `json:"peak_time,omitzero"` // of the strongest of them, if the reader gives dBm

	Details

	Labels map[string]string `json:"labels,omitempty"`
}

// Details holds the fields that a plain tag read does not have.
type Details struct {
	Direction    string        `json:"direction,omitempty"` // of a gate crossing: "1-to-2" or "2-to-1"
	Memory       *Memory       `json:"memory,omitempty"`
	Extra        *Extra        `json:"extra,omitempty"`
	FirstSeen    Time          `json:"first_seen,omitzero"`
	LastSeen     Time          `json:"last_seen,omitzero"`
	From         string        `json:"from,omitempty"` // the zone that a tag left; "" if it came into view
	To           string        `json:"to,omitempty"`   // the zone that it is in now; "" if it left every zone
	Portal       string        `json:"portal,omitempty"`
	Pass         string        `json:"pass,omitempty"`  // an id shared by the tags that passed together
	Total        int           `json:"total,omitempty"` // the tags of a pass
	GTINs        *Counts       `json:"gtins,omitempty"`
	Other        Reading       `json:"other,omitzero"` // the tags of a pass that GTINs does not count
	Barcode      *Barcode      `json:"barcode,omitempty"`
	Device       *Device       `json:"device,omitempty"`
	State        string        `json:"state,omitempty"`
	Reason       string        `json:"reason,omitempty"`
	Inputs       *Inputs       `json:"inputs,omitempty"`
	Fault        *Fault        `json:"fault,omitempty"`
	Battery      *Battery      `json:"battery,omitempty"`
	Notification *Notification `json:"notification,omitempty"`
	Record       *Record       `json:"record,omitempty"`
	Progress     *Progress     `json:"progress,omitempty"`
	Gap          *Gap          `json:"gap,omitempty"`
}

// Counts says how many tags there are of each product, by its GTIN.
type Counts map[string]int

// Barcode is one scanned symbol.
type Barcode struct {
	Text      string `json:"text"`
	Hex       Hex    `json:"hex,omitempty"` // the exact bytes, when they are not UTF-8
	Symbology string `json:"symbology,omitempty"`
	AIM       string `json:"aim,omitempty"`  // the symbology identifier as sent, such as "]d2"
	GTIN      string `json:"gtin,omitempty"` // 14 digits, with a right check digit
	GS1       GS1    `json:"gs1,omitzero"`
}

// Device identifies a reader.
type Device struct {
	Model    string `json:"model,omitempty"`
	Serial   string `json:"serial,omitempty"`
	Firmware string `json:"firmware,omitempty"`
	Hardware string `json:"hardware,omitempty"`
}

// Inputs lists a reader's digital inputs by the numbers in its manual.
type Inputs struct {
	High []int `json:"high"`
	Low  []int `json:"low"`
}

// Fault is an error that a reader reported without being asked.
type Fault struct {
	Code    Hex    `json:"code,omitempty"`
	Message string `json:"message"`
	Cleared bool   `json:"cleared,omitempty"`
}

// Battery is a handheld's charge.
type Battery struct {
	Percent  int  `json:"percent"`
	Charging bool `json:"charging,omitempty"`
}

// Notification is a message whose meaning depends on the reader's model.
type Notification struct {
	ID   int `json:"id"`
	Data Hex `json:"data,omitempty"`
}

// Record is an entry of a reader's own database, in a format that its manual does not give.
type Record struct {
	Index int `json:"index"`
	Data  Hex `json:"data"`
}

// Progress reports how far a long command has come.
type Progress struct {
	Command string `json:"command"`
	Done    int    `json:"done"`
	Total   int    `json:"total"`
}

// Gap accounts for events that will never be published, or for a time in which a reader's reads may be missing.
type Gap struct {
	Count  int    `json:"count,omitempty"`
	Reason string `json:"reason"`
	First  Time   `json:"first,omitzero"`
	Last   Time   `json:"last,omitzero"`
}

// Time is an instant, written in UTC with milliseconds.
type Time struct{ time.Time }

// At returns t as a Time.
func At(t time.Time) Time { return Time{t} }

// MarshalJSON implements json.Marshaler.
func (t Time) MarshalJSON() ([]byte, error) { return t.appendJSON(nil), nil }
