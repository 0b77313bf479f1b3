package portable

import (
	"errors"
	"slices"
	"strings"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
	"github.com/rfid-agent/rfid-agent/readers"
)

// Read is the arguments of read_tag.
type Read struct {
	Tag    event.Hex `json:"tag" len:"1..62" doc:"The tag's id, as in its events."`
	Offset int       `json:"offset" default:"0" range:"0..65535" doc:"In bytes."`
	Length int       `json:"length" range:"1..8192" doc:"In bytes."`
}

// Write is the arguments of write_tag.
type Write struct {
	Tag    event.Hex `json:"tag" len:"1..62" doc:"The tag's id, as in its events."`
	Offset int       `json:"offset" default:"0" range:"0..65535" doc:"In bytes."`
	Data   event.Hex `json:"data" len:"1..8192"`
}

// HFRead is the arguments of read_tag on an HF reader.
type HFRead struct{ Read }

// Secret is true where a password block may be among the bytes.
func (r HFRead) Secret() bool { return HFLevel(r.Tag, r.Offset, r.Length) == readers.Destructive }

// HFWrite is the arguments of write_tag on an HF reader.
type HFWrite struct{ Write }

// Level is Destructive for bytes that cannot be written back.
func (w HFWrite) Level() readers.Level { return HFLevel(w.Tag, w.Offset, len(w.Data)) }

// Secret is true where a password block may be among the bytes.
func (w HFWrite) Secret() bool { return w.Level() == readers.Destructive }

// HFLevel returns the level of writing n bytes at offset, judged from the UID alone so that it is
// known before anything is sent.
func HFLevel(uid []byte, offset, n int) readers.Level {
	const texas, st = 0x07, 0x02 // manufacturer codes of ISO/IEC 7816-6
	switch {
	case len(uid) != 8 && offset < 16: // ISO 14443-A: the UID, lock and one-time bytes
	case len(uid) == 8 && uid[1] == texas && uid[2]>>4 == 0xC && offset+n > 32: // Tag-it Standard and Pro: UID, AFI, password
	case len(uid) == 8 && uid[1] == st && uid[2]>>2 == 5: // LRI64: every block is write-once
	default:
		return readers.Write
	}
	return readers.Destructive
}

// Bank is a Gen2 memory bank.
type Bank struct {
	Bank string `json:"bank" default:"user" enum:"reserved,epc,tid,user" doc:"The reserved bank holds the passwords, and needs the destructive level."`
}

// Level is Destructive for the reserved bank: writing it can lock everyone out,
// and reading it gives the power to kill the tag.
func (b Bank) Level() readers.Level {
	if b.Secret() {
		return readers.Destructive
	}
	return readers.None
}

// Secret is true for the reserved bank.
func (b Bank) Secret() bool { return b.Bank == "reserved" }

// Access is a Gen2 access password.
type Access struct {
	Password event.Hex `json:"password,omitempty" len:"4" secret:"true" wire:"4" doc:"The access password, if the tag has one."`
}

// Gen2Read is the arguments of read_tag on a UHF reader.
type Gen2Read struct {
	Read
	Bank
	Access
}

// Gen2Write is the arguments of write_tag on a UHF reader.
type Gen2Write struct {
	Write
	Bank
	Access
}

// Data is the result of a read.
type Data struct {
	Data event.Hex `json:"data"`
}

// Written is the result of a write.
type Written struct {
	Written int `json:"written" doc:"In bytes."`
}

// ReadTag declares read_tag. A is HFRead or Gen2Read.
func ReadTag[D, A any](codes string, run func(D, A) ([]byte, error)) readers.Command {
	return readers.Declare("read_tag", readers.Read, codes, "Read bytes of a tag's memory.", func(d D, a A) (Data, error) {
		data, err := run(d, a)
		return Data{data}, err
	}).That(readers.Pauses)
}

// WriteTag declares write_tag. A is HFWrite or Gen2Write, and run returns the bytes written.
func WriteTag[D, A any](codes string, run func(D, A) (int, error)) readers.Command {
	return WriteCommand("write_tag", codes, "Write bytes of a tag's memory, keeping their neighbours.", run)
}

// WriteCommand declares a command that reports, as write_tag does, how much it wrote even when it fails.
func WriteCommand[D, A any](name, codes, summary string, run func(D, A) (int, error)) readers.Command {
	return readers.Declare(name, readers.Write, codes, summary, func(d D, a A) (Written, error) {
		n, err := run(d, a)
		if err != nil {
			failure := readers.AsError(err)
			failure.Written = &n
			return Written{}, failure
		}
		return Written{n}, nil
	}).That(readers.Pauses)
}

// EPC is a new EPC, given as hex or as a tag URI.
type EPC []byte

// UnmarshalText implements encoding.TextUnmarshaler.
func (e *EPC) UnmarshalText(text []byte) (err error) {
	if uri := strings.TrimSpace(string(text)); strings.HasPrefix(strings.ToLower(uri), "urn:") {
		*e, err = epc.Encode(uri)
		return err
	}
	if err := (*event.Hex)(e).UnmarshalText(text); err != nil || len(*e)%2 != 0 || len(*e) < 2 || len(*e) > 62 {
		return errors.New("must be hex of 1 to 31 whole 16-bit words, or an SGTIN-96 or SSCC-96 tag URI")
	}
	return nil
}

// NewEPC is the arguments of write_epc.
type NewEPC struct {
	Tag event.Hex `json:"tag" len:"1..62" doc:"The tag's present id."`
	EPC EPC       `json:"epc" doc:"Hex, or an SGTIN-96 or SSCC-96 tag URI."`
	Access
}

type renamed struct {
	Tag event.Hex `json:"tag" doc:"The tag's new id."`
}

// WriteEPC declares write_epc.
func WriteEPC[D any](codes string, run func(D, NewEPC) error) readers.Command {
	return readers.Declare("write_epc", readers.Write, codes, "Give a tag a new EPC.", func(d D, a NewEPC) (renamed, error) {
		return renamed{event.Hex(a.EPC)}, run(d, a)
	}).That(readers.Pauses)
}

// Kill is the arguments of kill_tag.
type Kill struct {
	Tag      event.Hex `json:"tag" len:"1..62" doc:"The tag's id, as in its events."`
	Password event.Hex `json:"password" len:"4" secret:"true" doc:"The kill password."`
}

// Check refuses the password that no tag accepts.
func (k Kill) Check() error {
	if slices.Max(k.Password) == 0 {
		return readers.BadRequest.Errorf(
			"password: a tag cannot be killed with a password of zero; write one to its reserved bank first")
	}
	return nil
}

// KillTag declares kill_tag. A is Kill, or embeds it.
func KillTag[D, A any](codes string, run func(D, A) error) readers.Command {
	return Order("kill_tag", readers.Destructive, codes, "Silence a tag for good.", run).That(readers.Pauses)
}

// LockTag declares lock_tag. A has tag and password, and the reader's own way to name the locks.
func LockTag[D, A any](codes string, run func(D, A) error) readers.Command {
	return Order("lock_tag", readers.Destructive, codes, "Lock or unlock parts of a tag's memory.", run).That(readers.Pauses)
}
