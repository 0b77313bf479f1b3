package baracoda

import (
	"fmt"
	"slices"
)

// borrowed has the user's values of the two settings that continuous inventory changes.
type borrowed struct {
	scanMode        scanMode // its Mode is empty while it is not known
	scanModeChanged bool
	duplicates      duplicates
	duplicatesOff   bool // for the sake of presence
}

// resting is the user's scan mode, unless that scans by itself.
func (b *borrowed) resting() scanMode {
	if b.scanMode.Mode == "disabled" || b.scanMode.Mode == "aiming_trigger" {
		return b.scanMode
	}
	return scanMode{Mode: "trigger"}
}

// learnScanMode takes the present mode for the user's, unless inventory or a restart may have left it.
func (d *driver) learnScanMode() error {
	b := &d.memory.borrowed
	now, err := call[scanMode](d, opGetScanMode)
	leftOver := b.scanModeChanged && slices.Contains([]string{"autoscan", "trigger", b.resting().Mode}, now.Mode)
	if err == nil && !leftOver && now.Mode != b.scanMode.Mode {
		b.scanMode, b.scanModeChanged = now, false
	}
	return err
}

func (d *driver) setScanMode(m scanMode) error {
	err := d.order(opSetScanMode, m)
	if err == nil {
		d.memory.scanMode, d.memory.scanModeChanged = m, false
	}
	return err
}

func (d *driver) learnDuplicates() error {
	b := &d.memory.borrowed
	now, err := call[duplicates](d, opDuplicates)
	if err == nil && (!b.duplicatesOff || now.Mode != "off") {
		b.duplicates, b.duplicatesOff = now, false
	}
	return err
}

func (d *driver) setDuplicates(setting duplicates) error {
	err := d.order(opDuplicates, setting)
	if err == nil {
		d.memory.duplicates, d.memory.duplicatesOff = setting, false
	}
	return err
}

func (d *driver) SetInventory(on bool) error {
	if d.Examining() { // the scan mode may be a saved setting: see lookForTag
		return nil
	}
	b := &d.memory.borrowed
	if b.scanMode.Mode == "" && !b.scanModeChanged { // the last chance to learn it
		if err := d.optional(d.learnScanMode); err != nil {
			return err
		}
	}
	mode := b.resting()
	if on {
		mode = scanMode{Mode: "autoscan"}
	}
	b.scanModeChanged = true // also if no answer comes
	if err := d.order(opSetScanMode, mode); err != nil {
		return err
	}
	b.scanModeChanged = on || mode.Mode != b.scanMode.Mode
	if on && d.Settings.Refresh > 0 {
		return d.optional(d.allowDuplicates)
	}
	return d.optional(d.restoreDuplicates)
}

// allowDuplicates has a tag reported again while it stays.
func (d *driver) allowDuplicates() error {
	b := &d.memory.borrowed
	if b.duplicates.Mode == "" || b.duplicatesOff {
		if err := d.learnDuplicates(); err != nil {
			return err
		}
	}
	if b.duplicates.Mode == "off" || b.duplicatesOff {
		return nil
	}
	b.duplicatesOff = true // also if no answer comes
	return d.order(opDuplicates, duplicates{"off"})
}

func (d *driver) restoreDuplicates() error {
	if !d.memory.duplicatesOff {
		return nil
	}
	return d.setDuplicates(d.memory.duplicates)
}

// giveBack puts the user's settings back. Plain autoscan cannot be told from what a killed agent
// left behind, and so becomes the trigger mode.
func (d *driver) giveBack() error {
	if b := &d.memory.borrowed; b.scanModeChanged {
		mode := b.resting()
		if b.scanMode.Mode == "smart_autoscan" {
			mode = b.scanMode
		}
		if err := d.setScanMode(mode); err != nil {
			return fmt.Errorf("put the scan mode back: %w", err)
		}
	}
	if err := d.restoreDuplicates(); err != nil {
		return fmt.Errorf("put duplicate suppression back: %w", err)
	}
	return nil
}

// giveBackIfIdle is for inventory that was turned off in the config while the scanner was away.
func (d *driver) giveBackIfIdle() error {
	if d.Settings.Inventory || d.Settings.Stopped {
		return nil
	}
	return d.giveBack()
}

// pollScanMode notices a restart, of which the scanner says nothing, by the end of autoscan.
func (d *driver) pollScanMode() error {
	if !d.Settings.Inventory {
		return nil
	}
	now, err := call[scanMode](d, opGetScanMode)
	switch {
	case err != nil:
		return err
	case now.Mode != "autoscan":
		d.Restarted()
	case d.Settings.Refresh > 0:
		return d.allowDuplicates() // in case the scanner missed it
	}
	return nil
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
