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
	retryInterval       = 30 * time.Second      // at least, after an optional chore has failed
	slack               = 10 * time.Millisecond // chores that are due this close together share a wake-up
	mostPCs             = 4096                  // then all are forgotten, and learnt again
)

// chore is periodic work.
type chore struct {
	name     string
	optional bool                          // the reader is of use without it
	run      func() (time.Duration, error) // returns how long until the next time
	due      time.Time
	failing  bool
}

func (d *driver) listChores() []chore {
	chores := []chore{
		{name: "status", run: d.pollStatus},
		{name: "tags", run: d.pollField},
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
		if c := &d.chores[i]; c.due.Sub(began) < slack {
			wait, err := d.do(c)
			if err != nil {
				return 0, err
			}
			c.due = began.Add(wait)
		}
	}
	return time.Until(slices.MinFunc(d.chores, func(a, b chore) int { return a.due.Compare(b.due) }).due), nil
}

func (d *driver) do(c *chore) (time.Duration, error) {
	wait, failure := c.run()
	switch {
	case !c.optional:
		return wait, failure
	case failure == nil:
		if c.failing {
			d.Settings.Log.Info("the reader takes an optional request again", "request", c.name)
		}
		c.failing = false
		return wait, nil
	}
	err := d.Optional(failure)
	if err == nil && !c.failing {
		d.Settings.Log.Info("the reader does not take an optional request", "request", c.name, "error", failure)
		c.failing = true
	}
	return max(wait, retryInterval), err
}

func (d *driver) slowInterval() time.Duration { return min(4*d.PollInterval, time.Second) }

// pollStatus also puts the RF back as it should be, since a reader does not say that it has restarted.
func (d *driver) pollStatus() (time.Duration, error) {
	s, err := d.getStatus()
	if want := d.Settings.Inventory; err == nil && (want || d.Settings.Stopped) && s.RF != want {
		err = d.SetInventory(want)
	}
	return d.slowInterval(), err
}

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

// pollField asks what is in the field: for reads, or only for presence where reads come once per appearance.
func (d *driver) pollField() (time.Duration, error) {
	refresh := d.Settings.Refresh
	interval := min(d.PollInterval, cmp.Or(refresh, d.PollInterval))
	switch mode := d.mode(); {
	case !d.Settings.Inventory:
		return interval, nil
	case mode == "inventory":
		return interval, d.list(inventory, d.Emit)
	case mode == "buffer":
		return interval, d.list(readBuffer, d.Emit)
	case !d.surveyed: // a tag that was there before we were is no news to the reader
		err := d.list(readBuffer, d.Emit)
		d.surveyed = err == nil
		return cmp.Or(refresh, interval), err
	case refresh > 0:
		return refresh, d.list(readBuffer, func(e event.Event) { d.Seen(e.Tag, e.Antenna) })
	}
	return d.slowInterval(), nil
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

// parse also notes the tag's PC word, which commands need to name it.
func (d *driver) parse(l layout, report []byte) (event.Event, bool) {
	read, ok := l.parse(report, d.Settings.Zone)
	if !ok {
		d.FrameError(readers.Checksum)
	} else if pc := [2]byte(read.Tag.PC); d.pcs[string(read.Tag.ID)] != pc {
		if len(d.pcs) == mostPCs {
			clear(d.pcs)
		}
		d.pcs[string(read.Tag.ID)] = pc
	}
	return read, ok
}
