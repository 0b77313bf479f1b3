package uhfreader

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
)

// SetInventory needs to do nothing for a reader that is polled, since Tend asks for each round.
func (d *driver) SetInventory(on bool) error {
	switch {
	case on && d.Mode != "poll":
		return d.GiveBack(readers.Scanning)
	case !on && d.pushes && !d.Settings.Visit:
		return d.withoutPushing(func(mode []byte) error { return d.Borrow(readers.Scanning, mode) })
	}
	return nil
}

// A mode is the command that sets it, and that command's data. The first byte of the data is 0 for no pushing.
func (d *driver) getMode() ([]byte, error) {
	if d.layout == layout288 { // early ones have only the commands of the 18
		if answer, err := d.ask(answerTimeout, getMode288); err == nil && len(answer) > 0 {
			d.examineMode(answer[0] != 0, len(answer) < 4 || answer[1] == 0 && answer[3] == 0, answer)
			return []byte{setMode288, answer[0]}, nil
		} else if !refusedWith(err, wrongCommand) {
			return nil, cmp.Or(err, errNoMode)
		}
	}
	answer, err := d.ask(answerTimeout, getMode18)
	if err != nil || len(answer) < 10 {
		return nil, cmp.Or(err, errNoMode)
	}
	// After Wiegand's four bytes: the mode, the air protocol and the output, what is read, two bytes about memory, and a delay.
	const gen2OnSerial, inventories = 0b10, 4
	mode := answer[4:10]
	d.examineMode(mode[0] != 0, mode[1]&0b10011 == gen2OnSerial && mode[2]&^1 == inventories && mode[5] == 0, mode)
	return append([]byte{setMode18}, mode...), nil
}

var errNoMode = errors.New("the reader does not tell whether it is in push mode")

func (d *driver) examineMode(pushes, plainly bool, settings []byte) {
	d.pushes = pushes
	switch {
	case !pushes || d.Mode == "poll":
	case plainly:
		d.Confirm(pushesIDs, "its settings are %X", settings)
	default:
		d.Contradict(pushesIDs, `mode = "poll"`, "its settings, %X, choose another output, other data or a delay", settings)
		if !d.warned {
			d.warned = true
			d.Settings.Log.Warn(`the reader's push mode may not send each tag's id on this link: set mode = "poll"`)
		}
	}
}

func (d *driver) setMode(mode []byte) error {
	err := d.order(mode[0], mode[1:])
	if err == nil {
		d.pushes, d.pushAt = mode[1] != 0, time.Now()
	}
	return err
}

// learnMode returns an error only if the reader is gone.
func (d *driver) learnMode() error {
	_, err := d.getMode()
	d.pushAt = time.Now()
	return d.Optional(err)
}

// withoutPushing calls borrow with the reader's mode, in which pushing is turned off.
func (d *driver) withoutPushing(borrow func(mode []byte) error) error {
	mode, err := d.getMode()
	if err != nil {
		return err
	}
	return borrow(slices.Replace(mode, 1, 2, 0))
}

// answering calls f while the reader takes commands, which it does not in push mode.
func (d *driver) answering(f func() error) error {
	switch {
	case !d.pushes:
		return f()
	case d.Settings.Visit:
		return readers.Busy.Errorf("the reader is in push mode, which is a saved setting, and is left on")
	}
	return d.withoutPushing(func(mode []byte) error { return d.With(readers.Scanning, mode, f) })
}

func (d *driver) ScansByItself() bool { return d.pushes }
