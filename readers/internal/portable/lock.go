package portable

import (
	"slices"

	"github.com/rfid-agent/rfid-agent/readers"
)

// Lock is the arguments of lock_tag.
type Lock struct {
	Target
	Access
	Locks
}

// Locks says what is to become of each of a Gen2 tag's five locks.
type Locks struct {
	KillPassword   string `json:"kill_lock" default:"unchanged" enum:"open,open_forever,secured,locked_forever,unchanged" doc:"Of the kill password. Secured needs the access password."`
	AccessPassword string `json:"access_lock" default:"unchanged" enum:"open,open_forever,secured,locked_forever,unchanged" doc:"Of the access password."`
	EPC            string `json:"epc_lock" default:"unchanged" enum:"open,open_forever,secured,locked_forever,unchanged"`
	TID            string `json:"tid_lock" default:"unchanged" enum:"open,open_forever,secured,locked_forever,unchanged"`
	User           string `json:"user_lock" default:"unchanged" enum:"open,open_forever,secured,locked_forever,unchanged"`
}

// A LockChange is one lock's new state, as Gen2 numbers both.
type LockChange struct {
	Area  uint8 // kill password, access password, EPC, TID, user
	State uint8 // open, open for ever, secured, locked for ever
}

func (l Locks) states() []string {
	return []string{l.KillPassword, l.AccessPassword, l.EPC, l.TID, l.User}
}

// Changes lists the locks that are to change.
func (l Locks) Changes() (changes []LockChange) {
	for area, name := range l.states() {
		if state := slices.Index([]string{"open", "open_forever", "secured", "locked_forever"}, name); state >= 0 {
			changes = append(changes, LockChange{uint8(area), uint8(state)})
		}
	}
	return changes
}

// Secures reports whether a lock is to depend on the access password.
func (l Locks) Secures() bool { return slices.Contains(l.states(), "secured") }

// Check refuses a request that changes nothing.
func (l Lock) Check() error {
	if l.Changes() == nil {
		return readers.BadRequest.Errorf("args: give at least one of kill_lock, access_lock, epc_lock, tid_lock and user_lock")
	}
	return nil
}

// locking is Lock, or arguments that embed Target and Access and name the locks in the reader's own way.
type locking interface {
	targeted
	isZero() bool
	Secures() bool
}

type locked struct {
	Warning string `json:"warning,omitempty" doc:"Says so if the lock protects nothing."`
}

// LockTag declares lock_tag. Run is called inside Reach.
func LockTag[D UHF, A locking](codes string, run func(D, A) error) readers.Command {
	const summary = "Lock or unlock parts of a tag's memory."
	return readers.Declare("lock_tag", readers.Destructive, codes, summary, func(d D, a A) (result locked, err error) {
		// A tag takes a lock only with its access password, so success shows what that is.
		if err = d.Reach(a.target(), func() error { return run(d, a) }); err == nil && a.isZero() && a.Secures() {
			result.Warning = "the tag's access password is zero, so anyone can still write to it unless it is locked for ever: " +
				"write a password at offset 4 of its reserved bank, and secure that too"
		}
		return result, err
	}).That(readers.Pauses)
}
