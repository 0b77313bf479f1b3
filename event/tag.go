package event

import (
	"encoding/hex"
	"errors"
	"strconv"
	"strings"
)

// Technology is a tag's air interface.
type Technology string

// The technologies that more than one protocol reports. A driver may name others.
const (
	EPCGen2   Technology = "epc-gen2"
	ISO15693  Technology = "iso15693"
	ISO14443A Technology = "iso14443a"
	ISO14443B Technology = "iso14443b"
	Unknown   Technology = "unknown"
)

// Tag identifies a physical tag, the same way whichever reader saw it.
type Tag struct {
	ID         Hex        `json:"id"` // the bare EPC, or the UID with its most significant byte first
	Technology Technology `json:"technology"`
	PC         Hex        `json:"pc,omitempty"`  // a Gen2 tag's protocol control word
	TID        Hex        `json:"tid,omitempty"` // the chip's own id, where the reader was asked for it
	EPC        EPC        `json:"epc,omitzero"`
}

// EPC is a tag id decoded by the GS1 EPC Tag Data Standard.
// At most one of the GS1 keys is set, with its check digit.
type EPC struct {
	Scheme string `json:"scheme"`
	URI    string `json:"uri"`
	TagURI string `json:"tag_uri"`
	GTIN   string `json:"gtin,omitempty"`
	SSCC   string `json:"sscc,omitempty"`
	GLN    string `json:"gln,omitempty"`
	GRAI   string `json:"grai,omitempty"`
	GIAI   string `json:"giai,omitempty"`
	GSRN   string `json:"gsrn,omitempty"`
	GDTI   string `json:"gdti,omitempty"`
	GCN    string `json:"gcn,omitempty"`
	ITIP   string `json:"itip,omitempty"`
	CPID   string `json:"cpid,omitempty"`
	Serial string `json:"serial,omitempty"` // or a GLN's extension
	GS1    GS1    `json:"gs1,omitzero"`     // the data that a "+" scheme adds to its key
}

// Signal is the tag's signal as the device gave it. A field has a unit only if its name says so.
type Signal struct {
	Raw    Hex     `json:"raw,omitempty"`
	Q      Reading `json:"q,omitzero"`
	I      Reading `json:"i,omitzero"`
	FirstQ Reading `json:"first_q,omitzero"`
	FirstI Reading `json:"first_i,omitzero"`
	MaxQ   Reading `json:"max_q,omitzero"`
	MaxI   Reading `json:"max_i,omitzero"`

	RSSI    DBm `json:"rssi_dbm,omitzero"`     // only from a reader that reports dBm
	MaxRSSI DBm `json:"max_rssi_dbm,omitzero"` // the peak, when reads are folded

	Phase   Decimal `json:"phase_deg,omitzero"` // from 0 to 360
	Doppler Decimal `json:"doppler_hz,omitzero"`
}

// Memory is tag memory that came with a read.
type Memory struct {
	Bank   string  `json:"bank,omitempty"`
	Offset Reading `json:"offset,omitzero"` // in bytes
	Block  Reading `json:"block,omitzero"`
	Data   Hex     `json:"data,omitempty"`
}

// Extra holds numbers that some readers attach to a read, as they gave them.
type Extra struct {
	Trigger   Reading `json:"trigger,omitzero"`
	Handle    Reading `json:"handle,omitzero"`
	State     Reading `json:"state,omitzero"`
	Battery   Reading `json:"battery,omitzero"`
	ReadCount Reading `json:"read_count,omitzero"`
	Undecoded Hex     `json:"undecoded,omitempty"` // trailing bytes whose meaning is not known
}

// Reading is a number that may be absent, and for which zero is a real value.
type Reading struct {
	Value int32
	Valid bool
}

// Number returns a Reading that is present.
func Number(v int) Reading { return Reading{Value: int32(v), Valid: true} }

// MarshalJSON implements json.Marshaler.
func (r Reading) MarshalJSON() ([]byte, error) {
	return strconv.AppendInt(nil, int64(r.Value), 10), nil
}

// UnmarshalJSON implements json.Unmarshaler.
func (r *Reading) UnmarshalJSON(text []byte) error {
	v, err := strconv.ParseInt(string(text), 10, 32)
	*r = Reading{Value: int32(v), Valid: err == nil}
	return err
}

// Hex is bytes, written as upper-case hex digits.
type Hex []byte

func (h Hex) String() string { return string(h.appendDigits(nil)) }

// MarshalText implements encoding.TextMarshaler.
func (h Hex) MarshalText() ([]byte, error) { return h.appendDigits(nil), nil }

// UnmarshalText accepts either case, a leading 0x, and spaces, colons or dashes between digits.
// Its error does not quote the text, which may be a password.
func (h *Hex) UnmarshalText(text []byte) error {
	digits := strings.Map(func(r rune) rune {
		if strings.ContainsRune(" \t\r\n:-", r) {
			return -1
		}
		return r
	}, strings.ToLower(string(text)))
	decoded, err := hex.DecodeString(strings.TrimPrefix(digits, "0x"))
	if err != nil {
		return errors.New(`must be hex digits, two for each byte, such as "0A1B"`)
	}
	*h = decoded
	return nil
}

func (h Hex) appendDigits(b []byte) []byte {
	const digits = "0123456789ABCDEF"
	for _, c := range h {
		b = append(b, digits[c>>4], digits[c&0x0F])
	}
	return b
}
