package bluebox

import (
	"bytes"
	"time"
)

// volatile is what the reader has been told, and would forget. A reader does not say that it has
// restarted, so finding one of these undone is the only sign.
type volatile struct {
	rfConfirmed bool    // the last status showed the RF as it should be
	latched     [2]bool // the output was switched on for good
	radio       []byte  // page 2 in RAM, after a change
}

// pollStatus also puts the RF back as it should be.
func (d *driver) pollStatus() (time.Duration, error) {
	now, err := d.getStatus()
	if err != nil || d.restarted {
		return 0, err
	}
	want := d.Settings.Inventory
	switch {
	case !d.continuous(), !want && !d.Settings.Stopped, want && d.Mode == "inventory":
	case now.RF == want:
		d.volatile.rfConfirmed = true
	case d.volatile.rfConfirmed:
		d.noteRestart()
	default:
		err = d.SetInventory(want)
	}
	return d.slowInterval(), err
}

func (d *driver) checkOutputs(was, now activity) {
	latched := d.volatile.latched
	if latched[0] && was.Output1 && !now.Output1 || latched[1] && was.Output2 && !now.Output2 {
		d.noteRestart()
	}
}

// watchRadio notes page 2 as the reader has it after a change. That is needed only to run the presets again.
func (d *driver) watchRadio() (err error) {
	if d.HasPresets() {
		d.volatile.radio, err = d.ask(readRAMPage, radioPage)
	}
	return d.Optional(err)
}

func (d *driver) pollRadio() (time.Duration, error) {
	if d.volatile.radio == nil {
		return d.slowInterval(), nil
	}
	page, err := d.ask(readRAMPage, radioPage)
	if err == nil && !bytes.Equal(page, d.volatile.radio) {
		d.noteRestart()
	}
	return d.slowInterval(), err
}

func (d *driver) noteRestart() {
	d.restarted = true
	d.Restarted()
}
