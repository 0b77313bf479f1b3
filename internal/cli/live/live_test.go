package live

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/rfe"
)

// show reads a simulator with one tag in its field, for ten seconds.
func show(t *testing.T, p *readers.Protocol, device sim.Device, view View) (id string, err error) {
	tag := sim.NewGen2(testenv.Bytes(demo.UHFTag))
	if p.Handheld {
		tag = sim.NewHF(testenv.Bytes(demo.HFTag), 112)
	}
	device.Field().Add(tag)
	port := sim.NewPort(device)
	defer port.Unplug()
	address := link.DeviceAddress(p, "/dev/sim")
	if !p.Takes(address.Kind) {
		address = link.HostAddress(p, "sim:1")
	}
	r := Reader{
		Dialer:   &link.Dialer{Identity: "read", Log: slog.New(slog.DiscardHandler), Port: port.Dial},
		Endpoint: link.Endpoint{Protocol: p, Address: address, Node: 235, Source: 20, Bitrate: 250000},
		Options:  p.Options(), Duration: 10 * time.Second, Online: func(event.Device) {},
	}
	schema.Fill(r.Options, nil, "")
	return event.Hex(tag.ID()).String(), r.Show(t.Context(), view)
}

func TestEachReaderIsShownAndKeepsItsScans(t *testing.T) {
	for _, p := range protocols.All {
		t.Run(p.Name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				device := demo.NewDevice(p)
				store, stores := device.(interface {
					Store([]byte)
					Released() [][]byte
				})
				if stores = stores && p.Handheld; stores {
					store.Store(testenv.Bytes("E004010000000001"))
				}
				saved, scanned := device.Saved(), device.Scanning()
				var out strings.Builder
				id, err := show(t, p, device, JSON(&out))
				if err != nil || !strings.Contains(out.String(), id) {
					t.Errorf("ended with %v, and showed\n%.500s", err, &out)
				}
				for line := range strings.Lines(out.String()) {
					var e event.Event
					if err := json.Unmarshal([]byte(line), &e); err != nil || e.Protocol != p.Name || e.Time.IsZero() {
						t.Fatalf("%v in %s", err, line)
					}
				}
				if device.Saved() != saved || stores && len(store.Released()) > 0 || device.Scanning() != scanned {
					t.Error("the reader is not as it was found")
				}
			})
		})
	}
}

type brokenPipe struct{}

func (brokenPipe) Write([]byte) (int, error) { return 0, io.ErrClosedPipe }

func TestABrokenOutputStopsTheReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device, began := demo.NewDevice(rfe.Protocol), time.Now()
		_, err := show(t, rfe.Protocol, device, CSV(brokenPipe{}))
		if !errors.Is(err, io.ErrClosedPipe) || device.Scanning() || time.Since(began) > 5*time.Second {
			t.Errorf("ended with %v after %s; scanning: %t", err, time.Since(began), device.Scanning())
		}
	})
}

func TestCSVKeepsIDsAndFormulasAsText(t *testing.T) {
	var out strings.Builder
	view := CSV(&out)
	view.add(&event.Event{Tag: event.Tag{ID: testenv.Bytes("000000001234")}, Antenna: 2, Count: 1})
	view.add(&event.Event{Details: event.Details{Barcode: &event.Barcode{Text: "=1+1"}}})
	if err := view.flush(); err != nil {
		t.Fatal(err)
	}
	rows, err := csv.NewReader(strings.NewReader(out.String())).ReadAll()
	if err != nil || len(rows) != 3 || rows[1][2] != `="000000001234"` || rows[1][3] != "2" || rows[2][7] != "'=1+1" {
		t.Errorf("%v in\n%s", err, &out)
	}
}

func TestTheTableFitsItsTerminal(t *testing.T) {
	var out strings.Builder
	view := Table(&out, func() (int, int) { return 60, 6 })
	for i := range 10 {
		view.add(&event.Event{Time: event.At(time.Now().Add(-time.Hour)), Tag: event.Tag{ID: []byte{0xAB, byte(i)}}})
	}
	view.add(&event.Event{Time: event.At(time.Now()), Details: event.Details{Barcode: &event.Barcode{Text: "new\x1b[2J"}}})
	if err := errors.Join(view.flush(), view.flush()); err != nil {
		t.Fatal(err)
	}
	first, second, _ := strings.Cut(out.String(), "\r\x1b[5A")
	if strings.Count(first, "\n") != 5 || !strings.Contains(second, `new\u001b[2J`) || !strings.Contains(second, "11 seen") {
		t.Errorf("drew %q", &out)
	}
}

func TestTheTableClearsATerminalThatHasBecomeNarrower(t *testing.T) {
	var out strings.Builder
	var width int
	view := Table(&out, func() (int, int) { return width, 6 })
	for _, width = range []int{80, 100, 40, 40} {
		if err := view.flush(); err != nil {
			t.Fatal(err)
		}
	}
	if strings.Count(out.String(), "\x1b[2J") != 1 {
		t.Errorf("drew %q", &out)
	}
}
