package baracoda

import (
	"errors"
	"fmt"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
)

const (
	uploadPatience     = 5 * time.Second  // for an upload that stands still, before it is given up
	longestUploadDelay = 10 * time.Minute // between attempts to erase a batch that is all published
)

var errRawUpload error = readers.Unsupported.Errorf("stored captures cannot be told apart in the raw format: change frame_format")

// upload is the transfer of a batch. The scanner offers it, when asked to or at a programming
// barcode, sends it as ordinary captures, and erases it only when told that it has arrived.
type upload struct {
	offered     bool // and not started yet
	open        bool // the scanner waits to be told how it went
	running     bool // the captures that come belong to it
	unconfirmed bool // the scanner did not confirm the start, so those may be live captures too
	dropped     bool // some of it was dropped before it was stored
	total, got  int
	movedAt     time.Time

	delay  time.Duration // grows with each attempt that leaves the batch on the scanner
	warned bool
}

// publishedBatch is the start of the scanner's batch, as far as it has been published.
// It outlasts a failed upload and a lost link, so that the next attempt repeats nothing.
type publishedBatch struct {
	sums     []uint64
	total    int            // of the batch, when it was last offered
	receipts []<-chan error // that were still open when a connection ended
}

func (d *driver) onOffer(total int) {
	if total < d.memory.published.total { // a batch only grows, so this is another
		d.memory.published = publishedBatch{}
	}
	d.memory.published.total = total
	d.upload = upload{offered: true, total: total, delay: d.upload.delay, warned: d.upload.warned}
	d.Wake()
}

// countUploaded counts a capture, and reports whether it is new: no earlier attempt has published it.
func (d *driver) countUploaded(sum uint64) (isNew bool) {
	u, p := &d.upload, &d.memory.published
	i := u.got
	u.got, u.movedAt = i+1, time.Now()
	if i < len(p.sums) && p.sums[i] == sum {
		return false
	}
	if i < u.total && i <= len(p.sums) {
		p.sums = append(p.sums[:i], sum)
	}
	return true
}

// rememberReceipts lets the next connection find out whether what was published has reached the disk.
func (d *driver) rememberReceipts() {
	p := &d.memory.published
	if len(p.sums) > 0 && d.receipt != nil {
		p.receipts = append(p.receipts, d.receipt)
	}
	if len(p.sums) > 0 && d.unsynced {
		p.receipts = append(p.receipts, d.Sync())
	}
}

// checkReceipts forgets what was published unless it is known to be on disk: twice is better than never.
func (d *driver) checkReceipts() error {
	p := &d.memory.published
	for ; len(p.receipts) > 0; p.receipts = p.receipts[1:] {
		kept, err := d.Kept(p.receipts[0], answerTimeout)
		if err != nil && !errors.Is(err, readers.ErrDropped) {
			return err
		}
		if !kept {
			*p = publishedBatch{}
			break
		}
	}
	return nil
}

type storedCount struct {
	Count uint16 `json:"count"`
}

func (d *driver) countStored() (storedCount, error) {
	stored, err := call[storedCount](d, opCountStored)
	if err == nil && stored.Count == 0 {
		d.memory.published = publishedBatch{}
	}
	return stored, err
}

// learnBacklog counts what a scanner in no-data-loss mode is about to send by itself.
func (d *driver) learnBacklog() error {
	if d.format != "ack" {
		return nil
	}
	stored, err := d.countStored()
	d.backlog = int(stored.Count)
	return err
}

// flowing reports whether captures have come since it was last asked, or still wait for the disk.
func (d *driver) flowing() bool {
	captured := d.captured
	d.captured = false
	return captured || !d.settled()
}

// pollStore asks for stored captures that do not come by themselves. In the format with ACK,
// any capture shows that they do.
func (d *driver) pollStore() error {
	if flowing := d.flowing(); flowing && d.format == "ack" || d.format == "raw" {
		return nil
	}
	if time.Since(d.learntAt) >= pollInterval {
		d.backlog = 0
	}
	stored, err := d.countStored()
	allPublished := int(stored.Count) == len(d.memory.published.sums)
	if err != nil || stored.Count == 0 || allPublished && time.Since(d.upload.movedAt) < d.upload.delay {
		return err
	}
	return d.requestOffer()
}

func (d *driver) uploadStored(readers.Nothing) (storedCount, error) {
	if d.format == "raw" {
		return storedCount{}, errRawUpload
	}
	stored, err := d.countStored()
	if err != nil || stored.Count == 0 {
		return stored, err
	}
	return stored, d.requestOffer()
}

func (d *driver) requestOffer() error {
	if d.upload.offered || d.upload.open {
		return nil
	}
	return d.order(opLaunchUpload, uint8(0))
}

func (d *driver) tendUpload() error {
	switch u := &d.upload; {
	case u.offered && d.format != "raw":
		return d.startUpload()
	case !u.open:
	case !d.settled():
		u.movedAt = time.Now()
	case !u.running, u.dropped, u.got >= u.total, time.Since(u.movedAt) > uploadPatience:
		return d.endUpload()
	}
	return nil
}

func (d *driver) startUpload() error {
	u := &d.upload
	u.offered, u.open, u.running, u.movedAt, d.backlog = false, true, true, time.Now(), 0
	d.Wake()
	err := d.order(opStartUpload, uint8(0))
	u.unconfirmed = err != nil
	if refused(err) {
		u.running = false
	}
	return d.Optional(err)
}

// uploadIsSafe reports whether the whole batch has arrived and is on disk.
func (d *driver) uploadIsSafe() bool {
	u := &d.upload
	return u.running && !u.unconfirmed && !u.dropped && u.got == u.total && d.settled() && !d.holding
}

// endUpload lets the scanner erase the batch if that loses nothing, and else tells it to keep the batch.
// The scanner may not scan until it has been told, so a request that it misses is an error.
func (d *driver) endUpload() error {
	u := &d.upload
	if d.uploadIsSafe() {
		failure := d.whileLocked(d.eraseUploaded)
		if err := d.Optional(failure); err != nil {
			return err
		}
		if failure != nil && !u.warned {
			u.warned = true
			d.Settings.Log.Warn("the stored captures are published, but stay on the scanner", "error", failure)
		}
	}
	if !u.open {
		return nil
	}
	if err := d.order(opEndUpload, uint8(0), false); err != nil && !refused(err) {
		return fmt.Errorf("end the upload: %w", err)
	}
	u.open, u.running, d.captured = false, false, false
	u.delay = min(2*u.delay+pollInterval/2, longestUploadDelay)
	return nil
}

// eraseUploaded erases the batch unless a capture has joined it. Capture is locked meanwhile.
func (d *driver) eraseUploaded() error {
	u := &d.upload
	stored, err := d.countStored()
	if err != nil || int(stored.Count) > u.total || !d.uploadIsSafe() {
		return err
	}
	published := d.memory.published
	d.memory.published, u.running = publishedBatch{}, false // even with no answer, the next batch may be another
	failure := d.order(opEndUpload, uint8(0), true)
	if failure == nil {
		d.upload, d.captured = upload{}, false
		return nil
	}
	if d.Optional(failure) == nil && d.inLock {
		if stored, err := d.countStored(); err == nil && int(stored.Count) == u.total {
			d.memory.published = published
		}
	}
	return failure
}
