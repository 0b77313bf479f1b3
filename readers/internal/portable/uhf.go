package portable

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

// UHF is what a driver supplies for the commands on Gen2 tags.
type UHF interface {
	conn
	// Round runs one inventory round. It returns tag.read events that own their bytes, also beside an error.
	Round() ([]event.Event, error)
	// Reach calls run once, with the antenna and the power that the target needs, and puts both back.
	// It refuses a TID or a power that the reader cannot honour.
	Reach(t Target, run func() error) error
	// Memory returns one bank of a tag, in words. It is called inside Reach, also for the id that a write has given the tag.
	Memory(t Target, bank Bank, access Access) (Memory, error)
}

// Target names the tag of a command.
type Target struct {
	Tag event.Hex `json:"tag" len:"1..62" wire:"-" doc:"The tag's id, as in its events."`
	Aim
}

// Aim is how a command picks its tag out from others. Not every reader can.
type Aim struct {
	TID      event.Hex `json:"tid,omitempty" len:"2..30" wire:"-" doc:"Chooses among tags with one EPC, if the reader can."`
	PowerDBm *float64  `json:"power_dbm" wire:"-" doc:"The transmit power for this command alone, if the reader can."`
}

func (t Target) target() Target { return t }

// targeted is arguments that embed a Target.
type targeted interface{ target() Target }

// RefuseAim is for a reader that knows a tag by its EPC alone, and takes no power for one command.
func (a Aim) RefuseAim() error {
	switch {
	case a.TID != nil:
		return ErrNoTID
	case a.PowerDBm != nil:
		return readers.Unsupported.Errorf("power_dbm: this reader takes no power for a single command: leave it out")
	}
	return nil
}

// ErrNoTID refuses a TID.
var ErrNoTID = readers.Unsupported.Errorf("tid: this reader cannot choose a tag by its TID: leave it out, and show it one tag at a time")

// Bank is a Gen2 memory bank.
type Bank struct {
	Bank string `json:"bank" default:"user" enum:"reserved,epc,tid,user" doc:"The reserved bank holds the passwords, and needs the destructive level."`
}

// EPCBank holds a CRC, the PC word and the EPC.
var EPCBank = Bank{"epc"}

var reservedBank, tidBank = Bank{"reserved"}, Bank{"tid"}

// Where things are in their banks, in bytes.
const (
	accessPasswordOffset = 4
	pcOffset             = 2
	epcOffset            = 4
)

// Level is Destructive for the reserved bank: writing it can lock everyone out,
// and reading it gives the power to kill the tag.
func (b Bank) Level() readers.Level {
	if b.Secret() {
		return readers.Destructive
	}
	return readers.None
}

// Secret is true for the reserved bank.
func (b Bank) Secret() bool { return b == reservedBank }

// Access is a Gen2 access password.
type Access struct {
	Password event.Hex `json:"password,omitempty" len:"4" secret:"true" wire:"4" doc:"The access password, if the tag has one."`
}

func (a Access) isZero() bool { return len(bytes.Trim(a.Password, "\x00")) == 0 }

// Gen2Read is the arguments of read_tag on a UHF reader.
type Gen2Read struct {
	Read
	Bank
	Access
	Aim
}

// Gen2Write is the arguments of write_tag on a UHF reader.
type Gen2Write struct {
	Write
	Bank
	Access
	Aim
}

// withMemory calls run with a bank of the target, while that is in reach.
func withMemory(d UHF, t Target, bank Bank, access Access, run func(Memory) error) error {
	return d.Reach(t, func() error {
		m, err := d.Memory(t, bank, access)
		if err != nil {
			return err
		}
		return run(m)
	})
}

// ReadGen2 declares read_tag for a UHF driver.
func ReadGen2(codes string) readers.Command {
	return ReadTag(codes, func(d UHF, a Gen2Read) (data []byte, err error) {
		err = withMemory(d, Target{a.Tag, a.Aim}, a.Bank, a.Access, func(m Memory) (err error) {
			data, err = m.ReadAt(a.Offset, a.Length)
			return err
		})
		return data, err
	})
}

// WriteGen2 declares write_tag for a UHF driver.
func WriteGen2(codes string) readers.Command {
	return WriteTag(codes, func(d UHF, a Gen2Write) (written int, err error) {
		t := Target{a.Tag, a.Aim}
		err = withMemory(d, t, a.Bank, a.Access, func(m Memory) (err error) {
			if m.ReadsBack {
				written, err = writeAndReadBack(d, m, t, a)
			} else {
				written, err = m.WriteAt(a.Offset, a.Data)
			}
			return err
		})
		return written, err
	})
}

// writeAndReadBack allows for a write that changes the tag's password or its id.
func writeAndReadBack(d UHF, m Memory, t Target, a Gen2Write) (written int, err error) {
	access, unchecked := a.Access, 0
	switch a.Bank {
	case reservedBank:
		access.Password = overlay(append(bytes.Clone(a.Password), 0, 0, 0, 0)[:4], accessPasswordOffset, a.Write)
	case EPCBank:
		if t.Tag, err = idAfter(m, a.Write); err != nil {
			return 0, err
		}
		unchecked = min(max(epcOffset-a.Offset, 0), len(a.Data)) // a tag works out its CRC, and parts of its PC word
	}
	if written, err = m.WriteAt(a.Offset, a.Data); err != nil {
		return written, err
	}
	same, err := readBack(d, t, a.Bank, access, a.Offset+unchecked, a.Data[unchecked:])
	return unchecked + same, err
}

// overlay changes the bytes that a tag has at offset, as the write will.
func overlay(present []byte, offset int, w Write) []byte {
	for i := range present {
		if at := offset + i - w.Offset; at >= 0 && at < len(w.Data) {
			present[i] = w.Data[at]
		}
	}
	return present
}

// readBack returns how many of the bytes are known to be right. If it cannot look, it takes the reader's word for all.
func readBack(d UHF, t Target, bank Bank, access Access, offset int, want []byte) (int, error) {
	m, err := d.Memory(t, bank, access)
	var got []byte
	if err == nil {
		got, err = m.ReadAt(offset, len(want))
	}
	if err != nil {
		return len(want), fmt.Errorf("the reader reported the write as done, but it could not be read back: %w", err)
	}
	for i := range want {
		if got[i] != want[i] {
			return i, readers.DeviceError.Errorf("the reader reported the write as done, but the tag reads back other bytes from offset %d on", offset+i)
		}
	}
	return len(want), nil
}

// Kill is the arguments of kill_tag.
type Kill struct {
	Target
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

// KillTag declares kill_tag. A is Kill, or embeds it. Run is called inside Reach.
func KillTag[D UHF, A targeted](codes string, run func(D, A) error) readers.Command {
	return Order("kill_tag", readers.Destructive, codes, "Silence a tag for good.", func(d D, a A) error {
		return d.Reach(a.target(), func() error { return run(d, a) })
	}).That(readers.Pauses)
}

// TagError returns the failure for a status that passes on a Gen2 tag's own error code.
func TagError(status, tagCode byte) *readers.Error {
	switch tagCode {
	case 0x03:
		return readers.OutOfRange.Device(status, "the tag has no memory there")
	case 0x04:
		return readers.TagLocked.Device(status, "that part of the tag is locked")
	case 0x0B:
		return readers.DeviceError.Device(status, "the tag gets too little power: bring it closer")
	}
	return readers.DeviceError.Device(status, fmt.Sprintf("the tag refused, with its error code %02X", tagCode))
}
