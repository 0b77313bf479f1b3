package readers

import (
	"errors"
	"fmt"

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
	if presetter, ok := c.sink.(Presetter); ok && !c.Examining() {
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
		if device, err = c.driver.Open(); err != nil {
			return device, openFailure(err)
		}
		scanner, ok := c.driver.(interface{ ScansByItself() bool })
		scansUnasked := ok && c.HasPresets() && scanner.ScansByItself()
		if err := c.runPresets(scansUnasked); err != nil {
			return device, err
		}
		if !c.restarted && (c.Settings.Inventory || c.Settings.Stopped || scansUnasked) {
			if err := c.setInventory(c.Settings.Inventory || !c.Settings.Stopped); err != nil {
				return device, fmt.Errorf("set inventory: %w", err)
			}
		}
		if !c.restarted {
			return device, nil
		}
	}
	return device, Offline.Errorf("the reader keeps restarting while it is being set up: check its power supply")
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
		if err := c.runPreset(preset.Call); err != nil {
			err = fmt.Errorf("the on_connect command %s failed: %w", preset.Name, err)
			if failure := c.leave(true); failure != nil {
				return fmt.Errorf("%w, and the reader may still scan: %w", err, failure)
			}
			return fmt.Errorf("not scanning, since %w", err)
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
		_, err = c.driver.Open()
	}
	return err
}
