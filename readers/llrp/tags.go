package llrp

import (
	"fmt"
	"slices"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// wordsPerOperation is enough for a PC word and the longest EPC, which must be written together.
const wordsPerOperation = 32

var tagCommands = []readers.Command{
	portable.StartInventory("ADD_ROSPEC ENABLE_ROSPEC"),
	portable.StopInventory("DELETE_ROSPEC"),
	portable.Inventory("START_ROSPEC", (*driver).inventory),
	portable.ReadTag("C1G2Read", func(d *driver, a portable.Gen2Read) ([]byte, error) {
		return d.memory(a.Tag, banks[a.Bank.Bank], a.Access).ReadAt(a.Offset, a.Length)
	}),
	portable.WriteTag("C1G2Write", func(d *driver, a portable.Gen2Write) (int, error) {
		return d.memory(a.Tag, banks[a.Bank.Bank], a.Access).WriteAt(a.Offset, a.Data)
	}),
	portable.WriteEPC("C1G2Write", func(d *driver, a portable.NewEPC) error {
		return d.memory(a.Tag, epcBank, a.Access).WriteEPC(a.EPC)
	}),
	portable.LockTag("C1G2Lock", func(d *driver, a lock) error {
		_, err := d.operate(a.Tag, pLock, a.Access, a.payloads())
		return err
	}),
	portable.KillTag("C1G2Kill", func(d *driver, a portable.Kill) error {
		_, err := d.operate(a.Tag, pKill, a.Password)
		return err
	}),
}

var banks = map[string]uint8{"reserved": reservedBank, "epc": epcBank, "tid": tidBank, "user": userBank}

func (d *driver) memory(tag []byte, bank uint8, password portable.Access) portable.Memory {
	return portable.Memory{
		Unit: 2, Most: wordsPerOperation,
		Read: func(first, count int) ([]byte, error) {
			result, err := d.operate(tag, pRead, password, bank, uint16(first), uint16(count))
			return result.data, err
		},
		Write: func(first int, data []byte) (int, error) {
			result, err := d.operate(tag, pWrite, password, bank, uint16(first), wordVector(data))
			return result.written, err
		},
	}
}

type lock struct {
	Tag event.Hex `json:"tag" len:"1..62" doc:"The tag's id, as in its events."`
	portable.Access
	KillPassword   string `json:"kill_lock" default:"unchanged" enum:"open,open_forever,secured,locked_forever,unchanged" doc:"Of the kill password. Secured needs the access password."`
	AccessPassword string `json:"access_lock" default:"unchanged" enum:"open,open_forever,secured,locked_forever,unchanged" doc:"Of the access password."`
	EPC            string `json:"epc_lock" default:"unchanged" enum:"open,open_forever,secured,locked_forever,unchanged"`
	TID            string `json:"tid_lock" default:"unchanged" enum:"open,open_forever,secured,locked_forever,unchanged"`
	User           string `json:"user_lock" default:"unchanged" enum:"open,open_forever,secured,locked_forever,unchanged"`
}

func (l lock) Check() error {
	if l.payloads() == nil {
		return readers.BadRequest.Errorf("args: give at least one of kill_lock, access_lock, epc_lock, tid_lock and user_lock")
	}
	return nil
}

func (l lock) payloads() (params []byte) {
	privileges := []string{"secured", "locked_forever", "open_forever", "open"} // in the order of LLRP's numbers, as are the fields
	for field, state := range []string{l.KillPassword, l.AccessPassword, l.EPC, l.TID, l.User} {
		if privilege := slices.Index(privileges, state); privilege >= 0 {
			params = append(params, param(pLockPayload, uint8(privilege), uint8(field))...)
		}
	}
	return params
}

type failure struct {
	code    readers.Code
	message string
}

var (
	overrun       = failure{readers.OutOfRange, "that is outside the tag's memory"}
	locked        = failure{readers.TagLocked, "that part of the tag is locked"}
	wrongPassword = failure{readers.WrongPassword, "the password is wrong"}
	zeroPassword  = failure{readers.WrongPassword, "the tag has no kill password, and so cannot be killed"}
	weakPower     = failure{readers.DeviceError, "the tag gets too little power: bring it closer"}
	tagError      = failure{readers.DeviceError, "the tag refused: the memory may be locked or not there, or the password wrong"}
	noResponse    = failure{readers.DeviceError, "the tag stopped answering: it has left, or the password is wrong"}
	readerError   = failure{readers.DeviceError, "the reader failed at the operation"}
)

// failures has the meaning of each operation's result codes, from 1. LLRP 1.1 added those after
// readerError, and they are understood in case a reader gives them all the same.
var failures = map[paramType][]failure{
	pReadResult:  {tagError, noResponse, readerError, overrun, locked, wrongPassword},
	pWriteResult: {overrun, locked, weakPower, tagError, noResponse, readerError, wrongPassword},
	pKillResult:  {zeroPassword, weakPower, tagError, noResponse, readerError, wrongPassword},
	pLockResult:  {weakPower, tagError, noResponse, readerError, wrongPassword, overrun, locked},
}

func (r opResult) failure() failure {
	if known := failures[r.kind]; r.code >= 1 && r.code <= len(known) {
		return known[r.code-1]
	}
	return failure{readers.DeviceError, fmt.Sprint("the operation failed with result ", r.code)}
}

func (r opResult) err() error {
	if r.code == 0 {
		return nil
	}
	f := r.failure()
	return f.code.Device(byte(r.code), f.message)
}
