// Package text drives the readers and scanners that only send each scan as a line of text.
// They answer nothing, so the driver sends nothing, and they are online while their link is.
package text

import (
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/frames"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// Protocol is the family of readers that send text.
var Protocol = &readers.Protocol{
	Name:        "text",
	Links:       append(readers.SerialLinks(), readers.Input),
	Baud:        9600,
	Handheld:    true,
	Passive:     true,
	Commands:    []readers.Command{portable.GetInfo("", (*driver).describe)},
	Assumptions: []*readers.Assumption{assumeFormat},
	Options:     func() any { return new(options) },
	New:         newDriver,
	Explain:     explain,
}

var assumeFormat = &readers.Assumption{Text: "Each scan is written in the configured format.", Key: "format"}

type options struct {
	Format     string           `json:"format" default:"barcode" enum:"barcode,hex,decimal,rdm6300" doc:"What a scan is. All but barcode give tags."`
	Technology event.Technology `json:"technology" default:"unknown" enum:"unknown,em4100,epc-gen2,iso14443a,iso14443b,iso15693" doc:"Of the tags of hex and decimal. With epc-gen2, their ids are decoded."`
	Pause      time.Duration    `json:"pause" default:"200ms" range:"20ms..10s" doc:"The silence that ends a scan which has no line end."`

	probed []byte // the scans by which a probe found the device, for the next connection to publish
}

// Repeats reports whether the device sends a tag again and again while it stays, so that it needs dedupe and has presence.
func (o *options) Repeats() bool { return o.Format == "rdm6300" }

type driver struct {
	*readers.Conn
	options *options
	cards   func(readers.Chunk) // set if RDM6300 frames are expected
	lines   lines
	pause   *time.Timer
	paused  bool // the first half of the pause has passed
	id      [longestID]byte
	warned  bool
	probe   *probe // set while probing
}

func newDriver(c *readers.Conn) readers.Driver {
	d := &driver{Conn: c, options: c.Settings.Options.(*options)}
	d.lines = lines{scan: d.scan, skip: d.skip}
	d.pause = c.Alarm(d.halfPause)
	if d.options.Repeats() {
		d.cards = frames.Receiver(c, splitCard, d.card)
	}
	return d
}

func (d *driver) Receive(chunk readers.Chunk) {
	switch {
	case d.probe != nil:
		d.probe.feed(chunk.Data)
	case d.cards != nil:
		d.cards(chunk)
	case chunk.End:
		d.pause.Stop()
		d.lines.abandon()
	default:
		d.lines.feed(chunk.Data)
		d.paused = false
		d.pause.Reset(d.options.Pause / 2)
	}
}

// halfPause measures the pause in two halves. If the agent itself was held up during one, the rest
// of the scan is waiting to be read, and arrives during the other.
func (d *driver) halfPause() {
	if d.paused = !d.paused; d.paused {
		d.pause.Reset(d.options.Pause / 2)
	} else {
		d.lines.pause()
	}
}

func (d *driver) scan(line []byte) {
	d.Heard()
	if d.options.Format == "barcode" {
		d.judgeBarcode(line)
		d.Emit(event.Event{Type: event.BarcodeRead, Details: event.Details{Barcode: barcode(line)}})
		return
	}
	id, ok := parseID(d.id[:0], d.options.Format, line)
	if !ok {
		d.skip(readers.Malformed)
		d.Contradict(assumeFormat, likelyFormat(line), "it sent %.40q", line)
		return
	}
	d.confirmFormat("a scan gave an id")
	d.Emit(event.Event{Type: event.TagRead, Tag: event.Tag{ID: id, Technology: d.options.Technology}})
}

// judgeBarcode looks for the one sign that a scan is no barcode: any text can be one.
func (d *driver) judgeBarcode(line []byte) {
	if _, ok := parseCard(d.id[:0], line); ok && d.lines.framed {
		d.Contradict(assumeFormat, `format = "rdm6300"`, "it sent the frame of an RDM6300")
	}
}

func (d *driver) card(frame []byte) {
	id, _ := parseCard(d.id[:0], frame[1:len(frame)-1]) // splitCard has checked it
	d.confirmFormat("a frame passed its check")
	d.Emit(event.Event{Type: event.TagRead, Tag: event.Tag{ID: id, Technology: "em4100"}})
}

// confirmFormat formats nothing, since it is called for each read.
func (d *driver) confirmFormat(evidence string) {
	d.Found(readers.Finding{Assumption: assumeFormat, Holds: true, Evidence: evidence})
}

// skip counts each scan that is lost, and logs the first of a connection. The text is left out, since it may be a credential.
func (d *driver) skip(kind readers.FrameError) {
	d.FrameError(kind)
	if !d.warned {
		d.warned = true
		d.Settings.Log.Warn("a scan was left out, since it was cut short, too long, or not in the configured format",
			"kind", kind, "format", d.options.Format)
	}
}

func (d *driver) Open() (event.Device, error) {
	if scans := d.options.probed; scans != nil {
		d.options.probed = nil
		d.Receive(readers.Chunk{Data: scans})
	}
	return d.describe()
}

func (d *driver) describe() (event.Device, error) {
	return event.Device{Model: "text (" + d.options.Format + ")"}, nil
}

func (d *driver) Ping() error {
	d.Heard()
	return nil
}

func (*driver) SetInventory(bool) error      { return nil }
func (*driver) Tend() (time.Duration, error) { return time.Hour, nil }
func (*driver) Close() error                 { return nil }
