package baracoda

import (
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
)

// uploadPatience is how long an upload may stand still before it is given up, to be tried again.
const uploadPatience = 5 * time.Second

// upload is the transfer of a batch. The scanner offers it, when asked to or at a programming
// barcode, sends it as ordinary captures, and erases it only when told that it has arrived.
type upload struct {
	offered, running bool
	spoilt           bool // some of it was dropped before it was stored
	total, got       int
	movedAt          time.Time
	published        []uint64 // sums, which outlast a failed attempt so that the next repeats nothing
}

func (u *upload) offer(total int) { *u = upload{offered: true, total: total, published: u.published} }

// isNew counts a capture, and reports whether an earlier attempt has not published it already.
func (u *upload) isNew(sum uint64) bool {
	i := u.got
	u.got, u.movedAt = i+1, time.Now()
	if i < len(u.published) && u.published[i] == sum {
		return false
	}
	if i < u.total && i <= len(u.published) {
		u.published = append(u.published[:i], sum)
	}
	return true
}

type storedCount struct {
	Count uint16 `json:"count"`
}

// learnBacklog counts what a scanner in no-data-loss mode is about to send by itself.
func (d *driver) learnBacklog() error {
	if d.format != "ack" {
		return nil
	}
	stored, err := call[storedCount](d, opCountStored)
	d.backlog = int(stored.Count)
	return err
}

// pollStore asks for stored captures that do not come by themselves.
func (d *driver) pollStore() error {
	flowing := d.captured || !d.settled()
	if d.captured = false; flowing {
		return nil
	}
	if !d.polledAt.IsZero() {
		d.backlog = 0
	}
	_, err := d.launchUpload()
	return err
}

func (d *driver) launchUpload() (storedCount, error) {
	if d.format == "raw" {
		return storedCount{}, readers.Unsupported.Errorf("stored captures cannot be told apart in the raw format: change frame_format")
	}
	stored, err := call[storedCount](d, opCountStored)
	switch {
	case err != nil, d.upload.offered, d.upload.running:
	case stored.Count == 0:
		d.upload.published = nil
	default:
		err = d.order(opLaunchUpload, uint8(0))
	}
	return stored, err
}

func (d *driver) tendUpload() error {
	switch u := &d.upload; {
	case u.offered && d.format != "raw":
		u.offered, u.running, u.movedAt, d.backlog = false, true, time.Now(), 0
		d.Wake()
		err := d.order(opStartUpload, uint8(0))
		if err != nil && readers.AsError(err).Code == readers.DeviceError {
			u.running = false
		}
		return err
	case !u.running:
	case !d.settled():
		u.movedAt = time.Now()
	case u.spoilt, u.got >= u.total, time.Since(u.movedAt) > uploadPatience:
		return d.endUpload()
	}
	return nil
}

// endUpload lets the scanner erase the batch if all of it is safe, and nothing has joined it.
func (d *driver) endUpload() error {
	stored, err := call[storedCount](d, opCountStored)
	u := &d.upload
	safe := err == nil && u.running && !u.spoilt && u.got == u.total && int(stored.Count) <= u.total && d.settled() && !d.holding
	if safe {
		u.published, u.running = nil, false // what comes from now on is live
	}
	err = d.order(opEndUpload, uint8(0), safe)
	u.running, d.captured = false, false
	return err
}

func (d *driver) eraseStored() error {
	d.upload.published, d.upload.spoilt, d.backlog = nil, true, 0
	return d.order(opEraseStored)
}
