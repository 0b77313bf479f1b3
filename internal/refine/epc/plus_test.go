package epc

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"strconv"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/gs1"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// pack joins hex digits and, after a colon, bits, and pads them to whole words.
func pack(parts ...string) (id []byte) {
	var all string
	for _, part := range parts {
		hex, bits, _ := strings.Cut(strings.ReplaceAll(part, " ", ""), ":")
		for _, digit := range hex {
			all += fmt.Sprintf("%04b", strings.IndexRune(upperHex, digit))
		}
		all += bits
	}
	for all += strings.Repeat("0", -len(all)&15); all != ""; all = all[8:] {
		b, _ := strconv.ParseUint(all[:8], 2, 8)
		id = append(id, byte(b))
	}
	return id
}

const (
	item4006 = "04006381333931"
	serial7  = ":000 00001 0111" // one digit
	gln4006  = "4006381333931"
)

// Each case is a "+" id and the older one for the same thing, with a company prefix of seven digits.
var plusCases = []struct {
	id   []byte
	urn  string
	want event.EPC
}{
	{pack("F71"+item4006, serial7), "sgtin:4006381.033393.7", event.EPC{GTIN: item4006, Serial: "7"}},
	{pack("F71"+item4006, ":101 00100 0000011010010100 1010101100000001"), "sgtin:4006381.033393.ABC-", event.EPC{GTIN: item4006, Serial: "ABC-"}},
	{pack("F71"+item4006, ":010 00010", "AB"), "sgtin:4006381.033393.ab", event.EPC{GTIN: item4006, Serial: "ab"}},
	{pack("FB12", ":0011011 0001 11111", item4006, serial7), "sgtin:4006381.033393.7",
		event.EPC{GTIN: item4006, Serial: "7", GS1: event.NewGS1(gs1.Values{"15": "270131"})}},
	{pack("F90106141411234567897"), "sscc:0614141.1123456789", event.EPC{SSCC: "106141411234567897"}},
	{pack("F20"+gln4006, ":000 00000"), "sgln:4006381.33393.0", event.EPC{GLN: gln4006}},
	{pack("F100"+gln4006, serial7), "grai:4006381.33393.7", event.EPC{GRAI: gln4006, Serial: "7"}},
	{pack("F60"+gln4006, serial7), "gdti:4006381.33393.7", event.EPC{GDTI: gln4006, Serial: "7"}},
	{pack("F80"+gln4006, ":0010 0000111"), "sgcn:4006381.33393.07", event.EPC{GCN: gln4006, Serial: "07"}},
	{pack("F40106141411234567897"), "gsrn:1061414.1123456789", event.EPC{GSRN: "106141411234567897"}},
	{pack("F50106141411234567897"), "gsrnp:1061414.1123456789", event.EPC{GSRN: "106141411234567897"}},
	{pack("F30"+item4006+"0102", serial7), "itip:4006381.033393.01.02.7", event.EPC{ITIP: item4006 + "0102", Serial: "7"}},
	{pack("FA0400638112F"), "giai:4006381.12", event.EPC{GIAI: "400638112"}},
	{pack("FA04006381E", ":001 00010", "AB"), "giai:4006381.AB", event.EPC{GIAI: "4006381AB"}},
	{pack("F00400638112F", ":0001 0111"), "cpi:4006381.12.7", event.EPC{CPID: "400638112", Serial: "7"}},
}

func TestPlusSchemesGiveTheOlderKeysAndMatchTheOlderPatterns(t *testing.T) {
	for _, c := range plusCases {
		tag := &event.Tag{ID: c.id}
		tag.EPC, _ = Decode(c.id, nil)
		got := tag.EPC
		if got.Scheme, got.URI, got.TagURI = "", "", ""; got != c.want {
			t.Errorf("%X:\n got %+v\nwant %+v", c.id, got, c.want)
		}
		family, body, _ := strings.Cut(c.urn, ":")
		stars := strings.Repeat(".*", strings.Count(body, "."))
		for text, want := range map[string]bool{
			c.urn: true, family + ":" + body[:7] + stars: true, family + ":*" + stars: true,
			family + ":9999999" + stars: false, "gid:*.*.*": false,
		} {
			if pattern(t, patternPrefix+text).Match(tag) != want {
				t.Errorf("%X and %s: want %t", c.id, text, want)
			}
		}
		if got := pattern(t, "gtin:"+gln4006).Match(tag); got != (family == "sgtin") {
			t.Errorf("%X matches the GTIN: %t", c.id, got)
		}
	}
}

func TestAddedData(t *testing.T) {
	const date = ":0011011 0001 11111"
	for _, c := range []struct {
		bits []string
		want gs1.Values
	}{
		{[]string{"17", date, "10", ":001 00010", "AB"}, gs1.Values{"17": "270131", "10": "AB"}},
		{[]string{"3103", ":00000000000011000011", "30", ":0010 0001100"}, gs1.Values{"3103": "000195", "30": "12"}},
		{[]string{"00106141411234567897", "422", ":0100010100"}, gs1.Values{"00": "106141411234567897", "422": "276"}},
		{[]string{"7003", date, ":01001 011110", "7007:1", date, date}, gs1.Values{"7003": "2701310930", "7007": "270131270131"}},
		{[]string{"8008:00", date, ":01001", "7011:11", date}, gs1.Values{"8008": "27013109", "7011": "270131"}},
		{[]string{"4307:000011 000100", "4321:1", "7258", "13"}, gs1.Values{"4307": "DE", "4321": "1", "7258": "1/3"}},
		{[]string{"4330:00000000000111110100 1"}, gs1.Values{"4330": "000500-"}},
		{[]string{"17", date, "89", "12"}, nil},
		{[]string{"17:0011011 1101 00001"}, nil},
	} {
		id := pack(append([]string{"F79" + item4006, serial7}, c.bits...)...)
		if got, _ := Decode(id, nil); got.GTIN != item4006 || !maps.Equal(got.GS1.Values(), c.want) {
			t.Errorf("%v: got %+v", c.bits, got)
		}
	}
}

func TestInvalidPlusIDsGetNoEPC(t *testing.T) {
	for name, id := range map[string][]byte{
		"a wrong check digit":   pack("F7104006381333932", serial7),
		"a letter in the key":   pack("F710400638133393A", serial7),
		"no serial":             pack("F71"+item4006, ":000 00000"),
		"an unknown alphabet":   pack("F71"+item4006, ":110 00001 0111"),
		"too large a number":    pack("F71"+item4006, ":000 00001 1010"),
		"a space in the serial": pack("F71"+item4006, ":100 00001 0100000"),
		"cut short":             pack("F71"+item4006, ":100 10100 1000001"),
		"data with no bit":      pack("F71"+item4006, serial7, "17"),
		"an unknown date":       pack("FB17", ":0011011 0001 11111", item4006, serial7),
		"a key with no end":     pack("FA04006381123456"),
		"an unassigned header":  pack("FE1"+item4006, serial7),
	} {
		if got, ok := Decode(id, nil); ok {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestTheStandardsPlusExamples(t *testing.T) {
	rows := strings.Split(strings.TrimSpace(string(testenv.Data(t, "gs1/plus-schemes.tsv"))), "\n")
	if len(rows) != 9 {
		t.Fatalf("%d rows, want 9", len(rows))
	}
	for _, row := range rows {
		column := strings.Split(row, "\t")
		got, _ := Decode(pack(column[1]), nil)
		link := got.URI
		for identifier, value := range got.GS1.Values() {
			link += "?" + identifier + "=" + value
		}
		if got.Scheme != strings.ToLower(column[0]) || link != linkPrefix+column[2] {
			t.Errorf("%s: got %+v", row, got)
		}
	}
}

func FuzzPlus(f *testing.F) {
	for _, c := range plusCases {
		f.Add(c.id)
	}
	f.Add(pack("F79"+item4006, serial7, "17:0011011 0001 11111"))
	f.Fuzz(func(t *testing.T, id []byte) {
		e, ok := Decode(id, nil)
		if s := plusSchemeOf(id); s != nil && ok {
			if gs1.ParseLink(e.URI) == nil || !strings.HasPrefix(s.urn(&e, 12), idPrefix+s.family+":") {
				t.Errorf("%X gives %+v", id, e)
			}
		}
	})
}

func describe(scan string) event.Barcode {
	b := event.Barcode{Text: scan}
	if strings.HasPrefix(scan, "]") && len(scan) >= 3 {
		b = event.Barcode{AIM: scan[:3], Text: scan[3:], Symbology: map[string]string{"]E0": "ean-13", "]E4": "ean-8"}[scan[:3]]}
		b.Symbology = cmp.Or(b.Symbology, "other")
	}
	DescribeBarcode(&b)
	return b
}

func TestBarcodes(t *testing.T) {
	for _, c := range []struct {
		scan, gtin string
		values     gs1.Values
	}{
		{"]C1010400638133393110AB\x1D21X", item4006, gs1.Values{"01": item4006, "10": "AB", "21": "X"}},
		{"]Q1https://id.gs1.org/01/04006381333931", item4006, gs1.Values{"01": item4006}},
		{"]d20104006381333931", item4006, gs1.Values{"01": item4006}},
		{"]C100106141411234567897", "", gs1.Values{"00": "106141411234567897"}},
		{"]I114006381333938", "14006381333938", nil},
		{"]e004006381333931", item4006, nil},
		{"]E04006381333931", item4006, nil},
		{"]e010614141123459", "", nil}, // a GTIN, or batch 614141123459
		{"]I114006381333939", "", nil},
		{"]d10104006381333931", "", nil},
		{"]C00104006381333931", "", nil},
		{"0104006381333931", "", nil},
		{"]C10104006381333931?", "", nil},
	} {
		if got := describe(c.scan); got.GTIN != c.gtin || !maps.Equal(got.GS1.Values(), c.values) {
			t.Errorf("%q: got %+v", c.scan, got)
		}
	}
}

func TestGS1sScanVectors(t *testing.T) {
	var vectors struct {
		Scans []struct{ Input, Symbology, Expect string } `json:"scan_data"`
	}
	if err := json.Unmarshal(testenv.Data(t, "gs1/engine-vectors.json"), &vectors); err != nil || len(vectors.Scans) == 0 {
		t.Fatal(err)
	}
	for _, v := range vectors.Scans {
		if strings.Contains(v.Input, "|") { // the engine's own way to join a composite's halves, which a scanner sends apart
			continue
		}
		want, gtin := gs1.ParseLink(v.Expect), ""
		if elements, ok := strings.CutPrefix(v.Expect, "^"); ok {
			want = gs1.ParseElements(strings.ReplaceAll(elements, "^", "\x1D"))
		}
		if gtin = want["01"]; strings.HasPrefix(v.Symbology, "EAN") {
			gtin = fmt.Sprintf("%014s", v.Expect)
		}
		if got := describe(v.Input); got.GTIN != gtin || !maps.Equal(got.GS1.Values(), want) || strings.HasPrefix(v.Expect, "^") && want == nil {
			t.Errorf("%+v: got %+v", v, got)
		}
	}
}
