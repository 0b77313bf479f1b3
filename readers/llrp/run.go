package llrp

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

const (
	roundTime  = 500 * time.Millisecond // of the inventory command, with few antennas
	searchTime = time.Second            // for which a tag command looks for its tag, with few antennas
	endMargin  = time.Second            // for a reader that does not say when its ROSpec has ended

	// reportLag is how long reports may come after an answer or an event that has overtaken them (Octane 4.3.13).
	// The guide gives no figure.
	reportLag = 500 * time.Millisecond

	// repeatingSession is the Gen2 session in which a tag answers again however lately it was read.
	repeatingSession uint8 = 0
)

// run is a command's own ROSpec. It starts once, on request, and the reader ends it after its duration.
// An AccessSpec that is bound to it therefore cannot act later, even if the link is lost before it is deleted.
type run struct {
	id     uint32
	ended  bool
	acted  bool          // the operation has been done, whether or not its result has come
	reads  []event.Event // one for each tag and antenna
	index  map[sighting]int
	result *opResult
}

type sighting struct {
	id, tid string
	antenna int
}

// opSpec returns the id of a run's operation. It is never tidOpSpec or userOpSpec.
func opSpec(roSpec uint32) uint16 { return uint16(roSpec) | 0x8000 }

// owns reports whether a read is the run's. One that names no ROSpec can only be.
func (x *run) owns(r *read) bool {
	return x != nil && (r.roSpec == x.id || r.roSpec == 0 || r.result.opSpec == int(opSpec(x.id)))
}

func (x *run) take(e event.Event, result opResult) {
	if result.opSpec == int(opSpec(x.id)) && x.result == nil {
		x.result = new(result)
		x.result.data = bytes.Clone(result.data)
	}
	key := sighting{string(e.Tag.ID), string(e.Tag.TID), e.Antenna}
	if i, seen := x.index[key]; seen {
		x.reads[i].Count += max(e.Count, 1)
		return
	}
	e.Tag.ID, e.Tag.PC, e.Tag.TID = slices.Clone(e.Tag.ID), slices.Clone(e.Tag.PC), slices.Clone(e.Tag.TID)
	if e.Memory != nil {
		e.Memory = new(*e.Memory)
		e.Memory.Data = slices.Clone(e.Memory.Data)
	}
	e.Count = max(e.Count, 1)
	x.index[key] = len(x.reads)
	x.reads = append(x.reads, e)
}

func (x *run) hasResult() bool { return x.result != nil }

// runOnce runs the specs until the operation has a result or the ROSpec ends, and then deletes them.
func (d *driver) runOnce(spec roSpec, access *accessSpec) (*run, error) {
	x := &run{id: spec.id, index: map[sighting]int{}}
	if d.occupied != "" {
		return x, readers.Busy.Errorf("%s", d.occupied)
	}
	d.run = x
	defer func() { d.run = nil }()
	spec.session = new(repeatingSession)
	err := d.load(&spec, access)
	if err == nil {
		err = d.order(startROSpec, spec.id)
	}
	if err == nil {
		err = d.awaitRun(x, &spec)
	}
	if errors.Is(err, readers.ErrTimeout) {
		// Waiting again would be in vain. If the reader is only slow, these still stop it as early as can be.
		_, _ = d.tell(deleteAccessSpec, everySpec), d.tell(deleteROSpec, everySpec)
		return x, err
	}
	if cleanup := d.clear(); err == nil && !x.ended {
		err = cleanup
	}
	return x, err
}

// awaitRun does not fail for silence: the answers to the cleaning up tell an absent tag from an absent reader.
func (d *driver) awaitRun(x *run, spec *roSpec) error {
	err := d.await(spec.duration()+endMargin, func() bool { return x.ended || x.hasResult() })
	if err == nil {
		err = d.await(reportLag, x.hasResult)
	}
	if errors.Is(err, readers.ErrTimeout) && spec.forOneTag {
		// The AccessSpec deletes itself once it has acted. Its tag must then not be reported as absent.
		if specs, listErr := d.list(accessSpecs, pollTimeout); listErr == nil && specs == nil {
			x.acted = true
			err = d.await(answerTimeout, x.hasResult)
		}
	}
	if errors.Is(err, readers.ErrTimeout) {
		return nil
	}
	return err
}

func (d *driver) Round() ([]event.Event, error) {
	spec := d.inventorySpec()
	spec.least, spec.searchMode = roundTime, ""
	x, err := d.runOnce(spec, d.readsWithEachTag(spec.id))
	return x.reads, err
}

// operate does one operation to one tag. Fields are those of the OpSpec, after its id.
func (d *driver) operate(t portable.Target, kind paramType, fields ...any) (opResult, error) {
	if len(t.Tag)%2 != 0 {
		return opResult{}, readers.BadRequest.Errorf("tag: a UHF tag's id is whole 16-bit words, and this one has %d bytes", len(t.Tag))
	}
	spec := d.newROSpec()
	spec.least, spec.forOneTag, spec.filters = searchTime, true, tagFilter(t)
	operation := param(kind, append([]any{opSpec(spec.id)}, fields...)...)
	x, err := d.runOnce(spec, &accessSpec{roSpec: spec.id, epc: t.Tag, tid: t.TID, operations: operation})
	switch {
	case x.hasResult(): // whatever became of the cleaning up, which Tend repeats
		return *x.result, x.result.err()
	case err != nil:
		return opResult{}, err
	case x.acted || slices.ContainsFunc(x.reads, func(e event.Event) bool { return bytes.Equal(e.Tag.ID, t.Tag) }):
		return opResult{}, errors.New("the reader saw the tag, but reported no result of the operation")
	}
	return opResult{}, readers.TagNotFound.Errorf("the tag is not in the field")
}
