package baracoda

import (
	"cmp"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
)

// learnFormat also settles whether the loose bytes held so far were raw captures.
func (d *driver) learnFormat() error {
	found, err := call[frameFormat](d, opGetFrameFormat)
	d.noteFormat(cmp.Or(found.Format, d.format, "framed"))
	return err
}

func (d *driver) noteFormat(format string) {
	if d.format == "" && format != "raw" {
		before := len(d.held)
		if d.held = slices.DeleteFunc(d.held, func(c capture) bool { return c.code == rawCapture }); len(d.held) < before {
			d.FrameError(readers.Noise)
		}
	}
	d.format, d.stream.raw = format, format == "raw"
}

func (d *driver) chooseFormat() error {
	if d.FrameFormat == "keep" || d.FrameFormat == d.format {
		return nil
	}
	return d.setFormat(frameFormat{d.FrameFormat})
}

func (d *driver) setFormat(f frameFormat) error {
	d.stream.raw = false // a framed capture may come right behind the answer
	err := d.order(opSetFrameFormat, f)
	if err != nil {
		f.Format = d.format
	}
	d.noteFormat(f.Format)
	return err
}

// pollFormat notices what a programming barcode has changed, and puts the frame format back.
func (d *driver) pollFormat() error {
	before := d.format
	if err := d.learnFormat(); err != nil || d.format == before {
		return err
	}
	d.holding = true
	d.Wake()
	return d.chooseFormat()
}

// learnLayout reads every setting that shapes a capture.
func (d *driver) learnLayout() error {
	var l layout
	read := func(on bool, c code, into *[]byte) error {
		if !on {
			return nil
		}
		a, err := call[affix](d, c)
		*into = []byte(a.Text)
		return err
	}
	var mode captureMode
	var outer dataSwitches
	var inner captureSwitches
	err := d.optional(
		func() (err error) { mode, err = call[captureMode](d, opCaptureMode); return err },
		func() (err error) { outer, err = call[dataSwitches](d, opDataFormat); return err },
		func() (err error) { inner, err = call[captureSwitches](d, opGetCaptureFormat); return err },
		func() error { return read(outer.Prefix, opDataPrefix, &l.data.prefix) },
		func() error { return read(outer.Suffix, opDataSuffix, &l.data.suffix) },
		func() error { return read(inner.Prefix, opGetCapturePrefix, &l.capture.prefix) },
		func() error { return read(inner.Suffix, opGetCaptureSuffix, &l.capture.suffix) },
		func() (err error) { l.symbologies, err = d.symbologyAffixes(); return err },
		func() (err error) { l.protocols, err = d.protocolAffixes(); return err },
	)
	l.nature, l.timestamp = mode.NatureByte, inner.Timestamp
	if err == nil || d.learntAt.IsZero() { // half a layout is better than none, but not than the last
		d.layout, d.learntAt = l, time.Now()
	}
	return err
}
