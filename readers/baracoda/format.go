package baracoda

import (
	"cmp"
	"errors"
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
		d.held = slices.DeleteFunc(d.held, func(c capture) bool { return c.code == rawCapture })
		if len(d.held) < before {
			d.FrameError(readers.Noise)
		}
	}
	d.format, d.stream.raw = format, format == "raw"
}

func (d *driver) chooseFormat() error {
	if d.FrameFormat == "keep" || d.FrameFormat == d.format {
		d.formatChosen = true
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
	d.formatChosen = d.formatChosen || err == nil
	d.noteFormat(f.Format)
	return err
}

// pollFormat notices what a programming barcode has changed, and puts the frame format back.
func (d *driver) pollFormat() error {
	before := d.format
	if err := d.learnFormat(); err != nil {
		return err
	}
	if d.format != before {
		d.formatChosen = false
		d.relearnLayout()
	}
	if d.formatChosen {
		return nil
	}
	return d.chooseFormat()
}

// relearnLayout holds captures back until learnLayout has read every setting that shapes one.
func (d *driver) relearnLayout() {
	l := layout{shortAIM: d.ShortAIM}
	var outer dataSwitches
	var inner captureSwitches
	readAffix := func(on *bool, c code, into *[]byte) func() error {
		return func() error {
			if !*on {
				return nil
			}
			a, err := call[affix](d, c)
			*into = []byte(a.Text)
			return err
		}
	}
	questions := stepList{
		func() error {
			mode, err := call[captureMode](d, opCaptureMode)
			l.nature = mode.NatureByte
			return err
		},
		func() (err error) { outer, err = call[dataSwitches](d, opDataFormat); return err },
		func() (err error) { inner, err = call[captureSwitches](d, opGetCaptureFormat); return err },
		readAffix(&outer.Prefix, opDataPrefix, &l.data.prefix),
		readAffix(&outer.Suffix, opDataSuffix, &l.data.suffix),
		readAffix(&inner.Prefix, opGetCapturePrefix, &l.capture.prefix),
		readAffix(&inner.Suffix, opGetCaptureSuffix, &l.capture.suffix),
	}
	for i, question := range questions {
		questions[i] = func() error { return d.insist(question) }
	}
	finish := func() error {
		l.timestamp = inner.Timestamp
		d.layout, d.learntAt = l, time.Now()
		d.release()
		return nil
	}
	d.holding = true
	d.layoutSteps = slices.Concat(questions,
		d.affixSteps(len(symbologyLetters), d.symbologyAffixes, &l.symbologies),
		d.affixSteps(protocolCount, d.protocolAffixes, &l.protocols),
		stepList{finish})
	d.Wake()
}

// affixSteps read the affixes of count symbologies or protocols, and keep those that are in use.
// They give up on a part of the scanner that is silent, or that refuses the first.
func (d *driver) affixSteps(count int, read func(n byte) (affixes, error), into *[]affixes) (all stepList) {
	absent := false
	for n := range byte(count) {
		all = append(all, func() error {
			if absent {
				return nil
			}
			var a affixes
			err := d.insist(func() (err error) { a, err = read(n); return err })
			absent = err != nil && (n == 0 || errors.Is(err, readers.ErrTimeout))
			if len(a.prefix)+len(a.suffix) > 0 {
				*into = append(*into, a)
			}
			return err
		})
	}
	return all
}

// insist asks a second time, since a setting that was missed would stay in every capture.
func (d *driver) insist(question func() error) error {
	failure := question()
	if err := d.Optional(failure); err != nil || failure == nil {
		return err
	}
	return question()
}

// learnLayout goes on with what relearnLayout began, for at most limit and one more step.
func (d *driver) learnLayout(limit time.Duration) error { return d.advance(&d.layoutSteps, limit) }
