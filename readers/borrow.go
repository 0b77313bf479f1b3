package readers

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/loans"
)

// A Setting is something on a device that its driver changes for a while. Its values are bytes of the
// driver's choosing. They are stored in the data folder, so they hold no secret, and keep their meaning in every release.
type Setting struct {
	Get func() ([]byte, error) // nil if the device cannot be asked
	Set func([]byte) error
	// Default is taken for the device's own value if the device does not tell it. Without one, nothing is then changed.
	Default []byte
	// AfterRestart is what a restart turns a borrowed value into, on a device that does not go back to its own.
	AfterRestart []byte
}

// Scanning is the name for a setting that has a device scan by itself. Unlike the others, it is not
// given back before the presets have run, nor after one has failed.
const Scanning = "scanning"

// retryLoan is the pause before a timed loan that the device did not take back is offered again.
const retryLoan = 2 * time.Second

// borrowing is a connection's view of its reader's loans.
type borrowing struct {
	identified bool
	serial     string
	loans      []loan       // of this device, oldest first
	others     []loans.Loan // of other devices that have been at this address
}

type loan struct {
	loans.Loan
	value  []byte // as borrowed since the last Open; nil if the device may have another
	warned bool
}

// Identified says which device has answered, and so whose loans the connection takes over. A driver
// that borrows or gives back in Open calls it first; for the others it is called when Open returns.
func (c *Conn) Identified(device event.Device) {
	if c.identified {
		return
	}
	c.identified, c.serial = true, device.Serial
	for _, l := range c.Settings.Loans.Loans() {
		if l.Serial == c.serial || l.Serial == "" || c.serial == "" {
			c.loans = append(c.loans, loan{Loan: l})
		} else {
			c.others = append(c.others, l)
		}
	}
}

// IgnoreLoans is in place of Identified, for a Visit that borrows nothing: what an earlier run
// has borrowed stays so, and is given back by the next.
func (c *Conn) IgnoreLoans() {
	c.identified, c.others = true, c.Settings.Loans.Loans()
}

// Borrow gives a setting a value until GiveBack, or else until the conversation ends. If the link is lost or the agent
// is killed first, the next connection gives it back after Open, unless Open has borrowed it again.
func (c *Conn) Borrow(name string, value []byte) error { return c.borrow(name, value, 0) }

// borrow with a duration has the setting given back that long after it was set.
func (c *Conn) borrow(name string, value []byte, duration time.Duration) error {
	s := c.setting(name)
	if !c.identified || s.Set == nil {
		return fmt.Errorf("the driver cannot borrow %s now", name)
	}
	var now []byte
	var told bool
	if l := c.loan(name); l == nil || l.value == nil || bytes.Equal(l.value, value) { // else it is to be set anyway
		var err error
		if now, told, err = c.look(name); err != nil {
			return err
		}
	}
	own, isNew := now, !c.Borrowed(name)
	if !isNew {
		own = c.loan(name).Own
	}
	isOwn := bytes.Equal(value, own)
	if !isOwn {
		c.note(name, own, value) // first, since the device may obey although no answer comes
	}
	if duration > 0 {
		c.loan(name).Due = time.Now().Add(duration)
		c.record()
	}
	var err error
	if !told || !bytes.Equal(now, value) {
		err = s.Set(value)
	}
	if refused := err != nil && AsError(err).DeviceCode != nil; isNew && refused || isOwn && err == nil {
		c.EndLoan(name)
	}
	return err
}

// note starts or renews a loan, and gives the disk a moment to store it.
func (c *Conn) note(name string, own, value []byte) {
	if !c.Borrowed(name) {
		c.loans = append(c.loans, loan{Loan: loans.Loan{Serial: c.serial, Setting: name, Own: bytes.Clone(own)}})
	}
	l := c.loan(name)
	l.value, l.Due = bytes.Clone(value), time.Time{}
	if !l.holds(value) {
		l.Ours = append(slices.Clip(l.Ours), l.value)
	}
	if written := c.record(); written != nil {
		_, _ = c.Kept(written, loans.DiskWait) // a slow disk must not keep the reader from its work
	}
}

// Original returns the value that a setting has when it is not borrowed.
func (c *Conn) Original(name string) (own []byte, err error) {
	if l := c.loan(name); l == nil || l.value == nil {
		own, _, err = c.look(name)
	}
	if l := c.loan(name); l != nil {
		own = l.Own
	}
	return own, err
}

// look returns a setting's value, and whether it is the device that told it.
// It ends the loan if a restart or a person has put another value in place of ours.
func (c *Conn) look(name string) (value []byte, told bool, err error) {
	s := c.setting(name)
	if s.Get == nil {
		return s.Default, false, nil
	}
	if value, err = s.Get(); err != nil && s.Default != nil {
		return s.Default, false, c.Optional(err)
	}
	if l := c.loan(name); err == nil && l != nil && !l.holds(value) && (s.AfterRestart == nil || !bytes.Equal(value, s.AfterRestart)) {
		c.EndLoan(name)
	}
	return value, err == nil, err
}

func (l *loan) holds(value []byte) bool {
	return slices.ContainsFunc(l.Ours, func(ours event.Hex) bool { return bytes.Equal(ours, value) })
}

// With borrows a setting while f runs, and returns f's outcome. A setting that was borrowed already gets that value
// again. If the device does not take its value back, it is asked again later, or else the connection ends.
func (c *Conn) With(name string, value []byte, f func() error) error {
	var outer []byte
	if l := c.loan(name); l != nil && l.Due.IsZero() {
		outer = l.value
	}
	failure := c.Borrow(name, value)
	if failure == nil {
		failure = f()
	}
	switch {
	case outer != nil:
		err := c.Optional(failure)
		if err == nil {
			err = c.Borrow(name, outer)
		}
		if err != nil {
			_ = c.fail(fmt.Errorf("put %s back after a command: %w", name, err))
		}
	case c.Borrowed(name):
		if c.loan(name).Due = time.Now(); c.Optional(failure) == nil {
			_ = c.giveBackDue() // the next request finds out if the device is gone
		}
	}
	return failure
}

// GiveBack gives back those of the named settings that are borrowed, newest first, or all if it is given no name.
// It stops at the first that fails, which stays borrowed.
func (c *Conn) GiveBack(names ...string) error {
	for _, l := range slices.Backward(slices.Clone(c.loans)) {
		if names == nil || slices.Contains(names, l.Setting) {
			if err := c.giveBack(l); err != nil {
				return fmt.Errorf("give back the setting %q: %w", l.Setting, err)
			}
		}
	}
	return nil
}

func (c *Conn) giveBack(l loan) error {
	s := c.setting(l.Setting)
	if s.Set == nil {
		c.Settings.Log.Warn("a borrowed setting is not known to this release, and stays as it is", "setting", l.Setting)
		c.EndLoan(l.Setting)
		return nil
	}
	_, err := c.Original(l.Setting)
	if err == nil && c.Borrowed(l.Setting) {
		err = s.Set(l.Own)
	}
	if err == nil {
		c.EndLoan(l.Setting)
	}
	return err
}

// giveBackEach goes on after a setting that fails. It returns the failures, and an error if the device is gone.
func (c *Conn) giveBackEach(chosen func(loan) bool) (failures, gone error) {
	for _, l := range slices.Backward(slices.Clone(c.loans)) {
		if !chosen(l) {
			continue
		}
		err := c.GiveBack(l.Setting)
		failures = errors.Join(failures, err)
		if gone := c.Optional(err); gone != nil {
			return failures, gone
		}
		if kept := c.loan(l.Setting); kept != nil {
			if kept.value, kept.Due = nil, time.Now().Add(retryLoan); !kept.warned {
				kept.warned = true
				c.Settings.Log.Warn("the reader does not take a setting back, and will be asked again", "error", err)
			}
		}
	}
	return failures, nil
}

// giveBackDue returns an error only if the device is gone.
func (c *Conn) giveBackDue() error {
	_, gone := c.giveBackEach(func(l loan) bool { return !l.Due.IsZero() && time.Until(l.Due) <= 0 })
	return gone
}

// untilDue shortens wait to the time of the next loan that is due.
func (c *Conn) untilDue(wait time.Duration) time.Duration {
	for i := range c.loans {
		if due := c.loans[i].Due; !due.IsZero() {
			wait = min(wait, time.Until(due))
		}
	}
	return wait
}

// EndLoan ends a loan and gives nothing back. It is for a setting that a command of the user's has just set.
func (c *Conn) EndLoan(name string) {
	if c.Borrowed(name) {
		c.loans = slices.DeleteFunc(c.loans, func(l loan) bool { return l.Setting == name })
		c.record()
	}
}

// Borrowed reports whether a setting is still to be given back.
func (c *Conn) Borrowed(name string) bool { return c.loan(name) != nil }

func (c *Conn) loan(name string) *loan {
	if i := slices.IndexFunc(c.loans, func(l loan) bool { return l.Setting == name }); i >= 0 {
		return &c.loans[i]
	}
	return nil
}

func (c *Conn) record() (written <-chan error) {
	all := slices.Clone(c.others)
	for _, l := range c.loans {
		all = append(all, l.Loan)
	}
	return c.Settings.Loans.Put(all)
}

func (c *Conn) setting(name string) Setting {
	if s, isOutput := c.outputSetting(name); isOutput {
		return s
	}
	if b, ok := c.driver.(interface{ Setting(string) Setting }); ok {
		return b.Setting(name)
	}
	return Setting{}
}
