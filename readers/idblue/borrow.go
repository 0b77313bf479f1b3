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

// setting is a property with a value, as bytes.
type setting struct {
	property property
	value    string
}

var (
	noDuplicateTimeout = setting{duplicateTimeout, "\x00\x00"}
	continuousOn       = setting{continuousScanning, "\x01"}
	spareMode          = setting{connectedMode, string(rune(otherNormalMode))}
	plainMode          = setting{connectedMode, string(rune(normalMode))}
)

const (
	// scanMargin is how much longer than check_interval the device scans without a tag before it stops by itself.
	scanMargin = 8 * time.Second
	// mostFailures is how often the driver tries a property that a scan can do without.
	mostFailures = 2
)

// loan is a setting of the driver's, and the user's value that it has replaced.
type loan struct {
	setting
	own string
}

// memory is what the driver knows of a reader from one connection to the next.
type memory struct {
	loans    []loan // oldest first
	complete bool   // nothing is borrowed but these; false until an earlier run's leftovers have been undone
}

func (m *memory) endLoan(p property) {
	m.loans = slices.DeleteFunc(m.loans, func(l loan) bool { return l.property == p })
}

// scanLimit ends the scan of a reader that has lost its host. While it has one, the scan is started anew before that.
func (d *driver) scanLimit() setting {
	return setting{scanTimeout, string([]byte{byte((d.CheckInterval + scanMargin) / time.Second)})}
}

// borrowForScan sets what continuous inventory needs. The mode is borrowed first and given back last,
// so that a press of the button never finds a writing mode beside our continuous scan.
func (d *driver) borrowForScan(mode byte) error {
	if !slices.Contains(readingModes, mode) {
		err := d.borrow(spareMode)
		if err != nil && d.Optional(err) == nil {
			err = d.borrow(plainMode)
		}
		if err != nil {
			return fmt.Errorf("set the connected mode: %w", err)
		}
	}
	settings := []setting{noDuplicateTimeout, d.scanLimit(), continuousOn}
	if d.Settings.Refresh == 0 {
		settings = settings[1:]
	}
	for _, s := range settings {
		if err := d.borrow(s); err != nil {
			return fmt.Errorf("set property %04X: %w", s.property, err)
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

// borrow changes a property until giveBack.
func (d *driver) borrow(s setting) error {
	return d.change(s.property, func() error {
		now, err := d.get(s.property)
		if err != nil || string(now) == s.value {
			return err
		}
		// The loan is noted first, since the device may obey although no answer comes.
		m := d.memory
		if i := slices.IndexFunc(m.loans, func(l loan) bool { return l.property == s.property }); i >= 0 {
			m.loans[i].setting = s
		} else {
			m.loans = append(m.loans, loan{s, string(now)})
		}
		return d.order(setProperty, s.property, s.value)
	})
}

// giveBack puts the user's values back. A timeout that the device will not take stays borrowed.
func (d *driver) giveBack() error {
	for _, l := range slices.Backward(slices.Clone(d.memory.loans)) {
		err := d.change(l.property, func() error {
			err := d.order(setProperty, l.property, l.own)
			if err == nil {
				d.memory.endLoan(l.property)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// giveAllBack is giveBack for when nothing may stay borrowed.
func (d *driver) giveAllBack() error {
	clear(d.failures)
	if err := d.giveBack(); err != nil || len(d.memory.loans) == 0 {
		return err
	}
	return readers.DeviceError.Errorf("the reader did not take your value of property %04X back", d.memory.loans[0].property)
}

// checkLoans forgets the loans of an earlier connection that have ended meanwhile, as they do at a restart.
func (d *driver) checkLoans() error {
	for _, l := range slices.Clone(d.memory.loans) {
		now, err := d.get(l.property)
		if err != nil {
			return err
		}
		if string(now) != l.value {
			d.memory.endLoan(l.property)
		}
	}
	return nil
}

// undoLeftovers gives back what a killed agent left borrowed, which would otherwise pass for
// the user's choice and be saved. Those properties get their saved values; all others keep theirs.
func (d *driver) undoLeftovers() error {
	if d.memory.complete || d.Examining() {
		return nil
	}
	found, err := d.getAll(connectedMode, duplicateTimeout, scanTimeout, continuousScanning)
	if err != nil {
		return err
	}
	signs := []setting{spareMode, d.scanLimit(), continuousOn, {scanTimeout, "\x00"}}
	if slices.ContainsFunc(found, func(s setting) bool { return slices.Contains(signs, s) }) {
		// No duplicate timeout is also the factory's setting, and so no sign by itself.
		err = d.loadSavedExcept(slices.DeleteFunc(found, func(s setting) bool {
			return slices.Contains(signs, s) || s == noDuplicateTimeout
		}))
	}
	d.memory.complete = err == nil
	return err
}

// loadSavedExcept loads the saved values of the properties that inventory borrows, except those to keep.
// The device can only load all properties, so the others are set again.
func (d *driver) loadSavedExcept(keep []setting) error {
	others, err := d.getAll(timestampRequired, disconnectedMode, rfidProtocol, buzzer, deviceTimeout, rfidTimeout,
		bluetoothTimeout, blockIndex, blockData, blockCount, holdToScan)
	if err != nil {
		return err
	}
	if err := d.order(loadProperties); err != nil {
		return err
	}
	for _, s := range append(others, keep...) {
		if err := d.Optional(d.order(setProperty, s.property, s.value)); err != nil {
			return err
		}
	}
	return nil
}

// getAll reads the properties that the firmware has.
func (d *driver) getAll(properties ...property) (found []setting, _ error) {
	for _, p := range properties {
		value, err := d.get(p)
		if err == nil {
			found = append(found, setting{p, string(value)})
		} else {
			d.failures[p]++
		}
		if err := d.Optional(err); err != nil {
			return nil, err
		}
	}
	return found, nil
}
