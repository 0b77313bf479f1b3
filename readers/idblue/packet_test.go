package idblue

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
	"github.com/rfid-agent/rfid-agent/readers/internal/frames"
)

// packet reads a literal, in which "cs" stands for a checksum that the manual does not print.
func packet(literal string) []byte {
	digits, open := strings.CutSuffix(literal, "cs")
	p := testenv.Bytes(digits)
	if !open {
		return p
	}
	var sum byte
	for _, b := range p {
		sum ^= b
	}
	return append(p, sum)
}

// A time and the tag of appendix A, as they travel.
const (
	wireTag    = " 08 99 01 00 00 07 00 00 E0 "
	stampedTag = " 1A 03 01 09 1E 00" + wireTag
	tagPacket  = "01 000F" + stampedTag + "cs"
)

// The answers whose checksum the manual prints, by section. The requests are in the catalogue test.
var examples = []struct {
	section, packet string
	refusal         readers.Code
}{
	{"HEARTBEAT", "96 0000 96", ""},
	{"BEGIN_COMMANDS", "80 0000 80", ""},
	{"END_COMMANDS", "88 0000 88", ""},
	{"BEEP", "03 0000 03", ""},
	{"BEEP", "1F 0002 0352 4C", readers.OutOfRange},
	{"BEEP", "1F 0002 0357 49", readers.DeviceError},
	{"BLUETOOTH_OFF", "92 0000 92", ""},
	{"SET_SCANNING", "32 0000 32", ""},
	{"SAVE_PROPERTIES", "10 0000 10", ""},
	{"LOAD_PROPERTIES", "11 0000 11", ""},
	{"SET_BT_PIN", "40 0000 40", ""},
	{"SET_BT_PIN", "1F 0002 4052 0F", readers.OutOfRange},
	{"SET_BT_NAME", "42 0000 42", ""},
	{"ENABLE_CHANNEL", "97 0000 97", ""},
	{"GET_ENTRY", "1F 0002 6153 2F", readers.OutOfRange},
	{"CLEAR_ENTRIES", "62 0000 62", ""},
	{"READ_BLOCK", "1F 0002 1201 0E", readers.OutOfRange},
	{"READ_BLOCKS", "1F 0002 1353 5D", readers.OutOfRange},
	{"WRITE_BLOCK", "1F 0002 1501 09", readers.OutOfRange},
	{"WRITE_BLOCKS", "1F 0002 1653 58", readers.OutOfRange},
}

func samples() [][]byte {
	all := [][]byte{packet(tagPacket), packet("70 0000 70"), packet("00 0000 00"), packet("13 0015" + stampedTag + "05 01 01020304 cs")}
	for _, e := range examples {
		all = append(all, packet(e.packet))
	}
	return all
}

func TestExamplePackets(t *testing.T) {
	for _, e := range examples {
		p := packet(e.packet)
		if n, skip := split(p); n != len(p) || skip != "" {
			t.Fatalf("%s: split gave %d, %q", e.section, n, skip)
		}
		if c, payload := decode(p); !bytes.Equal(encode(c, payload), p) || c == nack && refusal(payload).Code != e.refusal {
			t.Errorf("%s: decoded as %s %X", e.section, c, payload)
		}
	}
	if want := packet("12 0009 99 01 00 00 07 00 00 E0 05 61"); !bytes.Equal(encode(readBlock, want[3:12]), want) {
		t.Error("the checksum of appendix A differs")
	}
}

func TestEveryFailureHasItsOwnMessage(t *testing.T) {
	seen := map[string]bool{}
	for _, failure := range testenv.Bytes("01 02 03 04 05 06 07 51 52 53 54 55 56 57 58  99") {
		err := refusal([]byte{0x03, failure})
		if seen[err.Message] || *err.DeviceCode != int(failure) || err.Code == readers.Timeout {
			t.Errorf("%02X gave %+v", failure, err)
		}
		seen[err.Message] = true
	}
}

func TestDamageCostsOnlyTheDamagedPacket(t *testing.T) {
	good := packet(tagPacket)
	for what, bad := range map[string][]byte{
		"zeros":              make([]byte, 11),
		"an unknown code":    packet("55 0000 55"),
		"a wrong length":     packet("96 0001 07 cs"),
		"a wrong checksum":   append(bytes.Clone(good[:len(good)-1]), 0),
		"a long packet, cut": packet("09 00F0 0017"),
		"a read, cut":        good[:12],
		"no UID":             packet("01 000F 1A 03 01 09 1E 00 08 99 01 00 00 07 00 00 42 cs"),
	} {
		got := drivertest.Scan(split, bad, good)
		if first := slices.IndexFunc(got, func(s string) bool { return s[0] < 'a' }); first < 1 || first != len(got)-1 || got[first] != fmt.Sprintf("%X", good) {
			t.Errorf("%s: got %v", what, got)
		}
	}
}

func TestAnyChunking(t *testing.T) { drivertest.AnyChunking(t, split, samples()) }

func TestDeviceTime(t *testing.T) {
	for stamp, want := range map[string]time.Time{
		"1A 03 01 0A 1E 00": drivertest.Start, "00 01 01 00 00 05": {}, "1A 0D 20 00 00 00": {}, "1A 03": {},
	} {
		if got := deviceTime(testenv.Bytes(stamp), time.FixedZone("", 3600)); !got.Equal(want) {
			t.Errorf("%s gave %s", stamp, got)
		}
	}
}

func TestExplain(t *testing.T) {
	explain := Protocol.Explain()
	got := slices.Concat(
		explain(true, readers.Chunk{Data: packet("03 0001 01 03")}),
		explain(false, readers.Chunk{Data: packet("1F 0002 0357 49  70 0000 70")}),
		explain(false, readers.Chunk{Data: packet(tagPacket)}),
	)
	want := []string{
		"03 beep/play_tone: 01", "03 beep/play_tone refused with 57: the buzzer is switched off: use set_buzzer",
		"70 the next packet is an event", "01 inventory: tag E000000700000199 (1A0301091E000899010000070000E0)",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func FuzzStream(f *testing.F) {
	for _, p := range samples() {
		f.Add(p)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for toDevice, split := range map[bool]frames.Split{false: split, true: splitAny} {
			s := frames.Scanner{Split: split, Skip: func(readers.FrameError) {}, Frame: func(p []byte) {
				if !bytes.Equal(encode(decode(p)), p) {
					t.Errorf("accepted %X", p)
				}
				explain(toDevice, p)
			}}
			s.Feed(data)
			s.Unstick()
		}
	})
}

func FuzzScan(f *testing.F) {
	f.Add(byte(getTagID), testenv.Bytes(stampedTag))
	f.Add(byte(readBlocks), testenv.Bytes(stampedTag+"05 01 01020304"))
	f.Add(byte(getEntry), testenv.Bytes(stampedTag+"2A"))
	f.Fuzz(func(t *testing.T, c byte, payload []byte) {
		if e := new(event.Event); parseScan(e, code(c), payload, time.UTC) {
			if slices.Reverse(e.Tag.ID); !bytes.Contains(payload, e.Tag.ID) {
				t.Errorf("invented %s", e.Tag.ID)
			}
		}
	})
}

func BenchmarkCodec(b *testing.B) {
	p := packet(tagPacket)
	var e event.Event
	s := frames.Scanner{Split: split, Frame: func(p []byte) {
		c, payload := decode(p)
		parseScan(&e, c, payload, time.UTC)
	}}
	for b.Loop() {
		s.Feed(p)
	}
}
