package baracoda

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
)

// drainPatience is how long a command waits for the next of the stored captures.
const drainPatience = 20 * time.Second

// progress moves a deadline on with each capture, up to a number of them, so that new ones cannot keep it moving for ever.
type progress struct {
	taken, until int
	deadline     time.Time
}

func (p *progress) left(taken int) time.Duration {
	if taken > p.taken && p.taken < p.until {
		p.taken, p.deadline = taken, time.Now().Add(drainPatience)
	}
	return time.Until(p.deadline)
}

// afterDraining runs a command that erases the stored captures as a side effect, once there are none.
func (d *driver) afterDraining(command func() error) error {
	ran := false
	err := d.whileLocked(func() error {
		if err := d.drain(); err != nil {
			return err
		}
		ran = true
		return command()
	})
	if err != nil && !ran {
		return fmt.Errorf("not run, since it would erase the stored captures: %w", err)
	}
	return err
}

// drain does the part of Tend that publishes stored captures, until the scanner counts none.
func (d *driver) drain() error {
	p := progress{taken: d.taken, deadline: time.Now().Add(drainPatience)}
	for {
		stored, err := d.countStored()
		p.until = cmp.Or(p.until, d.taken+int(stored.Count))
		switch {
		case err != nil:
			return fmt.Errorf("they could not be counted: %w", err)
		case stored.Count == 0:
			return nil
		case d.format == "raw":
			return errRawUpload
		case p.left(d.taken) <= 0:
			return readers.Busy.Errorf("%d are still to be published; try again later, or use erase_stored", stored.Count)
		}
		if err := d.learnLayout(p.left(d.taken)); err != nil {
			return err
		}
		if !d.flowing() {
			if err := d.Optional(d.requestOffer()); err != nil {
				return err
			}
		}
		if err := d.followCaptures(&p); err != nil {
			return err
		}
	}
}

// followCaptures stores and acknowledges captures for as long as they come.
func (d *driver) followCaptures(p *progress) error {
	for busy := true; busy && p.left(d.taken) > 0; busy = d.flowing() || d.upload.open {
		err := d.Await(turn, func() bool { return !d.settled() })
		if errors.Is(err, readers.ErrTimeout) {
			err = nil
		}
		if err := cmp.Or(err, d.learnLayout(turn), d.settle(), d.tendUpload()); err != nil {
			return err
		}
	}
	return nil
}

// setOperatingMode sends nothing if the mode is as asked, since even that would erase.
func (d *driver) setOperatingMode(m newOperatingMode) error {
	now, err := call[operatingMode](d, opGetOperatingMode)
	if err == nil && now == m.operatingMode && m.AckBeep == nil {
		return nil
	}
	if err := d.Optional(err); err != nil {
		return err
	}
	return d.afterDraining(func() error { return d.order(opSetOperatingMode, m) })
}

// factoryReset waits for the stored captures, since the operating mode is among the defaults.
func (d *driver) factoryReset() error {
	return d.afterDraining(func() error { return d.order(opReset, restoreDefaults) })
}

// erase sends a command whose very purpose is to erase the stored captures.
func (d *driver) erase(c code) error {
	d.forgetStored()
	return d.order(c)
}

func (d *driver) forgetStored() {
	d.memory.published, d.upload.dropped, d.backlog = publishedBatch{}, true, 0
}

// erasesInPassing reports whether a request erases the stored captures, although it is for something else.
func erasesInPassing(c code, payload []byte) bool {
	switch c {
	case opSetOperatingMode, opSendAndErase:
		return true
	case opReset:
		return len(payload) == 0 || payload[0] == restoreDefaults
	case batch:
		return len(payload) > 0 && c<<8|code(payload[0]) == opEndUpload && payload[len(payload)-1] != 0
	}
	return false
}
