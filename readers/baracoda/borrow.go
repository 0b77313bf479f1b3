package baracoda

import (
	"bytes"

	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// The settings that the driver borrows, beside readers.Scanning, which is the scan mode. Their values are the payloads that set them.
const (
	duplicatesSetting = "duplicate suppression"
	identifierSetting = "protocol identifier"
	lockSetting       = "capture lock"
)

var (
	off, on = []byte{0}, []byte{1}

	triggerMode  = wire.Marshal(scanMode{Mode: "trigger"})
	autoscanMode = wire.Marshal(scanMode{Mode: "autoscan"})
)

func (d *driver) Setting(name string) (s readers.Setting) {
	setWith := func(c code) func([]byte) error { return func(value []byte) error { return d.order(c, value) } }
	switch name {
	case readers.Scanning:
		s = readers.Setting{Set: setWith(opSetScanMode), Default: triggerMode, AfterRestart: triggerMode}
		if !d.hidesScanMode {
			s.Get = d.askScanMode
		}
	case duplicatesSetting:
		s = readers.Setting{Get: getter[duplicates](d, opDuplicates), Set: setWith(opDuplicates)}
	case identifierSetting:
		s = readers.Setting{Get: getter[enabled](d, opProtocolIdentifier), Set: setWith(opProtocolIdentifier)}
	case lockSetting:
		s = readers.Setting{Set: setWith(opLockCapture), Default: off}
	}
	return s
}

func getter[T any](d *driver, c code) func() ([]byte, error) {
	return func() ([]byte, error) {
		value, err := call[T](d, c)
		if err != nil {
			return nil, err
		}
		return wire.Marshal(value), nil
	}
}

// askScanMode asks twice, since a mode that is missed is lost. It then gives up for this connection.
func (d *driver) askScanMode() (mode []byte, err error) {
	err = d.insist(func() (err error) { mode, err = getter[scanMode](d, opGetScanMode)(); return err })
	d.hidesScanMode = err != nil
	return mode, err
}

// setAsOwn is a command that sets what the driver may have borrowed.
func setAsOwn[A any](name string, c code) func(*driver, A) error {
	return func(d *driver, a A) error {
		err := d.order(c, a)
		if err == nil {
			d.EndLoan(name)
		}
		return err
	}
}

func (d *driver) SetInventory(scan bool) error {
	switch {
	case d.Settings.Visit: // the scan mode may be a saved setting: see lookForTag
		return nil
	case scan:
		if err := d.Borrow(readers.Scanning, autoscanMode); err != nil {
			return err
		}
		return d.optional(d.allowDuplicates)
	}
	if err := d.stopAutoscan(); err != nil {
		return err
	}
	return d.Optional(d.GiveBack(duplicatesSetting))
}

// stopAutoscan goes back to the user's scan mode, unless that scans by itself.
func (d *driver) stopAutoscan() error {
	own, err := d.Original(readers.Scanning)
	if err != nil {
		return err
	}
	if m, _ := wire.Unmarshal[scanMode](own); m.Mode == "disabled" || m.Mode == "aiming_trigger" {
		return d.GiveBack(readers.Scanning)
	}
	return d.Borrow(readers.Scanning, triggerMode)
}

// allowDuplicates has a tag reported again while it stays, if presence needs that.
func (d *driver) allowDuplicates() error {
	if d.Settings.Refresh == 0 {
		return nil
	}
	return d.Borrow(duplicatesSetting, off)
}

// identifyProtocols has the scanner name each tag's protocol, which gives its technology.
func (d *driver) identifyProtocols() error { return d.Borrow(identifierSetting, on) }

// pollScanMode notices a restart, of which the scanner says nothing, by the end of autoscan.
func (d *driver) pollScanMode() error {
	if !d.Settings.Inventory {
		return nil
	}
	now, err := getter[scanMode](d, opGetScanMode)()
	if err != nil {
		return err
	}
	if !bytes.Equal(now, autoscanMode) {
		d.Restarted()
		return nil
	}
	return d.allowDuplicates() // in case the scanner missed it
}

// checkShutdownTimer warns of a scanner that nothing would stop. The timer is left as it is,
// since a scanner that has switched off needs a person to come back.
func (d *driver) checkShutdownTimer() error {
	if !d.Settings.Inventory {
		return nil
	}
	timers, err := call[shutdownTimers](d, opGetShutdownTimers)
	if err == nil && timers.DisconnectedMin == unlimited {
		d.Settings.Log.Warn("out of range, this scanner goes on scanning until its battery is empty: " +
			"set disconnected_min with set_shutdown_timers")
	}
	return err
}
