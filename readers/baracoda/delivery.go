package baracoda

import (
	"bytes"
	"errors"
	"hash/maphash"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
)

const (
	mostHeld     = 1024 // captures; beyond that the oldest is published with the layout known so far
	relearnAfter = 10 * time.Second
	receiptWait  = 250 * time.Millisecond // in one go, so that commands get their turn

	rawCapture = 0 // in place of a code
)

var seed = maphash.MakeSeed()

type capture struct {
	code, sequence byte
	body           []byte
}

// fingerprint tells a retransmission from another capture with the same number.
type fingerprint struct {
	sequence byte
	sum      uint64
}

// delivery is a capture that was published, and waits for its ACK.
type delivery struct {
	fingerprint
	covered bool // by the pending receipt
	backlog bool
}

// deliveries is the way of captures from the link to the disk.
type deliveries struct {
	holding bool // until the layout is known
	held    []capture
	id      [16]byte

	unacked  []delivery  // at most one for each sequence number
	acked    fingerprint // the last one
	damaged  fingerprint // the last tag capture with no id, which is published if it comes again the same
	unsynced bool        // something was published after the pending receipt was asked for
	receipt  <-chan error

	taken    int  // captures so far, without retransmissions
	backlog  int  // of the captures to come, how many were made before we connected
	captured bool // since the last poll
}

// onLoose takes bytes outside any frame.
func (d *driver) onLoose(run []byte, damage readers.FrameError) {
	if d.format == "raw" || d.format == "" {
		d.onCapture(capture{code: rawCapture, body: run})
		return
	}
	d.FrameError(damage)
}

func (d *driver) onCapture(c capture) {
	d.captured = true
	if !d.holding && time.Since(d.learntAt) > relearnAfter && !d.layout.parse(c, d.id[:]).fits {
		d.relearnLayout() // a programming barcode may have changed it
	}
	if !d.holding {
		d.take(c)
		return
	}
	c.body = bytes.Clone(c.body)
	d.held = append(d.held, c)
	if len(d.held) > mostHeld {
		d.take(d.held[0])
		d.held = d.held[1:]
	}
}

// release publishes what was held.
func (d *driver) release() {
	for _, c := range d.held {
		d.take(c)
	}
	d.holding, d.held, d.layoutSteps = false, nil, nil
}

// take publishes a framed capture, or the raw ones in a run of bytes.
func (d *driver) take(c capture) {
	if c.code != rawCapture {
		d.publish(c, d.layout.parse(c, d.id[:]))
		return
	}
	parts := [][]byte{c.body}
	if end := slices.Concat(d.layout.capture.suffix, d.layout.data.suffix); len(end) > 0 {
		parts = bytes.SplitAfter(c.body, end)
	}
	for _, c.body = range parts {
		switch s := d.layout.parse(c, d.id[:]); {
		case len(c.body) == 0:
		case s.tag.ID != nil, s.symbology != "", !s.isTag && isText(s.text, len(s.text)):
			d.publish(c, s)
		default:
			d.FrameError(readers.Noise)
		}
	}
}

func (d *driver) publish(c capture, s scan) {
	mark, numbered := fingerprint{c.sequence, maphash.Bytes(seed, c.body)}, c.code&1 == 1
	switch {
	case !numbered:
	case d.upload.running && d.upload.dropped: // all of it will be asked for again
		return
	case mark == d.acked:
		d.acknowledge(c.sequence)
		return
	case slices.ContainsFunc(d.unacked, func(u delivery) bool { return u.fingerprint == mark }):
		return
	case s.isTag && s.tag.ID == nil && mark != d.damaged: // if it was damaged, it will come again whole
		d.damaged = mark
		d.FrameError(readers.Malformed)
		return
	}
	if !s.fits {
		d.FrameError(readers.Malformed)
	}
	d.taken++
	backlog := d.backlog > 0
	if backlog {
		d.backlog--
	}
	if !d.upload.running || d.countUploaded(mark.sum) {
		e := s.event(c, d.Settings.Zone)
		e.Stored = backlog || d.upload.running
		d.Emit(e)
		d.examineScan(s)
	}
	if numbered {
		d.unacked = slices.DeleteFunc(d.unacked, func(u delivery) bool { return u.sequence == c.sequence })
		d.unacked, d.acked = append(d.unacked, delivery{fingerprint: mark, backlog: backlog}), fingerprint{}
	}
	if numbered || d.upload.running {
		d.unsynced = true
		d.Wake()
	}
}

func (d *driver) acknowledge(sequence byte) {
	_ = d.Send([]byte{ack, 1, sequence}) // a broken link ends the next wait
}

// awaitsACK reports whether an ACK with this number could make the scanner forget a capture.
func (d *driver) awaitsACK(sequence byte) bool {
	return slices.ContainsFunc(d.held, func(c capture) bool { return c.code&1 == 1 && c.sequence == sequence }) ||
		slices.ContainsFunc(d.unacked, func(u delivery) bool { return u.sequence == sequence })
}

// settled reports whether everything that the scanner is to forget is safe.
func (d *driver) settled() bool { return d.receipt == nil && !d.unsynced }

// settle waits a moment for the disk, and acknowledges what it has kept.
func (d *driver) settle() error {
	if d.settled() {
		return nil
	}
	if d.receipt == nil {
		d.receipt, d.unsynced = d.Sync(), false
		for i := range d.unacked {
			d.unacked[i].covered = true
		}
	}
	kept, err := d.Kept(d.receipt, receiptWait)
	switch {
	case errors.Is(err, readers.ErrDropped):
		d.retake()
	case !kept:
		return err
	}
	d.receipt = nil
	if d.holding { // a held capture may have taken over a number: see to that first
		d.unsynced = true
		return nil
	}
	for len(d.unacked) > 0 && d.unacked[0].covered {
		d.acked = d.unacked[0].fingerprint
		d.acknowledge(d.acked.sequence)
		d.unacked = slices.Delete(d.unacked, 0, 1)
	}
	return nil
}

// retake forgets what was published but not kept, so that it is new when the scanner sends it again.
func (d *driver) retake() {
	for _, u := range d.unacked {
		if u.backlog {
			d.backlog++
		}
	}
	d.unacked, d.unsynced = nil, false
	d.memory.published, d.upload.dropped = publishedBatch{}, true
}
