package idblue

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// Entries are taken in turns with scanning and commands.
const (
	entryTurn         = 250 * time.Millisecond
	entriesPerTurn    = 64
	mostEraseFailures = 3 // after which the entries are left until more come

	storeRetryDelay = 30 * time.Second // after the device has failed to hand over or to erase
	collectLimit    = 20 * time.Second // for a command that waits for the entries to be published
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
	count    int          // as last heard
	taken    int          // emitted so far
	receipt  <-chan error // for all that were taken
	failures int          // to hand over or to erase; the first is logged
	failedAt time.Time
}

func (d *driver) noteCount(count int) {
	if count < d.store.taken { // they were erased behind our back
		d.store = store{}
	}
	d.store.count = count
	if d.collecting() {
		d.Wake()
	}
}

func (d *driver) collecting() bool {
	s := &d.store
	return d.CollectStored && (s.taken < s.count || s.receipt != nil) && time.Since(s.failedAt) >= storeRetryDelay
}

// takeEntries emits one turn's entries, and asks for a receipt after the last.
func (d *driver) takeEntries() error {
	s, began := &d.store, time.Now()
	for n := 0; n < entriesPerTurn && time.Since(began) < entryTurn && d.collecting() && s.receipt == nil; n++ {
		index := s.taken
		answer, err := d.ask(getEntry, wire.Marshal(uint16(index)), answerTimeout)
		if err != nil {
			return d.storeFailed(err)
		}
		var e event.Event
		if !parseScan(&e, getEntry, answer, d.Settings.Zone) { // it will be erased with the rest
			record := &event.Record{Index: index, Data: answer}
			e = event.Event{Type: event.ReaderRecord, Stored: true, Details: event.Details{Record: record}}
		}
		d.Emit(e)
		s.taken = index + 1
		if s.taken == s.count {
			s.receipt = d.Sync()
		}
	}
	return nil
}

func (d *driver) settleEntries() error { return d.settle(entryTurn/5, eraseTimeout) }

// settle erases the entries once they are safe with us, unless more have come since.
func (d *driver) settle(patience, timeout time.Duration) error {
	s := &d.store
	if s.receipt == nil || !d.collecting() {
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
	askedAt := time.Now()
	now, err := call[entryCount](d, getEntryCount)
	if err == nil && time.Since(askedAt) > answerTimeout { // the channel may have closed meanwhile, and a scan been stored
		err = readers.ErrTimeout
	}
	if err == nil && s.taken > 0 && int(now.Count) == s.taken {
		err = d.erase(timeout)
	}
	if err == nil {
		return nil
	}
	if s.taken > 0 && s.failures < mostEraseFailures {
		s.receipt = d.Sync()
	}
	return d.storeFailed(err)
}

// erase forgets what was taken unless the entries are known to be still there: a scan published twice
// is better than one lost.
func (d *driver) erase(timeout time.Duration) error {
	d.LookAway()
	_, failure := d.ask(clearEntries, nil, timeout)
	if refused(failure) {
		return failure
	}
	if failure != nil && d.Optional(failure) == nil {
		if now, err := call[entryCount](d, getEntryCount); err == nil && int(now.Count) == d.store.taken {
			return failure
		}
	}
	d.store = store{}
	return failure
}

// storeFailed leaves the entries alone for a while. It returns an error only if the device is gone.
func (d *driver) storeFailed(failure error) error {
	if err := d.Optional(failure); err != nil {
		return err
	}
	if d.store.failures == 0 {
		d.Settings.Log.Warn("the stored scans stay on the reader", "error", failure)
	}
	d.store.failures++
	d.store.failedAt = time.Now()
	return nil
}

// collectAll comes before a command that erases the entries as a side effect. It fails unless all are on disk.
func (d *driver) collectAll() error {
	const notRun = "not run, since it would erase the stored scans"
	count := func() error {
		if err := d.Ping(); err != nil { // so that no older count is still on its way
			return err
		}
		_, err := call[entryCount](d, getEntryCount)
		return err
	}
	err := count()
	for began := time.Now(); err == nil && d.collecting() && time.Since(began) < collectLimit; {
		err = cmp.Or(d.takeEntries(), d.settleEntries())
	}
	if err == nil {
		err = count()
	}
	switch s := d.store; {
	case err != nil:
		return fmt.Errorf("%s: %w", notRun, err)
	case s.count > s.taken, s.receipt != nil:
		return readers.Busy.Errorf("%s: %d are not safe on disk; try again later, or use clear_entries", notRun, s.count)
	}
	return nil
}
