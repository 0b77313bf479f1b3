package probe

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/demo"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/idbluesim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/textsim"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/idblue"
	"github.com/rfid-agent/rfid-agent/readers/rfe"
)

func endpoint(p *readers.Protocol) link.Endpoint {
	address := link.DeviceAddress(p, "/dev/ttyUSB0")
	if !p.Takes(address.Kind) {
		address = link.HostAddress(p, "reader.example:4001")
	}
	return link.Endpoint{Protocol: p, Address: address, Node: 235, Source: 20, Bitrate: 250000}
}

func search(d *link.Dialer, address link.Address, among ...*readers.Protocol) Search {
	e := link.Endpoint{Address: address, Node: 235, Source: 20, Bitrate: 250000}
	return Search{Dialer: d, Endpoint: e, Protocols: among, Trying: func(string, int) {}, Waiting: func() {}}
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
			if p.Passive { // it can be found only by a scan
				device.Field().Add(sim.NewHF([]byte("\xE0\x04\x01\x00\x12\x34\x56\x78"), 112))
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
			found, err := search(d, endpoint(p).Address, protocols.All...).Run(t.Context())
			if err != nil || found.Protocol != p {
				t.Fatalf("found %+v, %v", found, err)
			}
			if c, err := config.Parse("table", []byte(found.Table()), nil, protocols.All...); err != nil || c.Readers[0].Protocol != p {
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
	_, err = try(ctx, d, endpoint(p), l)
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
			d := dialer(func(context.Context) (io.ReadWriteCloser, error) { return mute{silence, &sent}, nil })
			if attempt(t.Context(), d, asked) == nil {
				t.Fatal("silence passed for a reader")
			}
			for _, p := range protocols.All {
				if !p.Takes(readers.Serial) && !p.OnBus() || p.Passive {
					continue // it is asked first, and so gets no other probe; or it has no commands
				}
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

func TestAnEchoIsNamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := dialer(func(context.Context) (io.ReadWriteCloser, error) {
			near, far := net.Pipe()
			go func() { _, _ = io.Copy(far, far) }() // until the probe closes its end
			return near, nil
		})
		_, err := search(d, endpoint(rfe.Protocol).Address, protocols.All...).Run(t.Context())
		if !errors.Is(err, link.ErrEcho) {
			t.Errorf("got %v", err)
		}
	})
}

// The earlier probes look like the start of a long packet, whose end such a reader waits for.
func TestOneProtocolAloneFindsAReaderThatTheOthersConfuse(t *testing.T) {
	for _, among := range [][]*readers.Protocol{protocols.All, {idblue.Protocol}} {
		synctest.Test(t, func(t *testing.T) {
			device := idbluesim.New()
			device.SetQuirks(idbluesim.Quirks{NoLengthLimit: true})
			port := sim.NewPort(device)
			defer port.Unplug()
			s := search(dialer(port.Dial), endpoint(idblue.Protocol).Address, among...)
			s.Endpoint.Baud = idblue.Protocol.Baud
			found, err := s.Run(t.Context())
			if len(among) == 1 && found.Protocol != idblue.Protocol {
				t.Errorf("found %+v, %v", found, err)
			}
			if len(among) > 1 && (err == nil || !strings.Contains(err.Error(), "--protocol")) {
				t.Errorf("among all, got %v", err)
			}
		})
	}
}

func TestEveryKindOfAddressFindsItsDevices(t *testing.T) {
	for _, text := range []string{"tcp://host:4001", "tls://host", "listen://0.0.0.0:4001", "bt://00:02:C3:21:DE:FA/2"} {
		var address link.Address
		if err := address.UnmarshalText([]byte(text)); err != nil {
			t.Fatal(err)
		}
		for _, p := range protocols.All {
			if !p.Takes(address.Kind) {
				continue
			}
			withDevice(t, p.Name+" on "+string(address.Kind), p, func(t *testing.T, d *link.Dialer) {
				dials, dial := 0, d.Port
				d.Port = func(ctx context.Context) (io.ReadWriteCloser, error) { dials++; return dial(ctx) }
				s := search(d, address, protocols.All...)
				switch address.Kind {
				case readers.Listen:
					s.Endpoint.From = []link.Network{{Prefix: netip.MustParsePrefix("192.0.2.0/28")}}
				case readers.TLS:
					s.Endpoint.Trust = link.Trust{Fingerprint: link.Fingerprint{1}, RSAKeyExchange: true}
				}
				found, err := s.Run(t.Context())
				if err != nil || found.Protocol != p || dials != 1 && !p.Passive { // its one scan may pass while LLRP is tried
					t.Fatalf("found %+v on connection %d, %v", found, dials, err)
				}
				c, err := config.Parse("table", []byte(found.Table()), nil, protocols.All...)
				if err != nil {
					t.Fatalf("%v in\n%s", err, found.Table())
				}
				if e := c.Endpoint(c.Readers[0]); e.Address != found.Endpoint.Address || e.Trust != s.Endpoint.Trust {
					t.Errorf("got %+v from\n%s", e, found.Table())
				}
			})
		}
	}
}

func TestAProtocolThatCannotBeAtTheAddressIsRefused(t *testing.T) {
	err := search(nil, link.Address{Kind: readers.CAN, Target: "can0"}, rfe.Protocol).Check()
	if err == nil || !strings.Contains(err.Error(), "a link that rfe takes") {
		t.Errorf("got %v", err)
	}
}

func TestAReaderThatSendsTextIsFoundWithoutAByte(t *testing.T) {
	for style, format := range map[textsim.Style]string{textsim.Decimal: "barcode", textsim.RDM6300: "rdm6300"} {
		synctest.Test(t, func(t *testing.T) {
			device := textsim.New()
			device.SetStyle(style)
			device.Field().Add(sim.NewHF([]byte("\xE0\x04\x01\x67\x00\x3B\x51\xC6"), 4))
			port := sim.NewPort(device)
			defer port.Unplug()
			found, err := search(dialer(port.Dial), endpoint(rfe.Protocol).Address, protocols.All...).Run(t.Context())
			if err != nil {
				t.Fatal(err)
			}
			table := found.Table()
			if device.Received() != 0 || !strings.Contains(table, "baud = 9600") || strings.Contains(table, `format = "rdm6300"`) != (format == "rdm6300") {
				t.Errorf("sent %d bytes, and found\n%s", device.Received(), table)
			}
		})
	}
}

func TestALateScanIsWaitedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := textsim.New()
		port := sim.NewPort(device)
		defer port.Unplug()
		s := search(dialer(port.Dial), endpoint(rfe.Protocol).Address, protocols.All...)
		s.Waiting = func() { time.AfterFunc(7500*time.Millisecond, func() { device.Type("4006381333931\r") }) }
		if found, err := s.Run(t.Context()); err != nil || found.Protocol.Name != "text" {
			t.Errorf("found %+v, %v", found, err)
		}
	})
}
