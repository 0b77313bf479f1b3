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
}

// A Borrower is a Driver that borrows settings.
type Borrower interface {
	// Setting returns the setting of this name, or else the zero Setting.
	Setting(name string) Setting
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
	fresh  bool // taken since the last Open, so the device has not restarted since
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

// Borrow gives a setting a value until GiveBack, or else until the conversation ends. If the link is lost or the agent
// is killed first, the next connection gives it back after Open, unless Open has borrowed it again.
func (c *Conn) Borrow(name string, value []byte) error { return c.borrow(name, value, time.Time{}) }

func (c *Conn) borrow(name string, value []byte, due time.Time) error {
	s := c.setting(name)
	if !c.identified || s.Set == nil {
		return fmt.Errorf("the driver cannot borrow %s now", name)
	}
	now, told, err := c.ask(s)
	if err != nil {
		return err
	}
	if c.hasEnded(name, now, told) {
		c.Disown(name)
	}
	isNew, isSet := !c.Borrowed(name), told && bytes.Equal(now, value)
	if isNew && isSet {
		return nil
	}
	if isNew {
		c.loans = append(c.loans, loan{Loan: loans.Loan{Serial: c.serial, Setting: name, Own: bytes.Clone(now)}})
	}
	// The loan is noted first, since the device may obey although no answer comes.
	l := c.loan(name)
	if l.fresh, l.Due = true, due; !l.holds(value) {
		l.Ours = append(slices.Clip(l.Ours), bytes.Clone(value))
	}
	if written := c.record(); written != nil {
		_, _ = c.Kept(written, loans.Patience) // a slow disk must not keep the reader from its work
	}
	if isSet {
		return nil
	}
	err = s.Set(value)
	if isNew && err != nil && AsError(err).DeviceCode != nil { // refused, and so unchanged
		c.Disown(name)
	}
	return err
}

// ask returns a setting's value, and whether it is the device that told it.
func (c *Conn) ask(s Setting) (value []byte, told bool, err error) {
	if s.Get == nil {
		return s.Default, false, nil
	}
	if value, err = s.Get(); err == nil || s.Default == nil {
		return value, err == nil, err
	}
	return s.Default, false, c.Optional(err)
}

// hasEnded reports whether a restart or a person has put a value of their own in place of ours.
func (c *Conn) hasEnded(name string, now []byte, told bool) bool {
	l := c.loan(name)
	return l != nil && told && !l.holds(now)
}

func (l *loan) holds(value []byte) bool {
	return slices.ContainsFunc(l.Ours, func(ours event.Hex) bool { return bytes.Equal(ours, value) })
}

// With borrows a setting while f runs, and returns f's outcome. A setting that was borrowed already gets that value
// again. If the device does not take its value back, it is asked again later, or else the connection ends.
func (c *Conn) With(name string, value []byte, f func() error) error {
	var outer []byte
	if c.Borrowed(name) {
		var err error
		if outer, _, err = c.ask(c.setting(name)); err != nil {
			return err
		}
	}
	failure := c.Borrow(name, value)
	if failure == nil {
		failure = f()
	}
	switch gone := c.Optional(failure); {
	case gone != nil:
		_ = c.fail(gone)
	case outer != nil:
		if err := c.Borrow(name, outer); err != nil {
			_ = c.fail(fmt.Errorf("put %s back after a command: %w", name, err))
		}
	case c.Borrowed(name):
		c.loan(name).Due = time.Now()
		if gone := c.giveBackDue(); gone != nil {
			_ = c.fail(gone)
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
		c.Disown(l.Setting)
		return nil
	}
	var now []byte
	var told bool
	var err error
	if !l.fresh {
		now, told, err = c.ask(s)
	}
	if err == nil && !c.hasEnded(l.Setting, now, told) {
		err = s.Set(l.Own)
	}
	if err == nil {
		c.Disown(l.Setting)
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
			if kept.Due = time.Now().Add(retryLoan); !kept.warned {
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

// Disown ends a loan and gives nothing back. It is for a setting that a command of the user's has just set.
func (c *Conn) Disown(name string) {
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
	if b, ok := c.driver.(Borrower); ok {
		return b.Setting(name)
	}
	return Setting{}
}
