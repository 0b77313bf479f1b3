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
	mostAntennas  = 8
)

// scanner is the state of the inventory. A reader is either asked for each round, or pushes its reads by itself.
type scanner struct {
	pushes  bool
	pushAt  time.Time // when that was last known
	warned  bool      // of the settings of push mode
	faultAt time.Time // of the last antenna fault, until it is cleared
	faults  int       // rounds in a row that ended with one
	portable.Reads
}

func (d *driver) onRead(read event.Event) {
	if len(read.Tag.ID) == 0 {
		d.FrameError(readers.Malformed)
	} else {
		d.Take(d.Conn, read)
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
	case !d.OnTrial:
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
	if other := d.layout.other(); refusedWith(err, wrongLength, wrongValue) && (d.Model == "auto" || d.OnTrial) {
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

// Round folds the reads of one tag on one antenna, since a reader may report it several times.
func (d *driver) Round() (folded []event.Event, err error) {
	if err := d.power.Keep(); err != nil {
		return nil, err
	}
	reads, err := d.Gather(func() error {
		if d.pushes && d.Settings.Visit {
			return d.Sleep(listenTime)
		}
		return d.answering(d.poll)
	})
	for _, read := range reads {
		i := slices.IndexFunc(folded, func(e event.Event) bool {
			return e.Antenna == read.Antenna && bytes.Equal(e.Tag.ID, read.Tag.ID) && bytes.Equal(e.Tag.TID, read.Tag.TID)
		})
		if i < 0 {
			i, folded = len(folded), append(folded, read)
		}
		folded[i].Count++
	}
	return folded, err
}

func (d *driver) Tend() (time.Duration, error) {
	switch {
	case d.HasTagToTry() && !d.pushes:
		return 0, d.TryTag(d.Conn, d)
	case !d.Settings.Inventory:
		return time.Hour, nil
	case d.pushes && time.Since(d.pushAt) < modeInterval:
		return modeInterval - time.Since(d.pushAt), nil
	case d.pushes:
		return 0, d.learnMode()
	}
	if d.faults >= mostAntennas { // none is connected, so the tags have not left
		d.LookAway()
		if err := d.Sleep(roundPause); err != nil {
			return 0, err
		}
	}
	err := d.poll()
	switch d.noteFault(refusedWith(err, antennaFault)); {
	case d.faults >= mostAntennas:
		return 0, nil
	case d.faults > 0:
		return roundPause, nil
	case refusedWith(err, wrongCommand):
		return 0, errors.Join(err, d.learnMode())
	}
	return roundPause, err
}

// noteFault publishes the start and the end of an antenna fault, which does not name its antenna.
func (d *driver) noteFault(present bool) {
	wasKnown := !d.faultAt.IsZero()
	if present {
		d.faults, d.faultAt = d.faults+1, time.Now()
	} else if d.faults = 0; time.Since(d.faultAt) > faultLifetime {
		d.faultAt = time.Time{}
	}
	if known := !d.faultAt.IsZero(); known != wasKnown {
		fault := &event.Fault{Code: event.Hex{antennaFault}, Message: failures[antennaFault].message, Cleared: !known}
		d.Emit(event.Event{Type: event.ReaderFault, Details: event.Details{Fault: fault}})
	}
}
