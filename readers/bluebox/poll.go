package bluebox

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

const (
	temperatureInterval = 30 * time.Second
	retryInterval       = 30 * time.Second      // at least, after an optional chore has failed twice
	slack               = 10 * time.Millisecond // chores that are due this close together share a wake-up
	mostHeads           = 4096                  // then all are forgotten, and learnt again
)

// chore is periodic work.
type chore struct {
	name     string
	optional bool                          // the reader is of use without it
	run      func() (time.Duration, error) // returns how long until the next time
	due      time.Time
	failures int // in a row
}

func (d *driver) listChores() []chore {
	status := chore{name: "status", run: d.pollStatus}
	if d.Settings.Visit { // which leaves the queue and the records alone
		return []chore{status, {name: "tags", run: d.pollField, optional: true}}
	}
	chores := []chore{
		{name: "radio settings", run: d.pollRadio, optional: true},
		status,
		{name: "tags", run: d.pollField},
		{name: "buffer", run: d.pollPresence, optional: true},
		{name: "queue", run: d.pollQueue, optional: d.Mode != "auto" && d.Mode != "queue"},
		{name: "temperature", run: d.pollTemperature, optional: true},
	}
	if d.Settings.SyncClock {
		chores = append(chores, chore{name: "clock", run: d.syncClock, optional: true})
	}
	if d.Records {
		chores = append(chores, chore{name: "records", optional: true, run: func() (time.Duration, error) {
			return d.pollStore(&d.records, d.slowInterval())
		}})
	}
	return chores
}

func (d *driver) Tend() (time.Duration, error) {
	if d.upgraded {
		return 0, readers.Offline.Errorf("the reader is installing its new firmware")
	}
	began := time.Now()
	for i := range d.chores {
		if c := &d.chores[i]; c.due.Sub(began) < slack && !d.restarted {
			wait, err := d.do(c)
			if err != nil {
				return 0, err
			}
			c.due = began.Add(wait)
		}
	}
	return time.Until(slices.MinFunc(d.chores, func(a, b chore) int { return a.due.Compare(b.due) }).due), nil
}

// do runs a chore. An optional one that fails is tried again at once, and after that only now and then.
func (d *driver) do(c *chore) (time.Duration, error) {
	wait, failure := c.run()
	switch {
	case !c.optional:
		return wait, failure
	case failure == nil:
		if c.failures > 1 {
			d.Settings.Log.Info("the reader takes an optional request again", "request", c.name)
		}
		c.failures = 0
		return wait, nil
	}
	if err := d.Optional(failure); err != nil {
		return 0, err
	}
	c.failures++
	switch c.failures {
	case 1:
		return d.PollInterval, nil
	case 2:
		d.Settings.Log.Info("the reader does not take an optional request", "request", c.name, "error", failure)
	}
	return max(wait, retryInterval), nil
}

func (d *driver) slowInterval() time.Duration { return min(4*d.PollInterval, time.Second) }

func (d *driver) pollTemperature() (time.Duration, error) {
	t, err := call[temperature](d, readTemperature)
	if err == nil {
		d.Temperature(float64(t.Celsius))
	}
	return temperatureInterval, err
}

func (d *driver) syncClock() (time.Duration, error) {
	if !portable.CanSetClock() {
		return retryInterval, nil
	}
	return portable.ClockInterval, d.setClock(time.Now())
}

func (d *driver) pollQueue() (time.Duration, error) {
	switch {
	case !d.continuous():
		return d.slowInterval(), nil
	case d.mode() == "queue":
		return d.pollStore(&d.queue, d.PollInterval)
	}
	return d.pollStore(&d.queue, d.slowInterval())
}

// pollField asks what is in the field, in the modes in which that is where reads come from.
func (d *driver) pollField() (time.Duration, error) {
	interval := min(d.PollInterval, cmp.Or(d.Settings.Refresh, d.PollInterval))
	switch mode := d.mode(); {
	case mode != "inventory" && mode != "buffer":
		return d.slowInterval(), nil
	case !d.Settings.Inventory:
		return interval, nil
	case mode == "inventory":
		return interval, d.list(inventory, d.Emit)
	}
	return interval, d.list(readBuffer, d.Emit)
}

// pollPresence asks for the buffer in the modes in which a tag is read only once per appearance.
func (d *driver) pollPresence() (time.Duration, error) {
	refresh := d.Settings.Refresh
	interval := cmp.Or(refresh, d.slowInterval())
	switch mode := d.mode(); {
	case mode == "inventory" || mode == "buffer" || !d.Settings.Inventory:
		return min(interval, d.slowInterval()), nil
	case !d.surveyed: // a tag that was there before we were is no news to the reader
		err := d.list(readBuffer, d.Emit)
		d.surveyed = err == nil
		return interval, err
	case refresh > 0:
		return interval, d.list(readBuffer, func(e event.Event) { d.Seen(e.Tag, e.Antenna) })
	}
	return interval, nil
}

// list asks for the buffer or an inventory round. Each read borrows its bytes.
func (d *driver) list(c code, each func(event.Event)) error {
	l, withRSSI := d.bufferLayout, []byte(nil)
	if c == inventory {
		l = d.inventoryLayout
		if slices.Contains(d.Fields, fieldNames[rssiField]) {
			withRSSI = []byte{1}
		}
	}
	last, err := d.exchange(c, withRSSI, airTimeout, func(report []byte) {
		if read, ok := d.parse(l, report); ok {
			each(read)
		}
	})
	if err == nil && !endsList(last) {
		_, err = afterStatus(c, last)
	}
	return err
}

// gather is list with reads that own their bytes.
func (d *driver) gather(c code) (reads []event.Event, err error) {
	err = d.list(c, func(e event.Event) {
		e.Tag.ID, e.Tag.PC = bytes.Clone(e.Tag.ID), bytes.Clone(e.Tag.PC)
		if e.Extra != nil {
			e.Extra.Undecoded = bytes.Clone(e.Extra.Undecoded)
		}
		reads = append(reads, e)
	})
	return reads, err
}

// parse returns false for a report that is no read, and counts it. It also notes what commands need to name the tag.
func (d *driver) parse(l layout, report []byte) (event.Event, bool) {
	read, ok := l.parse(report, d.Settings.Zone)
	switch {
	case !ok:
		d.FrameError(readers.Checksum)
	case len(read.Tag.ID) == 0:
		d.FrameError(readers.Malformed)
		return read, false
	case d.heads[string(read.Tag.ID)] != string(headOf(read.Tag)):
		if len(d.heads) == mostHeads {
			clear(d.heads)
		}
		d.heads[string(read.Tag.ID)] = string(headOf(read.Tag))
	}
	return read, ok
}
