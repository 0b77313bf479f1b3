package m100

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

// manualRead is from section 4.2.2 of the manual.
var manualRead = testenv.Bytes("BB 02 22 0011 C9 3400 30751FEB705C5904E3D50D70 3A76 EF 7E")

// sealed returns a notice with the right sum.
func sealed(payload []byte) []byte {
	f := encode(startAA, oneRound, payload[:min(len(payload), maxPayload)])
	f[1], f[len(f)-2] = notice, f[len(f)-2]+notice
	return f
}

func TestRecordedFrames(t *testing.T) {
	tags := 0
	for _, r := range drivertest.Recordings(t, "m100") {
		if n, skip := split(r.Frame); n != len(r.Frame) || skip != "" {
			t.Fatalf("%s: split gave %d, %q", r.Meaning, n, skip)
		}
		kind, command, payload := decode(r.Frame)
		if r.ToDevice != bytes.Equal(encode(r.Frame[0], command, payload), r.Frame) {
			t.Errorf("%s: encoded as %X", r.Meaning, encode(r.Frame[0], command, payload))
		}
		reads := drivertest.NewParser(Protocol).Reads(r.Frame)
		if (kind == notice) != (len(reads) == 1) {
			t.Fatalf("%s gave %v", r.Meaning, reads)
		}
		for _, read := range reads {
			tags++
			if !strings.Contains(read, `"id":"`+r.Stated(`tag ([0-9A-F]{24})`)) || !strings.Contains(read, `"rssi_dbm":`+r.Stated(`(-\d+) dBm`)+"}") {
				t.Errorf("%s gave %s", r.Meaning, read)
			}
		}
		for words, want := range map[string]readers.Code{
			"no tag": readers.TagNotFound, "wrong access": readers.WrongPassword, "past the end": readers.OutOfRange,
			"permanently locked": readers.TagLocked, "kill refused": readers.DeviceError,
		} {
			if strings.Contains(r.Meaning, words) && (command != failed || failure(payload[0]).Code != want) {
				t.Errorf("%s is explained as %s", r.Meaning, explain(false, r.Frame))
			}
		}
	}
	if tags != 12 {
		t.Errorf("%d reads, want 12", tags)
	}
}

func TestDamageCostsOnlyTheDamagedFrame(t *testing.T) {
	for want, bad := range map[string]string{
		"noise": "00 BB 7E AA 03 BB 02 22 FFFF", "checksum": "BB 01 FF 0001 15 17 7E", "truncated": "BB 02 22 00F0 C9 34",
	} {
		if got := drivertest.Scan(split, testenv.Bytes(bad), manualRead); !slices.Equal(got, []string{want, fmt.Sprintf("%X", manualRead)}) {
			t.Errorf("%s: got %v", want, got)
		}
	}
	swapped := bytes.Clone(manualRead) // keeps its sum
	swapped[8], swapped[9] = swapped[9], swapped[8]
	if reads := drivertest.NewParser(Protocol).Reads(slices.Concat(swapped, manualRead)); len(reads) != 1 {
		t.Errorf("got %v", reads)
	}
}

func TestAnyChunking(t *testing.T) {
	drivertest.AnyChunking(t, split, [][]byte{manualRead, sealed([]byte{0x7E, 0xBB, 0xDD, 0xAA}), encode(startBB, stop, nil)})
}

func TestExplain(t *testing.T) {
	for frame, want := range map[string]string{
		fmt.Sprintf("%X", manualRead): "22 tag 30751FEB705C5904E3D50D70, PC 3400, -55 dBm",
		"BB 01 FF 0001 09 0A 7E":      "FF error 09: no tag answered",
		"BB 00 12 0001 01 14 7E":      "12 select mode 01",
		"AA 00 B7 0000 B7 DD":         "B7 get_power",
	} {
		if got := explain(false, testenv.Bytes(frame)); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestAReadAllocatesNothing(t *testing.T) { drivertest.AllocatesNothing(t, Protocol, manualRead) }

func FuzzStream(f *testing.F) {
	drivertest.FuzzStream(f, Protocol, sealed, manualRead, manualRead[5:22])
}

func BenchmarkRead(b *testing.B) {
	p := drivertest.NewParser(Protocol)
	b.ReportAllocs()
	for b.Loop() {
		p.Feed(manualRead)
	}
}
