package portable

import (
	"github.com/rfid-agent/rfid-agent/event"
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
