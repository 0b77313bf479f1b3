package sim

import (
	"bytes"
	"errors"
	"slices"
	"sync"
)

// The banks of a Gen2 tag. An HF tag has only User.
const (
	Reserved = iota // kill password, then access password
	EPC             // CRC, PC, EPC
	TID
	User
)

// The ways in which a tag refuses.
var (
	ErrOverrun  = errors.New("outside the tag's memory")
	ErrLocked   = errors.New("locked")
	ErrPassword = errors.New("wrong password")
	ErrSilent   = errors.New("the tag stopped answering")
)

// Lock is the state of a Gen2 bank.
type Lock int

// The lock states, in the order of the standard's two bits.
const (
	Open Lock = iota
	OpenForever
	Secured // written only with the access password
	LockedForever
)

// Tag is one physical tag, which several readers may see.
type Tag struct {
	mu     sync.Mutex
	uid    []byte // of an HF tag
	xpc    []byte
	banks  [4][]byte
	locks  [4]Lock
	killed bool
	flaw   Flaw
}

// Flaw is how writing to a tag goes wrong.
type Flaw struct {
	StopsAfter int  // words, of one write or several; then a write fails with ErrSilent
	Leaves     bool // the tag is never heard again after that
	Forgets    bool // each write is confirmed, and not stored
}

// SetFlaw replaces the tag's flaw.
func (t *Tag) SetFlaw(f Flaw) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.flaw = f
}

// SetMemory replaces a whole bank, whatever its lock.
func (t *Tag) SetMemory(bank int, data []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.banks[bank] = bytes.Clone(data)
}

// Lock returns the state of a bank.
func (t *Tag) Lock(bank int) Lock {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.locks[bank]
}

// NewGen2 returns a UHF tag with 512 bytes of user memory and no passwords.
func NewGen2(epc []byte) *Tag {
	t := &Tag{locks: [4]Lock{TID: LockedForever}}
	t.banks[Reserved] = make([]byte, 8)
	t.banks[EPC] = append([]byte{0, 0, byte(len(epc) / 2 << 3), 0}, make([]byte, 62)...)
	copy(t.banks[EPC][4:], epc)
	t.banks[TID] = slices.Concat([]byte{0xE2, 0x80, 0x11, 0x05, 0x20, 0x00}, epc[max(len(epc)-6, 0):])
	t.banks[User] = make([]byte, 512)
	return t
}

// NewHF returns an HF tag with size bytes of memory. The UID has its most significant byte first.
func NewHF(uid []byte, size int) *Tag {
	return &Tag{uid: uid, banks: [4][]byte{User: make([]byte, size)}}
}

// ID returns the UID, or the EPC at the length that the PC word gives.
func (t *Tag) ID() []byte {
	if t.uid != nil {
		return bytes.Clone(t.uid)
	}
	return t.storedPCAndEPC()[2:]
}

// SetXPC gives a Gen2 tag one or two XPC words, which it sends between its PC word and its EPC.
func (t *Tag) SetXPC(words ...byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.xpc = words
}

// PCAndEPC returns what a Gen2 tag backscatters, without its CRC.
func (t *Tag) PCAndEPC() []byte {
	const xpcFollows = 0x02
	reply := t.storedPCAndEPC()
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.xpc) > 0 {
		reply[0] = (reply[0] + byte(len(t.xpc)/2)<<3) | xpcFollows
	}
	return slices.Insert(reply, 2, t.xpc...)
}

func (t *Tag) storedPCAndEPC() []byte {
	bank := t.Memory(EPC)
	return bank[2 : 4+2*int(bank[2]>>3)]
}

// Memory returns a copy of a whole bank.
func (t *Tag) Memory(bank int) []byte {
	t.mu.Lock()
	defer t.mu.Unlock()
	return bytes.Clone(t.banks[bank])
}

// Read returns n bytes. A password that is nil or zero is no password.
func (t *Tag) Read(bank, offset, n int, password []byte) ([]byte, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.access(bank, offset+n, password, bank == Reserved); err != nil {
		return nil, err
	}
	return bytes.Clone(t.banks[bank][offset : offset+n]), nil
}

// Write stores data.
func (t *Tag) Write(bank, offset int, data, password []byte) error {
	_, err := t.WriteWords(bank, offset, data, password)
	return err
}

// WriteWords is Write for a reader that tells how many words the tag took.
func (t *Tag) WriteWords(bank, offset int, data, password []byte) (words int, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.access(bank, offset+len(data), password, true); err != nil {
		return 0, err
	}
	if left := t.flaw.StopsAfter; left > 0 {
		if 2*left <= len(data) {
			data, err, t.killed = data[:2*left], ErrSilent, t.flaw.Leaves
		}
		t.flaw.StopsAfter -= len(data) / 2
	}
	if !t.flaw.Forgets {
		copy(t.banks[bank][offset:], data)
	}
	return len(data) / 2, err
}

func (t *Tag) access(bank, end int, password []byte, lockApplies bool) error {
	switch {
	case !isZero(password) && !t.secured(password):
		return ErrPassword
	case bank > User || end > len(t.banks[bank]):
		return ErrOverrun
	case lockApplies && (t.locks[bank] == LockedForever || t.locks[bank] == Secured && !t.secured(password)):
		return ErrLocked
	}
	return nil
}

func (t *Tag) secured(password []byte) bool {
	return t.uid != nil || isZero(t.banks[Reserved][4:]) && isZero(password) || bytes.Equal(t.banks[Reserved][4:], password)
}

// SetLock changes a bank's lock. Both passwords share the lock of the reserved bank.
func (t *Tag) SetLock(bank int, lock Lock, password []byte) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch now := t.locks[bank]; {
	case !t.secured(password):
		return ErrPassword
	case now != lock && (now == OpenForever || now == LockedForever):
		return ErrLocked
	}
	t.locks[bank] = lock
	return nil
}

// Kill silences a Gen2 tag whose kill password is set and matches.
func (t *Tag) Kill(password []byte) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if isZero(password) || !bytes.Equal(t.banks[Reserved][:4], password) {
		return ErrPassword
	}
	t.killed = true
	return nil
}

// Killed reports whether the tag is dead.
func (t *Tag) Killed() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.killed
}

func isZero(b []byte) bool { return len(bytes.Trim(b, "\x00")) == 0 }
