package baracoda

import "fmt"

const mostUnlockTries = 3 // while polling, for a scanner that may have no lock at all

// lockState says whether the driver has locked capture. The scanner cannot be asked.
type lockState int

const (
	maybeLocked lockState = iota // at first too, since an agent may have been killed while it held the lock
	locked
	unlocked
)

type captureLockState struct {
	ours  lockState
	users bool // lock_capture has locked it
}

// whileLocked runs f while no capture can be made. If unlocking fails, Tend or the next connection tries again.
func (d *driver) whileLocked(f func() error) error {
	if d.inLock || d.EraseUnlocked {
		return f()
	}
	failure := d.lock()
	if failure == nil {
		d.inLock = true
		failure = f()
		d.inLock = false
	} else {
		failure = fmt.Errorf("capture could not be locked (see erase_unlocked): %w", failure)
	}
	if d.Optional(failure) == nil {
		_ = d.optional(d.unlockIfLocked) // the outcome of f stands
	}
	return failure
}

// lock never locks a scanner that has not shown that it can be unlocked.
func (d *driver) lock() error {
	l := &d.memory.lock
	if l.users {
		return d.order(opLockCapture, true)
	}
	if err := d.unlock(); err != nil {
		return err
	}
	l.ours = maybeLocked
	if err := d.order(opLockCapture, true); err != nil {
		return err
	}
	l.ours = locked
	return nil
}

func (d *driver) unlock() error {
	l := &d.memory.lock
	if l.ours == unlocked {
		return nil
	}
	if err := d.order(opLockCapture, false); err != nil {
		d.unlockTries++
		return err
	}
	l.ours, d.unlockTries = unlocked, 0
	return nil
}

// unlockIfLocked leaves out a scanner that has never answered to the lock.
func (d *driver) unlockIfLocked() error {
	if d.memory.lock.ours == maybeLocked && (d.EraseUnlocked || d.unlockTries >= mostUnlockTries) {
		return nil
	}
	return d.unlock()
}

// resetLock leaves a scanner that has just connected locked only if the user wants that.
func (d *driver) resetLock() error {
	if d.memory.lock.users {
		return d.order(opLockCapture, true)
	}
	return d.unlockIfLocked()
}

func (d *driver) lockCapture(a captureLock) error {
	err := d.order(opLockCapture, a)
	if err == nil {
		d.memory.lock = captureLockState{ours: unlocked, users: a.Locked}
	}
	return err
}
