package idblue

import (
	"fmt"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
)

// Values of the connected mode. The manual has two for normal; the driver borrows the one that
// neither the factory nor set_connected_mode uses, so that it can tell its own from the user's.
// It falls back to the other if the device refuses.
const (
	otherNormalMode = 0x00
	normalMode      = 0x03
	writeBlockMode  = 0x05
)

// readingModes are those in which a scan reports tags and leaves them as they are.
var readingModes = []byte{otherNormalMode, normalMode, 0x04, 0x06}

const (
	// scanMargin is how much longer than check_interval the device scans without a tag before it stops by itself.
	scanMargin = 8 * time.Second
	// mostFailures is how often the driver tries a property that a scan can do without.
	mostFailures = 2
)

// settingNames has the properties that the driver borrows.
var settingNames = map[property]string{
	connectedMode: "connected mode", duplicateTimeout: "duplicate timeout",
	scanTimeout: "scan timeout", continuousScanning: "continuous scanning",
}

func (d *driver) Setting(name string) readers.Setting {
	for p := range settingNames {
		if settingNames[p] == name {
			return readers.Setting{
				Get: func() ([]byte, error) { return d.get(p) },
				Set: func(value []byte) error { return d.setBorrowable(p, value) },
			}
		}
	}
	return readers.Setting{}
}

// setBorrowable never lets a press of the button find the writing mode beside our continuous scan.
func (d *driver) setBorrowable(p property, value []byte) error {
	if p == connectedMode && slices.Contains(value, writeBlockMode) && d.Borrowed(settingNames[continuousScanning]) {
		return readers.DeviceError.Errorf("continuous scanning is still on, and would write to every tag in reach")
	}
	return d.order(setProperty, p, value)
}

// borrowMode has a scan, or a press of the button, read tags and leave them as they are.
func (d *driver) borrowMode() error {
	mode, err := d.get(connectedMode)
	if err != nil {
		return fmt.Errorf("read the connected mode: %w", err)
	}
	if slices.Contains(readingModes, mode[0]) {
		return nil
	}
	if err = d.borrow(connectedMode, otherNormalMode); err != nil && d.Optional(err) == nil {
		err = d.borrow(connectedMode, normalMode)
	}
	return err
}

// borrowForScan looks at the mode every time, so that a scan can never write.
func (d *driver) borrowForScan() error {
	if err := d.borrowMode(); err != nil {
		return err
	}
	if d.Settings.Refresh > 0 {
		if err := d.allowDuplicates(); err != nil {
			return err
		}
	}
	// This ends the scan of a reader that has lost its host. While it has one, the scan is started anew before that.
	if err := d.borrow(scanTimeout, byte((d.CheckInterval+scanMargin)/time.Second)); err != nil {
		return err
	}
	return d.borrow(continuousScanning, 1)
}

func (d *driver) allowDuplicates() error { return d.borrow(duplicateTimeout, 0, 0) }

func (d *driver) borrow(p property, value ...byte) error {
	if err := d.change(p, func() error { return d.Borrow(settingNames[p], value) }); err != nil {
		return fmt.Errorf("set the %s: %w", settingNames[p], err)
	}
	return nil
}

// giveBack puts the user's values back, but for a timeout that the device will not take. A visit
// keeps the mode until it ends, since it asks for a press of the button.
func (d *driver) giveBack() error {
	for _, p := range []property{continuousScanning, scanTimeout, duplicateTimeout, connectedMode} {
		if name := settingNames[p]; d.Borrowed(name) && (p != connectedMode || !d.Settings.Visit) {
			if err := d.change(p, func() error { return d.GiveBack(name) }); err != nil {
				return err
			}
		}
	}
	return nil
}

// change runs f, which reads or sets p. A scan can do without either timeout, so for those
// a failure is forgiven, and f is left out once it has failed too often.
func (d *driver) change(p property, f func() error) error {
	if p != duplicateTimeout && p != scanTimeout {
		return f()
	}
	if d.failures[p] >= mostFailures {
		return nil
	}
	err := f()
	if err == nil {
		delete(d.failures, p)
	} else {
		d.failures[p]++
	}
	if d.Optional(err) != nil { // the device is gone
		return err
	}
	return nil
}
