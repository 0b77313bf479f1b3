package main

import (
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

// In the toy protocol, a request is one letter, and the device answers with that letter in lower case.
// While it scans, it sends a T and four bytes for each tag.
const (
	hello, start, stop, beep = 'H', 'G', 'S', 'B'

	tagMark, tagSize = 'T', 5
)

var toy = &readers.Protocol{
	Name:  "toy",
	Links: readers.SerialLinks(),
	Baud:  9600,
	New:   func(c *readers.Conn) readers.Driver { return &driver{Conn: c} },
	Commands: []readers.Command{
		readers.Declare("beep", readers.Control, "", "Sound the buzzer.",
			func(d *driver, none readers.Nothing) (readers.Nothing, error) { return none, d.ask(beep) }),
	},
}

type driver struct {
	*readers.Conn
	frame  []byte // of a tag, while it is incomplete
	answer byte   // the last one
}

func (d *driver) Receive(chunk readers.Chunk) {
	for _, b := range chunk.Data {
		d.Heard()
		if len(d.frame) == 0 && b != tagMark {
			d.answer = b
		} else if d.frame = append(d.frame, b); len(d.frame) == tagSize {
			d.Emit(event.Event{Type: event.TagRead, Tag: event.Tag{ID: d.frame[1:], Technology: event.Unknown}})
			d.frame = d.frame[:0]
		}
	}
}

func (d *driver) ask(request byte) error {
	d.answer = 0
	if err := d.Send([]byte{request}); err != nil {
		return err
	}
	return d.Await(time.Second, func() bool { return d.answer == request+'a'-'A' })
}

func (d *driver) SetInventory(on bool) error {
	if on {
		return d.ask(start)
	}
	return d.ask(stop)
}

func (d *driver) Open() (event.Device, error)  { return event.Device{Model: "toy"}, d.ask(hello) }
func (d *driver) Probe() (event.Device, error) { return d.Open() }
func (d *driver) Ping() error                  { return d.ask(hello) }
func (d *driver) Tend() (time.Duration, error) { return time.Hour, nil }
func (d *driver) Close() error                 { return nil }
