package llrp

import (
	"errors"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
)

const (
	checkInterval = 4 * time.Second
	restartDelay  = 500 * time.Millisecond
	maxSetbacks   = 2 // checks in a row that may find something wrong

	firstSpecID uint32 = 9630   // any number that people are unlikely to choose
	everySpec   uint32 = 0      // in a request to delete
	tidOpSpec          = 0x7D1D // marks the result that is a TID
)

// scanner is the state of the driver's own specs. Each ROSpec gets a new id, so that a late
// report or event is never taken for the next one's.
type scanner struct {
	lastSpecID    uint32
	hasROSpec     bool   // the reader has, or may have, one
	hasAccessSpec bool   // the same
	inventoryID   uint32 // of continuous inventory; 0 while it is off
	ended         bool   // the reader says that it has ended
	run           *run   // of the command under way
	checkAt       time.Time
	setbacks      int
}

type specKind struct {
	name         string
	list, delete messageType
}

var (
	roSpecs     = specKind{"ROSpec", getROSpecs, deleteROSpec}
	accessSpecs = specKind{"AccessSpec", getAccessSpecs, deleteAccessSpec}
)

func (d *driver) list(kind specKind, timeout time.Duration) (specs []listedSpec, err error) {
	if kind == roSpecs {
		return fetch(d, timeout, parseSpecs, kind.list)
	}
	err = d.Concealed(func() (err error) { // AccessSpecs hold tags' passwords
		if specs, err = fetch(d, timeout, parseSpecs, kind.list); errors.Is(err, readers.ErrTimeout) {
			_ = d.Ping() // lets a late answer pass while it is concealed
		}
		return err
	})
	return specs, err
}

// clear deletes every spec that the reader may have, which stops it.
func (d *driver) clear() error {
	d.inventoryID = 0
	return errors.Join(d.deleteAll(accessSpecs, &d.hasAccessSpec), d.deleteAll(roSpecs, &d.hasROSpec))
}

func (d *driver) deleteAll(kind specKind, mayHave *bool) error {
	if !*mayHave {
		return nil
	}
	err := d.order(kind.delete, everySpec)
	if refused(err) { // perhaps because there was nothing to delete
		if specs, listErr := d.list(kind, answerTimeout); listErr == nil && specs == nil {
			err = nil
		}
	}
	*mayHave = err != nil
	return err
}

// newROSpec returns a spec with the configured antennas and powers.
func (d *driver) newROSpec() roSpec {
	d.lastSpecID = max(d.lastSpecID+1, firstSpecID)
	for slices.Contains(d.leftovers, d.lastSpecID) {
		d.lastSpecID++
	}
	return roSpec{id: d.lastSpecID, radio: d.radio, all: len(d.UseAntennas) == 0, impinj: d.extended}
}

// load makes these the reader's only specs, and enables them. Access may be nil.
func (d *driver) load(spec roSpec, access *accessSpec) error {
	if err := d.clear(); err != nil {
		return err
	}
	d.hasROSpec = true
	err := d.order(addROSpec, spec.encode())
	if refused(err) && spec.impinj {
		refusal := err
		spec.impinj = false
		if err = d.order(addROSpec, spec.encode()); err == nil {
			d.noteExtensions(refusal)
		}
	}
	if err != nil {
		return err
	}
	if access != nil {
		d.hasAccessSpec = true
		if err := d.order(addAccessSpec, access.encode()); err != nil {
			return err
		}
		if err := d.order(enableAccessSpec, spec.id); err != nil {
			return err
		}
	}
	return d.order(enableROSpec, spec.id)
}

func (d *driver) SetInventory(on bool) error {
	if !on || d.occupied != "" {
		return d.clear()
	}
	spec := d.newROSpec()
	spec.session = d.Session
	if presence := d.Settings.Refresh > 0; presence {
		spec.dualTarget = true
		if spec.session == nil {
			spec.session = new(repeatingSession)
		}
	}
	if err := d.load(spec, d.tidSpec(spec.id)); err != nil {
		return err
	}
	d.inventoryID, d.ended, d.checkAt = spec.id, false, time.Now().Add(checkInterval)
	return nil
}

// tidSpec reads the TID of each tag that an ROSpec finds. It is nil unless the config asks for that.
func (d *driver) tidSpec(roSpec uint32) *accessSpec {
	const noPassword, firstWord = uint32(0), uint16(0)
	if !d.ReadTID {
		return nil
	}
	return &accessSpec{roSpec: roSpec, operation: param(pRead, uint16(tidOpSpec), noPassword, tidBank, firstWord, d.TIDWords)}
}

func (d *driver) onROSpecEnd(id uint32) {
	switch {
	case d.run != nil && id == d.run.id:
		d.run.ended = true
	case d.inventoryID != 0 && id == d.inventoryID:
		d.ended, d.checkAt = true, time.Now().Add(restartDelay)
		d.Wake()
	}
}

// checkInventory makes the reader do what the agent shows: it starts one that has stopped by itself,
// and deletes the specs that a failed command or stop has left.
func (d *driver) checkInventory() error {
	d.checkAt = time.Now().Add(checkInterval)
	if !d.Settings.Inventory || d.occupied != "" {
		return d.Optional(d.clear())
	}
	if d.holding && !d.released {
		return d.insistOnRelease()
	}
	if !d.ended && d.inventoryID != 0 {
		specs, err := d.list(roSpecs, pollTimeout)
		if err != nil || slices.Contains(specs, listedSpec{id: d.inventoryID, running: true}) {
			d.setbacks = 0
			return d.Optional(err)
		}
	}
	if d.setbacks++; d.setbacks > maxSetbacks {
		return readers.Offline.Errorf("the reader keeps ending its inventory: check its antennas, its region and its own log")
	}
	d.Settings.Log.Warn("the reader has stopped scanning, and is started again")
	if err := d.SetInventory(true); err != nil {
		return readers.Offline.Errorf("start the inventory again: %v", err)
	}
	return nil
}

// insistOnRelease is for a reader that has not even told of the inventory's start, and so still holds everything back.
func (d *driver) insistOnRelease() error {
	if d.setbacks++; d.setbacks < maxSetbacks {
		return d.release()
	}
	if err := d.setConfig(param(pEventsAndReports, flag(false))); err != nil {
		return readers.Offline.Errorf("the reader holds its reports back: %v", err)
	}
	d.hangUp()
	return readers.Offline.Errorf("the reader did not release its held reports, so holding was turned off for the next connection")
}
