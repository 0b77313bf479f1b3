package llrp

import (
	"cmp"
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
	userOpSpec         = 0x7D1E // and user memory
)

// scanner is the state of the driver's own specs. Each ROSpec gets a new id, so that a late
// report or event is never taken for the next one's.
type scanner struct {
	hasROSpec     bool      // the reader has, or may have, one
	hasAccessSpec bool      // the same
	inventoryID   uint32    // of continuous inventory; 0 while it is off
	ended         bool      // the reader says that it has ended
	run           *run      // of the command under way
	stoppedAt     time.Time // when continuous inventory last ended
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
	scanned := d.inventoryID != 0
	d.inventoryID = 0
	err := cmp.Or(d.deleteAll(accessSpecs, &d.hasAccessSpec), d.deleteAll(roSpecs, &d.hasROSpec))
	if scanned {
		d.stoppedAt = time.Now()
	}
	return err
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

// newROSpec returns a spec with the radio's settings.
func (d *driver) newROSpec() roSpec {
	id := max(d.memory.lastSpecID+1, firstSpecID)
	for slices.Contains(d.leftovers, id) {
		id++
	}
	d.memory.lastSpecID = id
	return roSpec{id: id, radio: d.radio, maker: d.caps.maker(), extensions: d.extensions}
}

// inventorySpec returns a spec with all the config keys.
func (d *driver) inventorySpec() roSpec {
	spec := d.newROSpec()
	spec.filters = filters(epcBank, epcAddress, d.Prefixes...)
	spec.fastID, spec.phase, spec.doppler = d.FastID, d.Phase, d.Doppler
	spec.session, spec.searchMode = d.singulation()
	return spec
}

// singulation returns the session and Impinj's search mode, or nothing for what is left as the reader is set.
func (d *driver) singulation() (session *uint8, searchMode string) {
	switch presence := d.Settings.Refresh > 0; {
	case d.SearchMode == tagFocus:
		return new(tagFocusSession), tagFocus
	case presence:
		return cmp.Or(d.Session, new(repeatingSession)), cmp.Or(d.SearchMode, dualTarget)
	case d.Population != nil: // one parameter holds both
		return cmp.Or(d.Session, new(uint8(d.found.antenna(1).Session))), d.SearchMode
	}
	return d.Session, d.SearchMode
}

// add makes spec the reader's only one.
func (d *driver) add(spec *roSpec) error {
	if err := d.clear(); err != nil {
		return err
	}
	d.hasROSpec = true
	err := d.order(addROSpec, spec.encode())
	if refusal := err; refused(refusal) && spec.extensions != 0 && d.checkExtensions(0) == nil {
		spec.extensions = 0
		if err = d.order(addROSpec, spec.encode()); err == nil {
			d.noteExtensions(refusal)
		}
	} else if err == nil && spec.extensions == zebra {
		d.Confirm(makerExtends, "the reader took them")
	}
	return err
}

// load adds the specs and enables them. Access may be nil.
func (d *driver) load(spec *roSpec, access *accessSpec) error {
	if err := d.add(spec); err != nil {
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
	spec := d.inventorySpec()
	if err := d.load(&spec, d.readsWithEachTag(spec.id)); err != nil {
		return err
	}
	d.inventoryID, d.ended, d.checkAt = spec.id, false, time.Now().Add(checkInterval)
	return nil
}

// readsWithEachTag is nil unless the config asks for the TID or for user memory.
// The TID comes first, since an operation that fails is the last.
func (d *driver) readsWithEachTag(roSpec uint32) *accessSpec {
	const noPassword, firstWord = uint32(0), uint16(0)
	var reads []byte
	if d.ReadTID {
		reads = param(pRead, uint16(tidOpSpec), noPassword, tidBank, firstWord, d.TIDWords)
	}
	if d.UserWords > 0 {
		reads = append(reads, param(pRead, uint16(userOpSpec), noPassword, userBank, d.UserFirst, d.UserWords)...)
	}
	if reads == nil {
		return nil
	}
	return &accessSpec{roSpec: roSpec, operations: reads}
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
	if err := d.Borrow(holdSetting, holdSpec(false)); err != nil {
		return readers.Offline.Errorf("the reader holds its reports back: %v", err)
	}
	d.hangUp()
	return readers.Offline.Errorf("the reader did not release its held reports, so holding was turned off for the next connection")
}
