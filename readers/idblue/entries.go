package idblue

import (
	"errors"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// Entries are taken in turns with scanning and commands.
const (
	entryTurn      = 250 * time.Millisecond
	entriesPerTurn = 64
)

// entryCommands are about the scans that the reader stored while it had no host.
var entryCommands = []readers.Command{
	get[entryCount](getEntryCount, "get_entry_count", "Count the stored scans."),
	readers.Declare("get_entry", readers.Read, "61", "Read one stored scan.", (*driver).entry),
	portable.Action("clear_entries", readers.Destructive, "62", "Erase the stored scans, published or not.",
		func(d *driver) error { return d.erase(eraseTimeout) }),
}

type (
	entryCount struct {
		Count uint16 `json:"count"`
	}
	entryIndex struct {
		Index uint16 `json:"index" doc:"From 0."`
	}
	entry struct {
		Tag  event.Hex  `json:"tag"`
		Time event.Time `json:"time,omitzero" doc:"Left out when the clock was not set."`
		Data event.Hex  `json:"data" doc:"The first byte of the tag's memory."`
	}
)

func (d *driver) entry(a entryIndex) (entry, error) {
	answer, err := d.ask(getEntry, wire.Marshal(a), answerTimeout)
	if err != nil {
		return entry{}, err
	}
	var e event.Event
	if !parseScan(&e, getEntry, answer, d.Settings.Zone) {
		return entry{}, readers.DeviceError.Errorf("the entry makes no sense: %X", answer)
	}
	return entry{e.Tag.ID, e.DeviceTime, e.Memory.Data}, nil
}

// store follows the device's entries, which can only be erased all at once.
type store struct {
	count   int          // as last heard
	taken   int          // emitted so far
	receipt <-chan error // for all that were taken
	failing bool         // the device refuses to hand over or to erase, and that has been logged
}

func (d *driver) noteCount(count int) {
	if count < d.store.taken { // they were erased behind our back
		d.store = store{}
	}
	if d.store.count = count; d.collecting() {
		d.Wake()
	}
}

func (d *driver) collecting() bool {
	return d.CollectStored && (d.store.taken < d.store.count || d.store.receipt != nil)
}

// takeEntries emits one turn's entries, and asks for a receipt after the last.
func (d *driver) takeEntries() error {
	s, began := &d.store, time.Now()
	for n := 0; n < entriesPerTurn && time.Since(began) < entryTurn && d.collecting() && s.receipt == nil; n++ {
		index := s.taken
		answer, err := d.ask(getEntry, wire.Marshal(uint16(index)), answerTimeout)
		if refused(err) {
			s.count = s.taken // until the next check
			return d.storeFailed(err)
		} else if err != nil {
			return err
		}
		var e event.Event
		if !parseScan(&e, getEntry, answer, d.Settings.Zone) { // it will be erased with the rest
			e = event.Event{Type: event.ReaderRecord, Stored: true, Details: event.Details{Record: &event.Record{Index: index, Data: answer}}}
		}
		d.Emit(e)
		if s.taken = index + 1; s.taken == s.count {
			s.receipt = d.Sync()
		}
	}
	return nil
}

func (d *driver) settleEntries() error { return d.settle(entryTurn/5, eraseTimeout) }

// settle erases the entries once they are safe with us, unless more have come since.
func (d *driver) settle(patience, timeout time.Duration) error {
	s := &d.store
	if s.receipt == nil {
		return nil
	}
	kept, err := d.Kept(s.receipt, patience)
	if errors.Is(err, readers.ErrDropped) {
		*s = store{} // the next check finds them again
		return nil
	}
	if !kept {
		return err
	}
	s.receipt = nil
	if err := d.Ping(); err != nil { // so that no older count is still on its way
		s.receipt = d.Sync()
		return err
	}
	now, err := call[entryCount](d, getEntryCount)
	if err == nil && s.taken > 0 && int(now.Count) == s.taken {
		err = d.erase(timeout)
	}
	switch {
	case refused(err):
		return d.storeFailed(err)
	case err != nil && s.taken > 0:
		s.receipt = d.Sync()
	}
	return err
}

// erase forgets what was taken also when no answer comes: a scan published twice is better than one lost.
func (d *driver) erase(timeout time.Duration) error {
	d.LookAway()
	_, err := d.ask(clearEntries, nil, timeout)
	if !refused(err) {
		d.store = store{}
	}
	return err
}

func (d *driver) storeFailed(err error) error {
	if !d.store.failing {
		d.Settings.Log.Warn("the stored scans stay on the reader", "error", err)
	}
	d.store.failing = true
	return nil
}
