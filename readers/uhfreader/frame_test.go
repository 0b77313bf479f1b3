package uhfreader

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

const id = "3074257BF7194E4000001A85"

// sealed returns a frame from reader 0, given its command, status and data.
func sealed(body []byte) []byte {
	if len(body) == 0 {
		return nil
	}
	return encode(0, body[0], body[1:min(len(body), maxData)])
}

func frame(body string) []byte { return sealed(testenv.Bytes(body)) }

var examples = [][]byte{frame("01 03 01 0C" + id), frame("01 03 01 01 0C" + id + "6B"), frame("EE 00" + id), frame("EE 00 01 0C" + id + "6B")}

// summary gives each read from its tag on.
func summary(stream []byte) string {
	var parts []string
	for _, read := range drivertest.NewParser(Protocol).Reads(stream) {
		_, tag, _ := strings.Cut(read, `"tag":{"id":`)
		parts = append(parts, strings.NewReplacer(`"`, "", `,"technology":"epc-gen2"`, "", "{", "", "}", "").Replace(tag))
	}
	return strings.Join(parts, " ")
}

func TestRecordedFrames(t *testing.T) {
	const first, second, other = "000000000000000000000313", "000000000000000000000314", "49440000000000000A000334"
	want := map[string]string{
		"18 layout: one tag, more follows":          first,
		"18 layout: one tag":                        other,
		"18 layout: two tags":                       first + " " + second,
		"288 layout: antenna 1, signal 6B":          first + ",antenna:1,signal:raw:6B",
		"288 layout: an SGTIN":                      "3039606303C74380001A0559,antenna:1,signal:raw:40",
		"288 layout: antenna mask 04, so antenna 3": other + ",antenna:3,signal:raw:64",
		"288 layout: 32-bit EPC":                    "00323038,antenna:1,signal:raw:6D",
		"288 layout: two tags":                      first + ",antenna:1,signal:raw:6B " + second + ",antenna:1,signal:raw:6C",
	}
	for _, r := range drivertest.Recordings(t, "uhfreader") {
		if address, command, data := decode(r.Frame); !bytes.Equal(encode(address, command, data), r.Frame) {
			t.Errorf("%s: encoded as %X", r.Meaning, encode(address, command, data))
		}
		if got := summary(r.Frame); got != want[r.Meaning] {
			t.Errorf("%s gave %q", r.Meaning, got)
		}
		if r.Stated("^(info)") != "" {
			subject.Run(t, r.Meaning, func(rig *rig) { recordedInfo(rig, r.Frame) })
		}
	}
}

func TestReads(t *testing.T) {
	for body, want := range map[string]string{
		"01 01 00 09":                             "", // one model's empty round
		"01 02 01 04 CAFEF00D":                    "CAFEF00D",
		"01 04 08 01 04 CAFEF00D 40":              "CAFEF00D,antenna:4,signal:raw:40",
		"01 01 01 01 90 CAFEF00D" + id + "40":     "CAFEF00D,tid:" + id + ",antenna:1,signal:raw:40",
		"01 01 02 00 02 CAFE":                     "CAFE", // after a tag with no EPC
		"01 01 02 04 CAFEF00D":                    "",
		"01 01 01 04 CAFEF00D 00":                 "",
		"01 26 01 0010 00000020":                  "", // statistics
		"EE 00 CAFEF00D":                          "CAFEF00D",
		"EE 00 02 04 CAFEF00D 40":                 "CAFEF00D,antenna:2,signal:raw:40",
		"EE 00 02 06 CAFEF00D 40":                 "",
		"EE 28 00000001 01000000 00000000":        "", // a heartbeat
		"EE 00 CAFE 560000000000 560000000000 00": "",
		"EE 00 560000000000":                      "560000000000",
	} {
		if got := summary(frame(body)); got != want {
			t.Errorf("%s gave %q, want %q", body, got, want)
		}
	}
}

func TestDamageCostsOnlyTheDamagedFrame(t *testing.T) {
	good := examples[1]
	for _, bad := range [][]byte{{0x00, 0x03}, {0xF0}, good[:9], append(bytes.Clone(good[:len(good)-1]), 0)} {
		if got := drivertest.Scan(split, bad, good); len(got) < 2 || got[len(got)-1] != fmt.Sprintf("%X", good) {
			t.Errorf("after %X: got %v", bad, got)
		}
	}
	p := drivertest.NewParser(Protocol)
	if p.Feed(slices.Concat([]byte(keepAlive), good)); p.Events != 1 {
		t.Error("the keep-alive holds up the next frame")
	}
}

func TestAnyChunking(t *testing.T) {
	drivertest.AnyChunking(t, split, append(examples[:4:4], []byte(keepAlive)))
}

func TestExplain(t *testing.T) {
	for body, want := range map[string]string{
		"01 03 01 01 02 CAFE 6B": "01 start_inventory/inventory 03010102CAFE6B; tag CAFE, antenna 1, signal 6B",
		"EE 00 CAFE":             "EE pushed 00CAFE; tag CAFE",
		"03 FC 04":               "03 write_tag/write_epc FC04: that part of the tag is locked",
	} {
		if got := explain(false, frame(body)); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestAReadAllocatesNothing(t *testing.T) { drivertest.AllocatesNothing(t, Protocol, examples...) }

func FuzzStream(f *testing.F) {
	drivertest.FuzzStream(f, Protocol, sealed, examples[0], examples[1][2:20], examples[3][2:19])
}

func BenchmarkRead(b *testing.B) {
	p := drivertest.NewParser(Protocol)
	b.ReportAllocs()
	for b.Loop() {
		p.Feed(examples[1])
	}
}
