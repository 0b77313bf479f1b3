package text

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/textsim"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
	"github.com/rfid-agent/rfid-agent/readers/internal/frames"
)

func subject(format string) drivertest.Subject {
	style := map[string]textsim.Style{"decimal": textsim.Decimal, "rdm6300": textsim.RDM6300}[format]
	return drivertest.Subject{
		Protocol:  Protocol,
		NewDevice: func() sim.Device { return textsim.New() },
		NewTag: func(n int) *sim.Tag {
			id := binary.BigEndian.AppendUint32([]byte{0x67}, uint32(0x3B51C6+n))
			if format == "decimal" {
				id = id[1:]
			}
			return sim.NewHF(id, 112)
		},
		Prepare: func(r *drivertest.Rig) {
			r.Device.(*textsim.Device).SetStyle(style)
			r.Configure(fmt.Sprintf(`{"format":%q}`, format))
		},
	}
}

func TestConformance(t *testing.T) {
	for _, format := range []string{"hex", "decimal", "rdm6300"} {
		t.Run(format, subject(format).PassiveConformance)
	}
}

// outcome sends the parts with a silence after each, and returns the scans and then the frame errors.
func outcome(r *drivertest.Rig, gap time.Duration, parts ...string) (got []string) {
	r.Connect()
	for _, part := range parts {
		r.Port.Inject([]byte(part))
		time.Sleep(gap)
	}
	time.Sleep(time.Second)
	for _, e := range r.Recorded().Events {
		if e.Barcode != nil {
			got = append(got, e.Barcode.Text)
		} else {
			got = append(got, e.Tag.ID.String())
		}
	}
	for _, kind := range r.Recorded().FrameErrors {
		got = append(got, "!"+string(kind))
	}
	return got
}

func TestScans(t *testing.T) {
	const short, long = 90 * time.Millisecond, time.Second
	endless := strings.Repeat("7", 100_000)
	for _, c := range []struct {
		name, format string
		gap          time.Duration
		parts, want  []string
	}{
		{"any line end", "barcode", 0, []string{"a\rb\nc\r\n\r\n\x02d\x03"}, []string{"a", "b", "c", "d"}},
		{"a pause ends a scan", "barcode", long, []string{"a\tb\t", "c"}, []string{"a\tb", "c"}},
		{"a short gap does not", "barcode", short, []string{"a", "b", "c", "d\r"}, []string{"abcd"}},
		{"an endless line", "barcode", 0, []string{endless, "\rok\r"}, []string{"ok", "!malformed"}},
		{"the longest line", "barcode", 0, []string{endless[:longestLine], "\r"}, []string{endless[:longestLine]}},
		{"dropped keys spoil both halves", "barcode", 0, []string{"12\x1834\rok\r"}, []string{"ok", "!truncated"}},
		{"dropped keys at a scan's end", "barcode", long, []string{"12\x18", "ok\r"}, []string{"ok", "!truncated"}},
		{"a frame with no end", "barcode", long, []string{"\x0212", "ok\r"}, []string{"ok", "!truncated"}},
		{"decimal", "decimal", 0, []string{"0003887558\r059,20934\r0\r4294967296\r"}, []string{"003B51C6", "003B51C6", "00000000", "0100000000"}},
		{"no number", "decimal", 0, []string{"3B51C6\r1,65536\r18446744073709551616\r-1\r"}, slices.Repeat([]string{"!malformed"}, 4)},
		{"hex", "hex", 0, []string{"003b51c6\r0x04A1\r04:A1 b2-C3\r"}, []string{"003B51C6", "04A1", "04A1B2C3"}},
		{"no id", "hex", 0, []string{"3B51C\rhello!\r", endless[:130], "\r"}, slices.Repeat([]string{"!malformed"}, 3)},
		{"a card's check", "rdm6300", 0, []string{"\x0267003B51C6CA\x03\x0267003B51C6CB\x03"}, []string{"67003B51C6", "!checksum"}},
	} {
		subject(c.format).Run(t, c.name, func(r *drivertest.Rig) {
			if got := outcome(r, c.gap, c.parts...); !slices.Equal(got, c.want) {
				r.Errorf("got %.80q, want %.80q", got, c.want)
			}
		})
	}
}

func TestHalfAScanIsCountedWhenTheLinkIsLost(t *testing.T) {
	subject("barcode").Run(t, "", func(r *drivertest.Rig) {
		var log bytes.Buffer
		r.Settings.Log = slog.New(slog.NewTextHandler(&log, nil))
		r.Connect()
		r.Port.Inject([]byte("400638"))
		time.Sleep(10 * time.Millisecond)
		r.Port.Unplug()
		r.Until("the end", r.Ended)
		if got := r.Recorded(); got.Events != nil || len(got.FrameErrors) != 1 || !strings.Contains(log.String(), "left out") {
			r.Errorf("got %v and %v, and logged %q", got.Events, got.FrameErrors, &log)
		}
	})
}

func TestBarcodesAreDecoded(t *testing.T) {
	for line, want := range map[string]string{
		"4006381333931":                  " 04006381333931 ",
		"]E04006381333931":               "ean-13 04006381333931 ",
		"]d2010400638133393110AB\x1D21X": "data-matrix 04006381333931 ",
		"010400638133393110AB\x1D21X":    " 04006381333931 ",
		"0104006381333931":               "  ", // nothing says that it is GS1's
		"caf\xE9":                        "  636166E9",
	} {
		b := barcode([]byte(line))
		epc.DescribeBarcode(b)
		if got := fmt.Sprint(b.Symbology, " ", b.GTIN, " ", b.Hex); got != want {
			t.Errorf("%q gives %q, want %q", line, got, want)
		}
	}
}

func TestRecordedCards(t *testing.T) {
	var rows int
	for line := range strings.Lines(string(testenv.Data(t, "cheap-frames.tsv"))) {
		if cells := strings.Split(line, "\t"); cells[0] == "rdm6300" {
			rows++
			subject("rdm6300").Run(t, cells[3], func(r *drivertest.Rig) {
				outcome(r, 0, string(testenv.Bytes(cells[2])))
				id := r.Await(event.TagRead).Tag.ID
				if got := fmt.Sprintf("card %s, printed number %d", id, binary.BigEndian.Uint32(id[1:])); got != cells[3] {
					r.Errorf("got %s", got)
				}
			})
		}
	}
	if rows == 0 {
		t.Error("the file has no card")
	}
}

func TestEachFormatFindsItsWayBackAfterNoise(t *testing.T) {
	for _, format := range []string{"hex", "decimal", "rdm6300"} {
		s := subject(format)
		s.Run(t, format, func(r *drivertest.Rig) {
			r.Connect()
			random := rand.NewChaCha8([32]byte{})
			for n := 1; n <= 40; n++ {
				burst, tag := make([]byte, n), s.NewTag(n)
				_, _ = random.Read(burst) // never fails
				r.Port.Inject(burst)
				time.Sleep(time.Second)
				r.Device.Field().Add(tag)
				r.AwaitRead(tag.ID())
				r.Device.Field().Remove(tag)
			}
		})
	}
}

func TestDoctorNamesTheFormat(t *testing.T) {
	for configured, style := range map[string]textsim.Style{"barcode": textsim.RDM6300, "decimal": textsim.Hex} {
		subject(configured).Run(t, configured, func(r *drivertest.Rig) {
			r.Device.(*textsim.Device).SetStyle(style)
			r.Tag = subject("hex").NewTag(0)
			r.Examination()
			if got := r.Advice("format") + "\n"; got != r.Device.(*textsim.Device).Keys() {
				r.Errorf("got %s", got)
			}
		})
	}
}

func TestParsingAllocatesNothing(t *testing.T) {
	var id [longestID]byte
	var parsed int
	l := lines{scan: func(line []byte) {
		for _, format := range []string{"hex", "decimal"} {
			if _, ok := parseID(id[:0], format, line); ok {
				parsed++
			}
		}
	}}
	cards := frames.Scanner{Split: splitCard, Frame: func([]byte) { parsed++ }}
	line, card := []byte("0003887558\r\n"), []byte("\x0267003B51C6CB\x03")
	if n := testing.AllocsPerRun(100, func() { l.feed(line); cards.Feed(card) }); n != 0 || parsed != 3*101 {
		t.Errorf("%v allocations, and %d parsed", n, parsed)
	}
}

func FuzzStream(f *testing.F) {
	f.Add([]byte("]E04006381333931\r\n059,20934\n\x0267003B51C6CB\x03\x18"))
	f.Fuzz(func(t *testing.T, stream []byte) {
		var last string
		l := lines{skip: func(readers.FrameError) {}, scan: func(line []byte) {
			last = string(line)
			barcode(line)
			for _, format := range []string{"hex", "decimal"} {
				if id, ok := parseID(nil, format, line); ok && (len(id) == 0 || len(id) > longestID) {
					t.Errorf("%q gives the id %X", line, id)
				}
			}
		}}
		l.feed(stream)
		if l.feed([]byte("\rnext\r")); last != "next" {
			t.Errorf("the next scan was %q", last)
		}
		const card = "\x0267003B51C6CB\x03"
		if found := drivertest.Scan(splitCard, stream, []byte(card)); found[len(found)-1] != fmt.Sprintf("%X", card) {
			t.Errorf("the next card was lost: %v", found)
		}
	})
}

func TestTheScanOfAProbeIsPublishedOnceByTheNextConnection(t *testing.T) {
	for scan, want := range map[string]string{"4006381333931\r\n": "4006381333931", "\x0267003B51C6CB\x03": "67003B51C6"} {
		subject("barcode").Run(t, want, func(r *drivertest.Rig) {
			l := r.Open()
			time.AfterFunc(100*time.Millisecond, func() { r.Port.Inject([]byte(scan)) })
			if _, err := readers.Probe(r.Context(), Protocol, r.Settings, l); err != nil {
				r.Fatal(err)
			}
			l.Close()
			outcome(r, 0)
			_ = r.Stop()
			if got := outcome(r, 0); len(got) != 1 || !strings.Contains(got[0], want) {
				r.Errorf("got %q", got)
			}
		})
	}
}
