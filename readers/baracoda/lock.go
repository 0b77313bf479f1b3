package baracoda

import "fmt"

// whileLocked runs f while no capture can be made. It never locks a scanner that has not shown that it can be unlocked.
func (d *driver) whileLocked(f func() error) (err error) {
	if d.inLock || d.EraseUnlocked {
		return f()
	}
	if d.memory.userLocked || !d.unlocks {
		err = d.resetLock()
	}
	ran := false
	if err == nil {
		err = d.With(lockSetting, on, func() error {
			ran, d.inLock = true, true
			defer func() { d.inLock = false }()
			return f()
		})
	}
	if err != nil && !ran {
		return fmt.Errorf("capture could not be locked (see erase_unlocked): %w", err)
	}
	return err
}

func (d *driver) unlock() error {
	err := d.order(opLockCapture, off)
	if err == nil {
		d.noteLock(false)
	}
	return err
}

// resetLock leaves a scanner that has just connected locked only if the user wants that. It cannot be asked.
func (d *driver) resetLock() error {
	switch {
	case d.memory.userLocked:
		return d.Borrow(lockSetting, on)
	case d.EraseUnlocked:
		return nil
	}
	return d.unlock()
}

// tendLock fails while the scanner keeps a lock of ours, since it reads nothing then.
func (d *driver) tendLock() error {
	if !d.Borrowed(lockSetting) || d.memory.userLocked {
		return nil
	}
	d.LookAway()
	if err := d.unlock(); err != nil {
		return fmt.Errorf("the scanner stays locked; switch it off and on: %w", err)
	}
	return nil
}

func (d *driver) lockCapture(a captureLock) error {
	if !a.Locked {
		return d.unlock()
	}
	err := d.Borrow(lockSetting, on)
	if err == nil {
		d.noteLock(true)
	} else if !d.unlocks { // a scanner that may have no lock is not given up for keeping one
		d.EndLoan(lockSetting)
	}
	return err
}

// noteLock takes the scanner's word that it is unlocked, or locked for the user.
func (d *driver) noteLock(locked bool) {
	if d.memory.userLocked = locked; !locked {
		d.unlocks = true
		d.EndLoan(lockSetting)
	}
}
