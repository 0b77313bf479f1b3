// Package textsim simulates a reader that only sends text, and hears nothing.
package textsim

import (
	"fmt"
	"io"
	"math/big"
	"slices"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

// Style is how a device writes a tag's id.
type Style int

// The styles.
const (
	Hex     Style = iota // a line, once each time that the tag comes
	Decimal              // likewise, with the last four bytes in ten digits
	RDM6300              // a frame with the last five bytes, for as long as the tag stays
)

// Device is one reader.
type Device struct {
	field sim.Field
	hook  sim.Hook

	mu       sync.Mutex
	style    Style
	reported []*sim.Tag // those in the field at the last look
	typed    []string
	received int
}

// New returns a reader that writes ids in hex.
func New() *Device { return new(Device) }

// SetStyle changes how ids are written.
func (d *Device) SetStyle(s Style) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.style = s
}

// Type sends text as it is, as a scanner sends a barcode.
func (d *Device) Type(text string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.typed = append(d.typed, text)
}

// Received counts the bytes that hosts have sent.
func (d *Device) Received() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.received
}

// Serve implements sim.Device. A tag that lies on the reader is scanned again for each new host.
func (d *Device) Serve(conn io.ReadWriter) {
	d.Restart()
	sim.Loop(conn, &d.mu, 65*time.Millisecond, func(b []byte) { d.received += len(b) }, func() {
		for _, text := range d.typed {
			fmt.Fprint(conn, text)
		}
		tags := d.field.Tags()
		for _, tag := range tags {
			if d.style == RDM6300 || !slices.Contains(d.reported, tag) {
				fmt.Fprint(conn, d.write(tag.ID()))
			}
		}
		d.typed, d.reported = nil, tags
	})
}

func (d *Device) write(id []byte) string {
	switch d.style {
	case Decimal:
		return fmt.Sprintf("%010d\r\n", new(big.Int).SetBytes(id[len(id)-4:]))
	case RDM6300:
		card, check := id[len(id)-5:], byte(0)
		for _, b := range card {
			check ^= b
		}
		return fmt.Sprintf("\x02%X%02X\x03", card, check)
	}
	return fmt.Sprintf("%X\r\n", id)
}

// Restart implements sim.Device.
func (d *Device) Restart() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.reported = nil
}

// Field implements sim.Device.
func (d *Device) Field() *sim.Field { return &d.field }

// Hook implements sim.Device. There is no request for it to act on.
func (d *Device) Hook() *sim.Hook { return &d.hook }

// Scanning implements sim.Device. A host cannot switch this device.
func (*Device) Scanning() bool { return true }

// Changes implements sim.Device.
func (*Device) Changes() int { return 0 }

// Saved implements sim.Device.
func (*Device) Saved() string { return "" }

// State implements sim.Device. Nothing on this device can be set.
func (*Device) State() string { return "" }

// Keys returns the config lines that fit the device.
func (d *Device) Keys() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return fmt.Sprintf("format = %q\n", []string{"hex", "decimal", "rdm6300"}[d.style])
}
