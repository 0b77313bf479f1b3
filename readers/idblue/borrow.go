package idblue

import "slices"

// Values of the connected mode. The manual has two for normal; the driver borrows the one that
// neither the factory nor set_connected_mode uses, so that it can tell its own from the user's.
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

var noDuplicateTimeout = setting{duplicateTimeout, "\x00\x00"}

// scanSettings are what continuous inventory needs. The mode is borrowed first and given back last,
// so that a press of the button never finds a writing mode beside our endless scan.
var scanSettings = []setting{{connectedMode, "\x00"}, noDuplicateTimeout, {scanTimeout, "\x00"}, {continuousScanning, "\x01"}}

// borrow changes a property until giveBack. A scan can do without either timeout.
func (d *driver) borrow(s setting) error {
	dispensable := s.property == duplicateTimeout || s.property == scanTimeout
	if dispensable && d.lacks[s.property] {
		return nil
	}
	own, err := d.get(s.property)
	if err == nil && string(own) != s.value {
		before := d.borrowed
		if !slices.ContainsFunc(before, func(b setting) bool { return b.property == s.property }) {
			d.borrowed = append(d.borrowed, setting{s.property, string(own)})
		}
		if err = d.order(setProperty, s.property, s.value); refused(err) {
			d.borrowed = before
		}
	}
	if dispensable && refused(err) {
		return nil
	}
	return err
}

func (d *driver) giveBack() error {
	for i, s := range slices.Backward(d.borrowed) {
		if err := d.order(setProperty, s.property, s.value); err != nil {
			return err
		}
		d.borrowed = d.borrowed[:i]
	}
	return nil
}

// undoLeftovers gives back what a broken connection left borrowed, which would otherwise pass for
// the user's choice and be saved. Those properties get their saved values; all others keep theirs.
func (d *driver) undoLeftovers() error {
	found, err := d.getAll(connectedMode, duplicateTimeout, scanTimeout, continuousScanning)
	ours := func(s setting) bool { return slices.Contains(scanSettings, s) }
	// No duplicate timeout is also the factory's setting, and so no sign.
	if err != nil || !slices.ContainsFunc(found, func(s setting) bool { return ours(s) && s != noDuplicateTimeout }) {
		return err
	}
	others, err := d.getAll(timestampRequired, disconnectedMode, rfidProtocol, buzzer, deviceTimeout, rfidTimeout,
		bluetoothTimeout, blockIndex, blockData, blockCount, holdToScan)
	if err != nil {
		return err
	}
	if err := d.order(loadProperties); err != nil {
		return err
	}
	for _, s := range append(others, slices.DeleteFunc(found, ours)...) {
		if err := d.Optional(d.order(setProperty, s.property, s.value)); err != nil {
			return err
		}
	}
	return nil
}

// getAll reads properties, and notes those that the firmware lacks.
func (d *driver) getAll(properties ...property) (found []setting, _ error) {
	for _, p := range properties {
		value, err := d.get(p)
		if d.lacks[p] = err != nil; err == nil {
			found = append(found, setting{p, string(value)})
		}
		if err := d.Optional(err); err != nil {
			return nil, err
		}
	}
	return found, nil
}
