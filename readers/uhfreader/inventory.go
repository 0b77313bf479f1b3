package uhfreader

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

const (
	roundPause    = 20 * time.Millisecond // longer than the gap that ends a request
	listenTime    = time.Second           // of a round that only listens to push mode
	modeInterval  = 3 * time.Second       // without a pushed frame, after which the mode is asked for
	faultLifetime = 10 * time.Second      // a reader with several antennas does not report a fault in each round
)

// scanner is the state of the inventory. A reader is either asked for each round, or pushes its reads by itself.
type scanner struct {
	pushes  bool
	pushAt  time.Time // when that was last known
	warned  bool      // of the settings of push mode
	faultAt time.Time // of the last antenna fault, until it is cleared
	round   *round    // of the inventory command
	trial   portable.Trial
}

// round folds the reads of one tag on one antenna, since a reader may report it several times.
type round struct {
	reads []event.Event
	index map[sighting]int
}

type sighting struct {
	id, tid string
	antenna int
}

func (r *round) take(e event.Event) {
	key := sighting{string(e.Tag.ID), string(e.Tag.TID), e.Antenna}
	if i, seen := r.index[key]; seen {
		r.reads[i].Count++
		return
	}
	e.Tag.ID, e.Tag.TID, e.Signal.Raw = bytes.Clone(e.Tag.ID), bytes.Clone(e.Tag.TID), bytes.Clone(e.Signal.Raw)
	e.Count, r.index[key] = 1, len(r.reads)
	r.reads = append(r.reads, e)
}

func (d *driver) onRead(read event.Event) {
	switch {
	case len(read.Tag.ID) == 0:
		d.FrameError(readers.Malformed)
	case d.round != nil:
		d.round.take(read)
	default:
		d.trial.Saw(d.Conn, read.Tag.ID)
		d.Emit(read)
	}
}

func (d *driver) onPushed(status byte, data []byte) {
	if !d.pushes {
		d.Wake()
	}
	d.pushes, d.pushAt = true, time.Now()
	if status != success { // a heartbeat, or an alarm
		return
	}
	if read, ok := parsePushed(data); ok {
		d.onRead(read)
	} else {
		d.FrameError(readers.Malformed)
	}
}

func (d *driver) onTags(data []byte) {
	if isEmpty(data) {
		return
	}
	l, ok := cmp.Or(d.layout, layout288).choose(data)
	if ok && d.Model == "auto" {
		d.layout = l
	}
	switch {
	case !d.trial.Wanted:
	case !ok:
		d.Contradict(knownLayout, "", "%X fits neither", data)
	case l != d.layout:
		d.Contradict(knownLayout, `model = "`+string(l)+`"`, "%X is the list of a UHFReader%s", data, l)
	default:
		d.Confirm(knownLayout, "it lists them as a UHFReader%s does", l)
	}
	if ok && l == d.layout {
		l.tags(data, d.onRead)
	} else {
		d.FrameError(readers.Malformed)
	}
}

// poll asks for one round. A reader that refuses the request of one layout gets that of the other.
func (d *driver) poll() error {
	err := d.pollAs(d.layout)
	if other := d.layout.other(); refusedWith(err, wrongLength, wrongValue) && (d.Model == "auto" || d.trial.Wanted) {
		if err = d.pollAs(other); err == nil && d.Model == "auto" {
			d.layout = other
		}
	}
	return err
}

func (d *driver) pollAs(l layout) error {
	const q, session = 4, 0 // in session 0 a tag that stays is read in each round
	var data []byte
	if l == layout288 {
		data = []byte{q, session}
	}
	answer, err := d.exchange(d.scanTime+answerTimeout, inventory, data)
	if err == nil && !carriesTags(answer[1]) && answer[1] != noTag {
		return failure(answer[1:])
	}
	return err
}

func (d *driver) Round() ([]event.Event, error) {
	if err := d.keepPower(); err != nil {
		return nil, err
	}
	if d.pushes && d.Settings.Visit {
		return d.gather(func() error { return d.Sleep(listenTime) })
	}
	return d.gather(func() error { return d.answering(d.poll) })
}

// gather returns the reads that arrive while f runs.
func (d *driver) gather(f func() error) ([]event.Event, error) {
	r := &round{index: map[sighting]int{}}
	d.round = r
	defer func() { d.round = nil }()
	err := f()
	return r.reads, err
}

func (d *driver) Tend() (time.Duration, error) {
	switch {
	case d.trial.Due() && !d.pushes:
		return 0, d.trial.Run(d.Conn, d)
	case !d.Settings.Inventory:
		return time.Hour, nil
	case d.pushes && time.Since(d.pushAt) < modeInterval:
		return modeInterval - time.Since(d.pushAt), nil
	case d.pushes:
		return 0, d.learnMode()
	}
	err := d.poll()
	switch {
	case refusedWith(err, antennaFault):
		d.noteFault(true)
		return roundPause, nil
	case refusedWith(err, wrongCommand):
		return 0, errors.Join(err, d.learnMode())
	}
	d.noteFault(false)
	return roundPause, err
}

func (d *driver) noteFault(present bool) {
	report := func() {
		fault := &event.Fault{Code: event.Hex{antennaFault}, Message: failures[antennaFault].message, Cleared: !present}
		d.Emit(event.Event{Type: event.ReaderFault, Details: event.Details{Fault: fault}})
	}
	switch known := !d.faultAt.IsZero(); {
	case present:
		if d.faultAt = time.Now(); !known {
			report()
		}
	case known && time.Since(d.faultAt) > faultLifetime:
		d.faultAt = time.Time{}
		report()
	}
}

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

func (d *driver) Examine() error {
	d.trial.Wanted = true
	return nil
}
