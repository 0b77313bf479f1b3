package rfe

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
	"github.com/rfid-agent/rfid-agent/readers/internal/frames"
)

// example completes a frame as the manual prints it, with "cs" for the checksum.
func example(literal string) []byte {
	frame := testenv.Bytes(strings.TrimSuffix(literal, "cs"))
	var sum byte
	for _, b := range frame {
		sum ^= b
	}
	return append(frame, sum)
}

// Frames from the reader, by section of the manual. Its requests and plain answers are in the catalogue test.
var examples = []struct {
	section, frame string
	code           code
	payload        string
}{
	{"3", "52 46 45 01 0321 02 01 03 00 04 cs", 0x0321, "00"},
	{"6.1", "52 46 45 01 0101 02 00 04 cs", 0x0101, ""},
	{"6.1", "52 46 45 01 0101 02 04 03 03000015 04 cs", 0x0101, "03000015"},
	{"6.11", "52 46 45 01 0203 02 07 03 00 FFAC FFCE FFBD 04 cs", 0x0203, "00FFACFFCEFFBD"},
	{"6.31", "52 46 45 01 0501 02 0C 03 00 00 FF FF 00 00 FF FF 00 00 FF 00 04 cs", 0x0501, "0000FFFF0000FFFF0000FF00"},
	{"6.44", "52 46 45 01 5001 02 12 03 00 01 01 0E 01 0C 300833b23333014035050000 04 cs", 0x5001, "0001010E010C300833B23333014035050000"},
	{"6.46", "52 46 45 01 5003 02 08 03 00 06 020023A4884C 04 cs", 0x5003, "0006020023A4884C"},
	{"6.52", "52 46 45 01 9001 02 02 03 00 10 04 cs", 0x9001, "0010"},
	{"6.58", "52 46 45 01 9008 02 06 03 23 00 03 02699A 04 cs", 0x9008, "23000302699A"},
	{"7", "52 46 45 01 5003 02 02 03 01 32 04 cs", 0x5003, "0132"},
	{"7", "52 46 45 01 9008 02 09 03 32 00 06 020023A4884C 04 cs", 0x9008, "320006020023A4884C"},
}

func exampleFrames() (all [][]byte) {
	for _, e := range examples {
		all = append(all, example(e.frame))
	}
	return all
}

func TestExampleFrames(t *testing.T) {
	for _, e := range examples {
		frame, payload := example(e.frame), testenv.Bytes(e.payload)
		if n, skip := split(frame); n != len(frame) || skip != "" {
			t.Fatalf("section %s: split gave %d, %q", e.section, n, skip)
		}
		if c, got := decode(frame); c != e.code || !bytes.Equal(got, payload) || !bytes.Equal(encode(c, got), frame) {
			t.Errorf("section %s: decoded as %s %X, encoded as %X", e.section, c, got, encode(c, got))
		}
	}
}

func TestDamageCostsOnlyTheDamagedFrame(t *testing.T) {
	good := example("52 46 45 01 9001 02 01 03 00 04 cs")
	for want, bad := range map[string][]byte{
		"noise":     []byte("\x00RF\xFFR"),
		"checksum":  append(bytes.Clone(good[:len(good)-1]), 0),
		"truncated": testenv.Bytes("52 46 45 01 9002 02 F0 03 01 0C 30"),
	} {
		if got := drivertest.Scan(split, bad, good); !slices.Equal(got, []string{want, fmt.Sprintf("%X", good)}) {
			t.Errorf("%s: got %v", want, got)
		}
	}
	if marked := example("52 46 45 01 0301 02 00 03 04 cs"); len(drivertest.Scan(split, marked)[0]) != 2*len(marked) {
		t.Error("an empty payload with its mark was refused")
	}
}

func TestAnyChunking(t *testing.T) { drivertest.AnyChunking(t, split, exampleFrames()) }

func TestTagInfo(t *testing.T) {
	const tag = `"tag":{"id":"300833B23333014035050000","technology":"epc-gen2"`
	for _, c := range []struct{ what, mode, record, want string }{
		{"6.44", "auto", "01 0C 300833b23333014035050000", tag + `}}`},
		{"6.53", "auto", "01 0E 3000300833b23333014035050000 02 37", tag + `,"pc":"3000"},"signal":{"raw":"37"}}`},
		{"never a PC", "never", "01 0E 3000300833b23333014035050000", `"id":"3000300833B23333014035050000","technology":"epc-gen2"}}`},
		{"always a PC", "always", "01 04 0800ABCD", `"id":"ABCD","technology":"epc-gen2","pc":"0800"}}`},
		{"6.44 has no PC", "always", "01 0C 300833b23333014035050000", tag + `}}`},
		{"an XPC word", "always", "01 10 3A00 0004 300833b23333014035050000", tag + `,"pc":"3A00"}}`},
		{"an XPC word left out", "always", "01 0E 3A00 300833b23333014035050000", tag + `,"pc":"3A00"}}`},
		{"a GDTI is no PC", "auto", "01 0C 2C74257BF460720000000190", `"id":"2C74257BF460720000000190","technology":"epc-gen2"}}`},
		{"an unknown field", "auto", "01 0C 300833b23333014035050000 05 02 7F 0102", tag + `},"antenna":2,"extra":{"undecoded":"7F0102"}}`},
		{"a cut field", "auto", "01 0C 300833b23333014035050000 06 0D", tag + `},"extra":{"undecoded":"060D"}}`},
		{
			"every field", "auto", "01 0C 300833b23333014035050000 02 3731 03 02 0001 02 E280 04 00 05 01 06 0D4094 07 1234 08 0001 09 5A",
			tag + `},"antenna":1,"signal":{"raw":"3731"},"frequency_khz":868500,"memory":{"bank":"tid","offset":2,"data":"E280"},` +
				`"extra":{"trigger":0,"handle":4660,"state":1,"battery":90}}`,
		},
	} {
		var e event.Event
		ok := parseTagInfo(&e, testenv.Bytes(c.record))
		if ok && hasPC(e.Tag.ID, c.mode) {
			ok = splitPC(&e.Tag)
		}
		if !ok || !strings.HasSuffix(string(e.AppendJSON(nil)), c.want) {
			t.Errorf("%s:\n got %s\nwant %s", c.what, e.AppendJSON(nil), c.want)
		}
	}
	for _, record := range []string{"00", "01 0C 3008", "01 00", "05 01"} {
		if parseTagInfo(new(event.Event), testenv.Bytes(record)) {
			t.Errorf("%s gave a tag", record)
		}
	}
}

func FuzzStream(f *testing.F) {
	for _, frame := range exampleFrames() {
		f.Add(frame)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		s := frames.Scanner{Split: split, Skip: func(readers.FrameError) {}, Frame: func(frame []byte) {
			if c, payload := decode(frame); len(payload) > 0 && !bytes.Equal(encode(c, payload), frame) {
				t.Errorf("accepted %X", frame)
			}
			explain(false, frame)
		}}
		s.Feed(data)
		s.Unstick()
		if e := new(event.Event); parseTagInfo(e, data) && !bytes.Contains(data, e.Tag.ID) {
			t.Errorf("invented %s", e.Tag.ID)
		}
	})
}

func BenchmarkCodec(b *testing.B) {
	frame := example("52 46 45 01 9002 02 13 03 01 0C 300833b23333014035050000 02 3731 05 01 04 cs")
	var e event.Event
	s := frames.Scanner{Split: split, Frame: func(f []byte) {
		_, record := decode(f)
		parseTagInfo(&e, record)
	}}
	for b.Loop() {
		s.Feed(frame)
	}
}
