package slcan

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"go.einride.tech/can"
)

var streams = map[string]string{
	"T18EFEB148010034FFFFFFFFFF\r":       "18EFEB14#010034FFFFFFFFFF",
	"T18efeb148010034ffffffffffEA5F\r":   "18EFEB14#010034FFFFFFFFFF", // with a timestamp
	"T18EAFF14300EE001234\r\n":           "18EAFF14#00EE00",
	"t1232AABB\rt7FF0\n":                 "123#AABB 7FF#",
	"r1238\rR000000012ABCD\r":            "123#R8 00000001#R2",
	"\rz\rZ\r\a":                         "ack ack ack bell",
	"C\rS5\rO\r":                         "?C ?S5 ?O",
	"\x00\xFFt1230\r":                    "?\x00\xFF 123#",
	"T18EFEt1230\r":                      "?T18EFE 123#",
	"t1230t4560\r":                       "?t1230 456#", // without its end, a line may have lost data too
	"t1232AA\rt1231GG\rt1239\rt8000\r":   "?t1232AA ?t1231GG ?t1239 ?t8000",
	"T200000000\rt+120\rT\r":             "?T200000000 ?t+120 ?T",
	strings.Repeat("y", 99) + "\r":       "?" + strings.Repeat("y", lineLimit),
	"\x06x18EAFF14300EE00\rX000000010\r": "ack 18EAFF14#00EE00 00000001#", // a CANdapter
}

func decode(chunks ...[]byte) (lines []Line) {
	var d Decoder
	for _, chunk := range chunks {
		lines = slices.AppendSeq(lines, d.Feed(chunk))
	}
	return lines
}

func TestDecoder(t *testing.T) {
	for stream, want := range streams {
		var got []string
		for _, l := range decode([]byte(stream)) {
			got = append(got, map[Kind]string{Frame: l.Frame.String(), Ack: "ack", Refusal: "bell", Text: "?" + l.Text}[l.Kind])
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q: got %q, want %q", stream, got, want)
		}
	}
}

func TestAppend(t *testing.T) {
	for want, f := range map[string]can.Frame{
		"T00EAFF14300EE00\r": {ID: 0xEAFF14, IsExtended: true, Length: 3, Data: can.Data{0, 0xEE}},
		"t0010\r":            {ID: 1},
		"r0012\r":            {ID: 1, IsRemote: true, Length: 2},
		"R000000010\r":       {ID: 1, IsRemote: true, IsExtended: true},
	} {
		if got := string(Append(nil, f)); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestAnyChunkingGivesTheSameFrames(t *testing.T) {
	noise := []string{"", "", "\r", "\a", "z\r", "\n", "T18EF", "\x00\xFE", strings.Repeat("7", 50)}
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		var stream []byte
		var want, got []can.Frame
		for range 20 {
			f := can.Frame{ID: random.Uint32N(can.MaxExtendedID), IsExtended: true, Length: uint8(random.IntN(9))}
			for i := range f.Length {
				f.Data[i] = byte(random.Uint32())
			}
			stream, want = Append(append(stream, noise[random.IntN(len(noise))]...), f), append(want, f)
		}
		var chunks [][]byte
		for len(stream) > 0 {
			n := min(random.IntN(40), len(stream))
			chunks, stream = append(chunks, stream[:n]), stream[n:]
		}
		for _, l := range decode(chunks...) {
			if l.Kind == Frame {
				got = append(got, l.Frame)
			}
		}
		if !slices.Equal(got, want) {
			t.Fatalf("seed %d:\n got %v\nwant %v", seed, got, want)
		}
	}
}

func FuzzDecoder(f *testing.F) {
	for stream := range streams {
		f.Add([]byte(stream))
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		lines := decode(stream)
		if bytewise := decode(slices.Collect(slices.Chunk(stream, 1))...); !slices.Equal(lines, bytewise) {
			t.Fatalf("whole %v, bytewise %v", lines, bytewise)
		}
		for _, l := range lines {
			if l.Kind == Frame && !slices.Equal(decode(Append(nil, l.Frame)), []Line{l}) {
				t.Fatalf("%v does not survive encoding", l.Frame)
			}
		}
	})
}

func BenchmarkDecoder(b *testing.B) {
	line := []byte("T1CEB14EB80112003400424C55\r")
	b.SetBytes(int64(len(line)))
	var d Decoder
	for b.Loop() {
		for l := range d.Feed(line) {
			if l.Kind != Frame {
				b.Fatal(l)
			}
		}
	}
}
