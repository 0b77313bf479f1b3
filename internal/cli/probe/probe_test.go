package probe

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/demo"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/readers"
)

func endpoint(p *readers.Protocol) link.Endpoint {
	return link.Endpoint{Address: link.DeviceAddress(p, "/dev/ttyUSB0"), Node: 235, Source: 20, Bitrate: 250000}
}

func dialer(port func(context.Context) (io.ReadWriteCloser, error)) *link.Dialer {
	return &link.Dialer{Identity: "probe", Log: slog.New(slog.DiscardHandler), Port: port}
}

// withDevice runs test against a simulator that holds a stored scan, and checks that nothing changed.
func withDevice(t *testing.T, name string, p *readers.Protocol, test func(*testing.T, *link.Dialer)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			device := demo.NewDevice(p)
			store, stores := device.(interface {
				Store([]byte)
				Released() [][]byte
			})
			if stores {
				store.Store([]byte("\xE0\x04\x01\x00\x12\x34\x56\x78"))
			}
			port := sim.NewPort(device)
			defer port.Unplug()
			test(t, dialer(port.Dial))
			if time.Sleep(time.Minute); device.Changes() != 0 || stores && len(store.Released()) != 0 {
				t.Errorf("the device took %d changes, or gave up a scan", device.Changes())
			}
		})
	})
}

func TestEachDeviceIsFound(t *testing.T) {
	for _, p := range protocols.All {
		withDevice(t, p.Name, p, func(t *testing.T, d *link.Dialer) {
			found, err := Run(t.Context(), d, endpoint(p), func(string, int) {})
			if err != nil || found.Protocol != p {
				t.Fatalf("found %+v, %v", found, err)
			}
			if c, err := config.Parse("table", []byte(found.Table()), nil); err != nil || c.Readers[0].Protocol != p {
				t.Errorf("%v in\n%s", err, found.Table())
			}
		})
	}
}

func TestTableLeavesOutWhatTheDeviceDoesNotTell(t *testing.T) {
	p := protocols.All[0]
	found := Found{Protocol: p, Endpoint: endpoint(p)}
	found.Device.Model, found.Device.Firmware = "R8", "4.1"
	if comment, _, _ := strings.Cut(found.Table(), "\n"); comment != "# R8, firmware 4.1" {
		t.Errorf("got %q", comment)
	}
}

// attempt runs one protocol's probe.
func attempt(ctx context.Context, d *link.Dialer, p *readers.Protocol) error {
	l, err := d.Open(ctx, endpoint(p))
	if err != nil {
		return err
	}
	defer l.Close()
	_, err = try(ctx, d, p, l)
	return err
}

func TestEachProbeLeavesEachDeviceAlone(t *testing.T) {
	for _, device := range protocols.All {
		for _, asked := range protocols.All {
			withDevice(t, asked.Name+" on "+device.Name, device, func(t *testing.T, d *link.Dialer) {
				if err := attempt(t.Context(), d, asked); (err == nil) != (asked == device) {
					t.Errorf("got %v", err)
				}
			})
		}
	}
}

// mute is a port that records what it is sent, and never answers.
type mute struct {
	*io.PipeReader
	*bytes.Buffer
}

func (m mute) Read(p []byte) (int, error) { return m.PipeReader.Read(p) }

// A simulator only shows whole commands. This reads each probe as the other devices' manuals would,
// and so also finds one that only starts a command.
func TestNoProbeStartsAnotherProtocolsCommand(t *testing.T) {
	for _, asked := range protocols.All {
		synctest.Test(t, func(t *testing.T) {
			var sent bytes.Buffer
			silence, _ := io.Pipe()
			if attempt(t.Context(), dialer(func(context.Context) (io.ReadWriteCloser, error) { return mute{silence, &sent}, nil }), asked) == nil {
				t.Fatal("silence passed for a reader")
			}
			for _, p := range protocols.All {
				for _, code := range starts[p.Name](sent.Bytes()) {
					for _, c := range p.Commands {
						if p != asked && c.Level > readers.Read && slices.Contains(strings.Fields(c.Codes), code) {
							t.Errorf("the %s probe, % X, starts %s in %s", asked.Name, sent.Bytes(), c.Name, p.Name)
						}
					}
				}
			}
		})
	}
}
