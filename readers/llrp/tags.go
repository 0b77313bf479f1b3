package llrp

import (
	"fmt"

	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// wordsPerOperation is enough for a PC word and the longest EPC, which must be written together.
const wordsPerOperation = 32

var tagCommands = []readers.Command{
	portable.StartInventory("ADD_ROSPEC ENABLE_ROSPEC"),
	portable.StopInventory("DELETE_ROSPEC"),
	portable.Inventory("START_ROSPEC", (*driver).Round),
	portable.ReadGen2("C1G2Read"),
	portable.WriteGen2("C1G2Write"),
	portable.WriteEPC("C1G2Write"),
	portable.LockTag("C1G2Lock", func(d *driver, a portable.Lock) error {
		_, err := d.operate(a.Target, pLock, a.Access, lockPayloads(a.Locks))
		return err
	}),
	portable.KillTag("C1G2Kill", func(d *driver, a portable.Kill) error {
		_, err := d.operate(a.Target, pKill, a.Password)
		return err
	}),
}

var banks = map[string]uint8{"reserved": reservedBank, "epc": epcBank, "tid": tidBank, "user": userBank}

// Reach changes only the driver's plan: each operation has an ROSpec of its own, which carries the power.
func (d *driver) Reach(t portable.Target, run func() error) error {
	if t.PowerDBm != nil {
		defer func(c coverage, r radio) { d.coverage, d.radio = c, r }(d.coverage, d.radio)
		if err := d.cover(coverage{Power: t.PowerDBm, UseAntennas: d.UseAntennas}); err != nil {
			return readers.OutOfRange.Errorf("%v", err)
		}
	}
	return run()
}

func (d *driver) Memory(t portable.Target, b portable.Bank, password portable.Access) (portable.Memory, error) {
	bank := banks[b.Bank]
	return portable.Memory{
		Unit: 2, Most: wordsPerOperation,
		Read: func(first, count int) ([]byte, error) {
			result, err := d.operate(t, pRead, password, bank, uint16(first), uint16(count))
			return result.data, err
		},
		Write: func(first int, data []byte) (int, error) {
			result, err := d.operate(t, pWrite, password, bank, uint16(first), wordVector(data))
			return result.written, err
		},
	}, nil
}

func lockPayloads(locks portable.Locks) (params []byte) {
	privileges := [...]uint8{3, 2, 0, 1} // LLRP's number for each of Gen2's states
	for _, c := range locks.Changes() {
		params = append(params, param(pLockPayload, privileges[c.State], c.Area)...)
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
	tagError      = failure{readers.DeviceError, "the tag refused or has left: the memory may be locked or not there, or the password wrong"}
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
