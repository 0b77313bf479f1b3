package baracoda

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

var (
	goodTag = []byte("\x35\x00\x14\x06[C]" + firstTag)
	samples = [][]byte{
		goodTag, []byte("\x32\x00\x0212"), []byte("\x33\x00\x03\x00\xFF\x00"), []byte(uploadOffer + "\x00\x02"),
		{1, 1, 1}, {1, 2, 1}, {ack, 1, 0x35}, {nack, 1, 0}, {syn, 1, 9}, {0x60, 0, 2, 0, 0x32},
	}
)

// cut returns the frames in hex, and the kinds of the runs between them, after a request for the status.
func cut(chunks ...[]byte) (found []string) {
	s := newStream(
		func(f []byte) { found = append(found, fmt.Sprintf("%X", f)) },
		func(_ []byte, kind readers.FrameError) { found = append(found, string(kind)) },
	)
	s.expect([]byte{0x60, 0, 0})
	for _, chunk := range chunks {
		s.feed(chunk)
	}
	s.pause()
	return found
}

func TestDamageCostsOnlyTheDamagedFrame(t *testing.T) {
	good := fmt.Sprintf("%X", goodTag)
	for _, sample := range samples {
		for n := 1; n < len(sample); n++ {
			if got := cut(sample[:n], goodTag); len(got) != 2 || got[1] != good {
				t.Errorf("after %X: got %v", sample[:n], got)
			}
		}
	}
}

func TestNoiseInventsNothing(t *testing.T) {
	random, noise := rand.NewChaCha8([32]byte{}), make([]byte, 50)
	for range 5000 {
		_, _ = random.Read(noise) // never fails
		captures := slices.DeleteFunc(cut(noise, goodTag), func(f string) bool { return f[0] != '3' })
		if !slices.Equal(captures, []string{fmt.Sprintf("%X", goodTag)}) {
			t.Fatalf("after %X: got %v", noise, captures)
		}
	}
}

func TestACaptureMayLookLikeFrames(t *testing.T) {
	for _, frame := range [][]byte{
		encode(0x33, []byte("\x00"+strings.Repeat("1", 50))), // its length and sequence number are a header
		encode(0x32, []byte("a\x32\x00\x02AB\x01\x01\x01z")),
		encode(0x32, []byte("2\x003\x004\x00")),
		encode(0x32, bytes.Repeat([]byte("2\r\n"), 2000)),
	} {
		if got := cut(frame); !slices.Equal(got, []string{fmt.Sprintf("%X", frame)}) {
			t.Errorf("%X gave %v", frame, got)
		}
	}
}

func TestAnyChunking(t *testing.T) {
	for _, s := range []*stream{{}, {raw: true}, {sequenceLast: true}, {loose: []byte{0}}} {
		s.expect([]byte{0x60, 0, 0})
		drivertest.AnyChunking(t, s.split, samples)
	}
	drivertest.AnyChunking(t, splitRequest, samples)
}

func TestLayout(t *testing.T) {
	const tag = `"tag":{"id":"` + firstTag + `","technology":"iso15693"}`
	dressed := layout{nature: true, timestamp: true, data: affixes{prefix: []byte("<"), suffix: []byte(">")}}
	for _, c := range []struct {
		layout     layout
		code       byte
		body, want string
		misfit     bool
	}{
		{code: 0x34, body: firstTag, want: tag},
		{code: 0x34, body: "[C]00563412000104e0", want: tag},
		{code: 0x34, body: "[C]\x00\x56\x34\x12\x00\x01\x04\xE0", want: tag},
		{code: 0x34, body: "[A]A1B2C3E0", want: `"id":"A1B2C3E0","technology":"iso14443a"`},
		{code: 0x34, body: "A1B2C3D4", want: `"id":"A1B2C3D4","technology":"unknown"`},
		{code: 0x34, body: "old[C]" + firstTag + "\r", want: tag, misfit: true},
		{code: 0x34, body: "<" + firstTag + ">", want: tag, misfit: true},
		{code: 0x34, body: "[C]E0040100", want: `"notification":{"id":52`, misfit: true},
		{code: 0x32, body: "[C]" + firstTag, want: `"text":"[C]E004`},
		{code: rawCapture, body: "[C]" + firstTag, want: tag},
		{code: rawCapture, body: "[A]isle 4", want: `"text":"[A]isle 4"}`},
		{code: 0x32, body: "]E0036000291452", want: `"symbology":"upc-a"`},
		{code: 0x32, body: "]E004252614", want: `"symbology":"upc-e"`},
		{code: 0x32, body: "]E496385074", want: `{"text":"96385074","symbology":"ean-8","aim":"]E4"}`},
		{code: 0x32, body: "]E096385074", want: `"symbology":"ean-upc"`},
		{code: 0x32, body: "]A0é", want: `{"text":"é","symbology":"code-39","aim":"]A0"}`},
		{layout: dressed, code: 0x32, body: "1260301093000<" + firstTag + ">", want: `"device_time":"2026-03-01T09:30:00.000Z",` + tag},
		{layout: dressed, code: 0x34, body: "0260230093000<A>", want: `"agent":"","barcode":{"text":"A"}`},
		{layout: dressed, code: 0x32, body: "0000101000000<A>", want: `"agent":"","barcode":{"text":"A"}`},
		{layout: dressed, code: 0x32, body: "plain", want: `{"text":"plain"}`, misfit: true},
	} {
		captured := capture{code: c.code, body: []byte(c.body)}
		s := c.layout.parse(captured, nil)
		if e := s.event(captured, time.UTC); !strings.Contains(string(e.AppendJSON(nil)), c.want) || s.fits == c.misfit {
			t.Errorf("%q gave %s, fits: %t", c.body, e.AppendJSON(nil), s.fits)
		}
	}
}

// TestExplain uses the requests and answers of appendix 3, with bytes in place of its letters.
func TestExplain(t *testing.T) {
	explain := Protocol.Explain()
	for _, c := range []struct {
		toDevice    bool
		bytes, want string
	}{
		{true, "DE 00 07 81 00 00 1E 01 00 FF", "DE-81 read_tag/write_tag/read_card 00001E0100FF"}, // 2.2
		{false, "00 01 07 04112233445566 01 00 aabbccdd 01 DE000281", ""},
		{false, "DE 00 02 81 01", "tag 04112233445566, mifare_ultralight, memory AABBCCDDDE000281|DE-81 read_tag/write_tag/read_card 01"},
		{true, "DE 00 07 81 00 00 1E 02 00 FF", "DE-81 read_tag/write_tag/read_card 00001E0200FF"}, // 3.2
		{false, "00 01 04 A1B2C3D4 02 00 00" + strings.Repeat("aa", 16) + "DE 00 02 81 00", "tag A1B2C3D4, mifare_1k, memory " + strings.Repeat("AA", 16) + "|DE-81 read_tag/write_tag/read_card 00"},
		{true, "DE 00 0C 82 00 04 00 0B 03 00 04 01020304", "DE-82 write_tag/write_card 0004000B03000401020304"}, // 5.3
		{false, "DE 00 02 81 01", "DE-81 read_tag/write_tag/read_card 01"},
		{false, "01 02 01 33 00 03 07 3132 FF", `01 legacy 1|33 #7 barcode "12"|unframed (noise, or a raw capture) "\xff"`},
		{true, "06 01 07 FE 00 03 45 41 00", "06 ACK 7|FE-A get_symbology 454100"},
	} {
		if got := strings.Join(explain(c.toDevice, readers.Chunk{Data: testenv.Bytes(c.bytes)}), "|"); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", c.bytes, got, c.want)
		}
	}
}

func FuzzStream(f *testing.F) {
	for _, sample := range samples {
		f.Add([]byte{0x60, 0, 0}, sample)
	}
	f.Add(testenv.Bytes("DE 00 07 81 00 00 1E 03 1F FF"), testenv.Bytes("00 01 04 A1B2C3D4 03 1F 00"+strings.Repeat("aa", 16)+"DE 00 02 81 01"))
	f.Fuzz(func(t *testing.T, request, data []byte) {
		if whole, bytewise := cut(data), cut(slices.Collect(slices.Chunk(data, 1))...); !slices.Equal(whole, bytewise) {
			t.Errorf("whole: %v\nbytewise: %v", whole, bytewise)
		}
		explain := Protocol.Explain()
		explain(true, readers.Chunk{Data: request})
		explain(false, readers.Chunk{Data: data})
	})
}

func FuzzLayout(f *testing.F) {
	f.Add(true, byte(0x34), []byte("<"), []byte(">"), []byte("1260301093000<<[C]"+firstTag+">>"))
	f.Add(false, byte(0x32), []byte{}, []byte("\r"), []byte("]E0"+ean+"\r"))
	f.Fuzz(func(t *testing.T, stamped bool, code byte, prefix, suffix, body []byte) {
		a := affixes{prefix, suffix, 'C'}
		l, c := layout{stamped, stamped, !stamped, a, affixes{}, []affixes{a}, []affixes{a}}, capture{code: code, body: body}
		s := l.parse(c, nil)
		s.event(c, time.UTC)
		if !bytes.Contains(body, s.text) || len(s.tag.ID) > len(body) || len(body) > 0 && !s.isTag && len(s.text) == 0 {
			t.Errorf("%q gave %+v", body, s)
		}
	})
}

func BenchmarkCodec(b *testing.B) {
	var l layout
	var s *stream
	id := make([]byte, 16)
	s = newStream(func(f []byte) {
		sequence, body := s.unpack(f)
		c := capture{f[0], sequence, body}
		l.parse(c, id).event(c, time.UTC)
	}, nil)
	for b.Loop() {
		s.feed(goodTag)
	}
}
