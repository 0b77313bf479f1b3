package readers

import (
	"errors"
	"fmt"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

// A Preset is a command that runs after every connect and every restart of a reader, before it scans.
type Preset struct {
	Name string // of the command
	Call Call
}

// A Presetter is a Sink whose reader has presets. If one fails, Serve stops the reader's scanning
// and returns an error that names the preset.
type Presetter interface {
	Presets() []Preset
}

// Restarted says that the device has, or may have, lost its settings while the link stayed up. As soon as the
// conversation is free, Open and the presets run again, and then inventory is put as it should be. The driver
// must not start the inventory itself meanwhile. It may be called from Receive, and publishes nothing.
func (c *Conn) Restarted() {
	c.restarted = true
	c.Wake()
}

// HasPresets reports whether the device must be given settings again if it may have restarted.
func (c *Conn) HasPresets() bool { return len(c.presets()) > 0 }

func (c *Conn) presets() []Preset {
	if presetter, ok := c.sink.(Presetter); ok && !c.Settings.Visit {
		return presetter.Presets()
	}
	return nil
}

// setUp takes a device from any state to the configured one.
func (c *Conn) setUp() (event.Device, error) {
	var device event.Device
	for range mostTries { // a device may restart meanwhile, as some do when their port is opened
		c.restarted = false
		var err error
		if device, err = c.open(); err != nil {
			return device, err
		}
		scanner, ok := c.driver.(interface{ ScansByItself() bool })
		scansUnasked := ok && c.HasPresets() && scanner.ScansByItself()
		if err := c.runPresets(scansUnasked); err != nil {
			return device, err
		}
		if err := c.resume(scansUnasked); err != nil {
			return device, err
		}
		if !c.restarted {
			return device, nil
		}
	}
	return device, Offline.Errorf("the reader keeps restarting while it is being set up: check its power supply")
}

// open has the driver open the device, and gives back what an earlier connection borrowed and this one has not.
func (c *Conn) open() (event.Device, error) {
	first := !c.identified
	for i := range c.loans {
		c.loans[i].value = nil
	}
	device, err := c.driver.Open()
	if err != nil {
		return device, openFailure(err)
	}
	if c.Identified(device); !first {
		return device, nil
	}
	_, gone := c.giveBackEach(func(l loan) bool { return l.value == nil && l.Setting != Scanning && !l.Due.After(time.Now()) })
	if examinee, ok := c.driver.(interface{ Examine() error }); ok && gone == nil && c.examiner != nil {
		return device, c.Optional(examinee.Examine())
	}
	return device, gone
}

// resume puts the inventory as it should be. Where the config leaves it alone, that is as it was found.
func (c *Conn) resume(pausedUnasked bool) error {
	switch s := &c.Settings; {
	case c.restarted:
	case c.stopping():
		return errStopping
	case !s.Inventory && !s.Stopped && c.Borrowed(Scanning):
		_, gone := c.giveBackEach(func(l loan) bool { return l.Setting == Scanning })
		return gone
	case s.Inventory || s.Stopped || pausedUnasked:
		if err := c.setInventory(s.Inventory || !s.Stopped); err != nil {
			return fmt.Errorf("set inventory: %w", err)
		}
	}
	return nil
}

// openFailure names the step, unless the device has answered: then a config key does not fit it, or it is in use.
func openFailure(err error) error {
	if code := AsError(err).Code; code == BadRequest || code == Busy {
		return err
	}
	return fmt.Errorf("identify: %w", err)
}

func (c *Conn) runPresets(scansUnasked bool) error {
	if !c.HasPresets() {
		return nil
	}
	if c.Settings.Inventory || c.Settings.Stopped || scansUnasked {
		// Some devices refuse to stop when they are not scanning.
		if err := c.Optional(c.driver.SetInventory(false)); err != nil {
			return fmt.Errorf("stop inventory for on_connect: %w", err)
		}
	}
	c.presetting = true
	defer func() { c.presetting = false }()
	for _, preset := range c.presets() {
		if c.stopping() {
			return errStopping
		}
		if err := c.runPreset(preset.Call); err != nil {
			c.presetFailed = !c.stopping()
			return fmt.Errorf("the on_connect command %s failed: %w", preset.Name, err)
		}
	}
	return nil
}

func (c *Conn) runPreset(call Call) error {
	if call.effect == Disconnects {
		return errors.New("it would disconnect the reader each time that it connects; take it out of on_connect")
	}
	defer c.conceal(false)
	_, err := c.run(Job{Call: call, Allow: call.Level}, false)
	if errors.Is(err, ErrTimeout) {
		_ = c.ping() // lets a late answer pass while it is concealed
	}
	if err == nil && call.effect == Reopens {
		_, err = c.open()
	}
	return err
}
