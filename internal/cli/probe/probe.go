// Package probe finds out which protocol and speed an unknown reader has, without changing it.
package probe

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/cli/printable"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
)

// speeds are tried in turn, the likeliest first.
var speeds = []int{115200, 57600, 19200, 9600, 38400, 230400}

// Found is a reader that answered.
type Found struct {
	Endpoint link.Endpoint
	Protocol *readers.Protocol
	Device   event.Device
}

// Run tries each protocol at e, and each speed if e is a serial port with none given.
// It calls trying before each attempt.
func Run(ctx context.Context, d *link.Dialer, e link.Endpoint, trying func(protocol string, baud int)) (Found, error) {
	candidates := speeds[:1]
	if e.Baud != 0 {
		candidates = []int{e.Baud}
	} else if e.Address.Kind == readers.Serial {
		candidates = speeds
	}
	for _, e.Baud = range candidates {
		for _, p := range protocols.All {
			if !p.Takes(e.Address.Kind) {
				continue
			}
			trying(p.Name, e.Baud)
			l, err := d.Open(ctx, e)
			if err != nil {
				return Found{}, err
			}
			device, err := try(ctx, d, p, l)
			if l.Close(); err == nil || ctx.Err() != nil {
				return Found{e, p, device}, ctx.Err()
			}
		}
	}
	if e.Address.IsCAN() {
		return Found{}, errors.New("no reader answered: check its power, the bus's termination and bit rate, and --node")
	}
	return Found{}, errors.New("no reader answered: check its power and cable; for a CAN adapter, use slcan:// before the device")
}

// try asks whether the device on l speaks p.
func try(ctx context.Context, d *link.Dialer, p *readers.Protocol, l readers.Link) (event.Device, error) {
	settings := readers.Settings{Options: p.Options(), Zone: time.UTC, Log: d.Log}
	schema.Fill(settings.Options, nil, "") // every key has a default
	return readers.Probe(ctx, p, settings, l)
}

// Table returns a config table for the reader.
func (f Found) Table() string {
	var b strings.Builder
	e, d := f.Endpoint, f.Device
	e.Address.Target = stableName(e.Address.Target)
	about := d.Model
	if d.Serial != "" {
		about += ", serial " + d.Serial
	}
	if d.Firmware != "" {
		about += ", firmware " + d.Firmware
	}
	fmt.Fprintf(&b, "# %s\n", printable.Text(about))
	fmt.Fprintf(&b, "[readers.%s]\nprotocol = %q\naddress = %q\n", f.Protocol.Name, f.Protocol.Name, e.Address)
	if e.Address.HasBaud() {
		fmt.Fprintf(&b, "baud = %d\n", e.Baud)
	}
	if e.Address.IsCAN() {
		fmt.Fprintf(&b, "node = %d\nsource = %d\n", e.Node, e.Source)
	}
	if e.Address.IsCAN() && e.Address.Kind != readers.CAN {
		fmt.Fprintf(&b, "bitrate = %d\n", e.Bitrate)
	}
	return b.String()
}

// stableName returns the name under /dev/serial/by-id, which survives replugging, if there is one.
func stableName(device string) string {
	info, err := os.Stat(device)
	names, _ := filepath.Glob("/dev/serial/by-id/*") // the pattern is valid
	for _, name := range names {
		if other, otherErr := os.Stat(name); err == nil && otherErr == nil && os.SameFile(info, other) {
			return name
		}
	}
	return device
}
