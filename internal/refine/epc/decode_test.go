package epc

import (
	"bytes"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

const sgtin96 = "3074257BF7194E4000001A85"

// valid has every scheme. Both URIs are given without their prefix, and want holds the other fields.
var valid = []struct {
	id, tagURI, uri string
	want            event.EPC
}{
	{sgtin96, "sgtin-96:3.0614141.812345.6789", "sgtin:0614141.812345.6789", event.EPC{GTIN: "80614141123458", Serial: "6789"}},
	{"3636451FD7194E70AFC4B9BA24A0000000000000000000000000", "sgtin-198:1.9521141.812345.a%2Fb.7%22%25", "sgtin:9521141.812345.a%2Fb.7%22%25", event.EPC{GTIN: "89521141123450", Serial: `a/b.7"%`}},
	{"3136451FD4B2D05E2A000000", "sscc-96:1.9521141.3000000042", "sscc:9521141.3000000042", event.EPC{SSCC: "395211410000000428"}},
	{"3236451FD4009A0000000005", "sgln-96:1.9521141.00077.5", "sgln:9521141.00077.5", event.EPC{GLN: "9521141000779", Serial: "5"}},
	{"322376B9B0DDB40000000000", "sgln-96:1.952114100077..0", "sgln:952114100077..0", event.EPC{GLN: "9521141000779"}},
	{"3936451FD4009B137EFE57DA0000000000000000000000000000", "sgln-195:1.9521141.00077.Door_4", "sgln:9521141.00077.Door_4", event.EPC{GLN: "9521141000779", Serial: "Door_4"}},
	{"3336451FD400030000000190", "grai-96:1.9521141.00012.400", "grai:9521141.00012.400", event.EPC{GRAI: "9521141000120", Serial: "400"}},
	{"3736451FD40003183164CDA356CDDC39C38B1E4CB980", "grai-170:1.9521141.00012.0123456789abcdef", "grai:9521141.00012.0123456789abcdef", event.EPC{GRAI: "9521141000120", Serial: "0123456789abcdef"}},
	{"343BA1CCBFFFFFFFFFFFFFFF", "giai-96:1.952114.4611686018427387903", "giai:952114.4611686018427387903", event.EPC{GIAI: "9521144611686018427387903"}},
	{"3836451FD684378DDF0000000000000000000000000000000000", "giai-202:1.9521141.PC%3C7%3E", "giai:9521141.PC%3C7%3E", event.EPC{GIAI: "9521141PC<7>"}},
	{"2D36451FD40000002A000000", "gsrn-96:1.9521141.0000000042", "gsrn:9521141.0000000042", event.EPC{GSRN: "952114100000000421"}},
	{"2E36451FD40000002A000000", "gsrnp-96:1.9521141.0000000042", "gsrnp:9521141.0000000042", event.EPC{GSRN: "952114100000000421"}},
	{"2C36451FD402580000000009", "gdti-96:1.9521141.00300.9", "gdti:9521141.00300.9", event.EPC{GDTI: "9521141003008", Serial: "9"}},
	{"3E36451FD40259267565AC1C80000000000000000000", "gdti-174:1.9521141.00300.INV-09", "gdti:9521141.00300.INV-09", event.EPC{GDTI: "9521141003008", Serial: "INV-09"}},
	{"3F36451FD6126400000003EF", "sgcn-96:1.9521141.67890.007", "sgcn:9521141.67890.007", event.EPC{GCN: "9521141678909", Serial: "007"}},
	{"4036451FD7194E408C0000000014", "itip-110:1.9521141.812345.01.12.5", "itip:9521141.812345.01.12.5", event.EPC{ITIP: "895211411234500112", Serial: "5"}},
	{"4136451FD7194E408CF0FC0000000000000000000000000000000000", "itip-212:1.9521141.812345.01.12.x%3F", "itip:9521141.812345.01.12.x%3F", event.EPC{ITIP: "895211411234500112", Serial: "x?"}},
	{"3C36451FD40001ED80000003", "cpi-96:1.9521141.987.3", "cpi:9521141.987.3", event.EPC{CPID: "9521141987", Serial: "3"}},
	{"3D36451FD75423BDA03A352943FFC000", "cpi-var:1.9521141.5P%23%2FZ.999999999999", "cpi:9521141.5P%23%2FZ.999999999999", event.EPC{CPID: "95211415P#/Z", Serial: "999999999999"}},
	{"350000007000008000000009", "gid-96:7.8.9", "gid:7.8.9", event.EPC{Serial: "9"}},
	{"2F9203141423233000000037", "usdod-96:9.1AB23.55", "usdod:1AB23.55", event.EPC{Serial: "55"}},
	{"3B860C410B2CD0BCEB710234F900", "adi-var:33.1AB23.P%2FN-1.%23S9", "adi:1AB23.P%2FN-1.%23S9", event.EPC{Serial: "#S9"}},
	{"3B017C720420C0DC0000", "adi-var:0.W12ABC..7", "adi:W12ABC..7", event.EPC{Serial: "7"}},
}

var invalid = map[string]string{
	"empty":                         "",
	"blank tag":                     "000000000000000000000000",
	"unknown header":                "E2801160600002054E5A1C2B",
	"partition 7":                   "307C257BF7194E4000001A85",
	"company prefix too long":       "3036625A0000004000000001",
	"item reference too long":       "3036451FD7D0900000000001",
	"a value in an empty field":     "322376B9B0DDB60000000000",
	"reserved bit":                  "3136451FD4B2D05E2A800000",
	"padding bit":                   "4036451FD7194E408C0000000015",
	"empty serial":                  "3636451FD4000040000000000000000000000000000000000000",
	"space in a serial":             "3636451FD4000070A0C400000000000000000000000000000000",
	"text after a serial's end":     "3636451FD400007080C400000000000000000000000000000000",
	"GIAI of 31 characters":         "382376B9B0DDB60C183060C183060C183060C183060C18200000",
	"coupon serial without its 1":   "3F36451FD4000200000000CF",
	"coupon serial with only its 1": "3F36451FD400020000000001",
	"piece 100":                     "4036451FD40000720C0000000014",
	"part reference too long":       "3C36451FD6FAF08000000003",
	"CPI serial of 13 digits":       "3D36451FD4103A3529440000",
	"dot in a part reference":       "3D36451FD41B800000000001",
	"letter O in a CAGE code":       "2F92031414F3233000000037",
	"CAGE code too short":           "2F9202041423233000000037",
	"ADI serial of only #":          "3B017C720420C08C0000",
	"# inside an ADI serial":        "3B017C720420C0C63C80",
	"# in an ADI part number":       "3B017C720420E3C40C80",
	"ADI serial that never ends":    "3B017C720420C0C72CF4",
}

func TestDecode(t *testing.T) {
	for _, c := range valid {
		want := c.want
		want.Scheme, _, _ = strings.Cut(c.tagURI, ":")
		want.TagURI, want.URI = "urn:epc:tag:"+c.tagURI, "urn:epc:id:"+c.uri
		if got, ok := Decode(testenv.Bytes(c.id), nil); !ok || got != want {
			t.Errorf("%s:\n got %+v\nwant %+v", c.id, got, want)
		}
	}
}

func TestDecodeRefusesInvalidIDs(t *testing.T) {
	for name, id := range invalid {
		if got, ok := Decode(testenv.Bytes(id), nil); ok || got != (event.EPC{}) {
			t.Errorf("%s: decoded as %+v", name, got)
		}
	}
}

func TestDecodeRefusesOtherLengths(t *testing.T) {
	for _, c := range valid {
		longer := testenv.Bytes(c.id + "00000000")
		for n := range len(longer) + 1 {
			if _, ok := Decode(longer[:n], nil); ok != (2*n == len(c.id)) {
				t.Errorf("%s in %d bytes: ok = %v", c.tagURI, n, ok)
			}
		}
	}
}

func TestDecodeHeedsThePCWord(t *testing.T) {
	for pc, want := range map[string]bool{"": true, "3000": true, "36FF": true, "3100": false, "35A1": false} {
		if _, ok := Decode(testenv.Bytes(sgtin96), testenv.Bytes(pc)); ok != want {
			t.Errorf("PC %q: ok = %v", pc, ok)
		}
	}
}

func TestDecodePublicVectors(t *testing.T) {
	rows := strings.Split(strings.TrimSpace(string(testenv.Data(t, "epc-tds-epcpy.tsv"))), "\n")[1:]
	if len(rows) != 73 {
		t.Fatalf("%d rows, want 73", len(rows))
	}
	for _, row := range rows {
		column := strings.Split(row, "\t")
		id := testenv.Bytes(column[0])
		if got, _ := Decode(id, nil); got.TagURI != column[1] || got.URI != column[2] {
			t.Errorf("%s: got %+v", row, got)
		}
		checkDecoded(t, id)
	}
}

// checkDecoded checks what must hold for any id that decodes.
func checkDecoded(t *testing.T, id []byte) {
	t.Helper()
	e, ok := Decode(id, nil)
	if !ok || plusSchemeOf(id) != nil { // those have a fuzz target of their own
		return
	}
	for bit := range 8 * len(id) {
		flipped := bytes.Clone(id)
		flipped[bit/8] ^= 0x80 >> (bit % 8)
		if other, _ := Decode(flipped, nil); other.TagURI == e.TagURI {
			t.Errorf("%X: bit %d is ignored", id, bit)
		}
	}
	if p := pattern(t, strings.Replace(e.URI, ":id:", ":idpat:", 1)); !p.Match(&event.Tag{EPC: e}) {
		t.Errorf("%s does not match itself", e.URI)
	}
	if again, err := Encode(e.TagURI); !bytes.Equal(again, id) {
		t.Errorf("%X is %s, which encodes as %X, %v", id, e.TagURI, again, err)
	}
}

func FuzzDecode(f *testing.F) {
	for _, c := range valid {
		f.Add(testenv.Bytes(c.id))
	}
	for _, id := range invalid {
		f.Add(testenv.Bytes(id))
	}
	f.Fuzz(checkDecoded)
}

func BenchmarkDecode(b *testing.B) {
	for _, c := range valid[:3] {
		name, _, _ := strings.Cut(c.tagURI, ":")
		id := testenv.Bytes(c.id)
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				Decode(id, nil)
			}
		})
	}
}
