package epc

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestEncodeThenDecode(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		digits := func(n int) string { return rapid.StringMatching(fmt.Sprintf("[0-9]{%d}", n)).Draw(t, "digits") }
		filter, n := rapid.IntRange(0, 7).Draw(t, "filter"), rapid.IntRange(6, 12).Draw(t, "prefix length")
		serial := rapid.Int64Range(0, 1<<38-1).Draw(t, "serial")
		for _, uri := range []string{
			fmt.Sprintf("urn:epc:tag:sgtin-96:%d.%s.%s.%d", filter, digits(n), digits(13-n), serial),
			fmt.Sprintf("urn:epc:tag:sscc-96:%d.%s.%s", filter, digits(n), digits(17-n)),
		} {
			id, err := Encode(uri)
			if got, _ := Decode(id, nil); got.TagURI != uri {
				t.Fatalf("%s became %X (%v), then %q", uri, id, err, got.TagURI)
			}
		}
	})
}

func TestEncodeTakesEveryScheme(t *testing.T) {
	const plus = "FB342CDE795211411234538566CB0AFC4000"
	ids := map[string]string{"urn:epc:raw:144.x" + plus: plus}
	for _, c := range valid {
		ids[tagPrefix+c.tagURI] = c.id
	}
	for uri, want := range ids {
		if id, err := Encode(uri); fmt.Sprintf("%X", id) != want {
			t.Errorf("%s: got %X, %v; want %s", uri, id, err, want)
		}
	}
}

func TestEncodeGTIN(t *testing.T) {
	for _, c := range []struct {
		gtin, serial string
		prefix       int
		want         string
	}{
		{"80614141123458", "6789", 7, "sgtin-96:3.0614141.812345.6789"},
		{"4006381333931", "274877906943", 12, "sgtin-96:3.400638133393.0.274877906943"},
		{"4006381333931", "274877906944", 7, "sgtin-198:3.4006381.033393.274877906944"},
		{"036000291452", "007", 6, "sgtin-198:3.003600.0029145.007"},
		{"4006381333932", "1", 7, "gtin: must be a GTIN"},
		{"4006381333931", "", 7, `serial: the serial "" must be 1 to 20 characters`},
	} {
		id, err := EncodeGTIN(c.gtin, c.serial, c.prefix, 3)
		if got, _ := Decode(id, nil); got.TagURI != tagPrefix+c.want && (err == nil || !strings.HasPrefix(err.Error(), c.want)) {
			t.Errorf("%+v: got %q, %v", c, got.TagURI, err)
		}
	}
}

func TestEncodeExplainsMistakes(t *testing.T) {
	for uri, want := range map[string]string{
		"sgtin-96:3.0614141.812345.1":                        "must be a tag URI",
		"urn:epc:id:sgtin:0614141.812345.1":                  "must be a tag URI",
		"urn:epc:tag:sgtin-64:3.0614141.812345.1":            "must be one of gdti-96, ",
		"urn:epc:tag:sgtin-198:3.0614141.812345.a%2":         "invalid URL escape",
		"urn:epc:tag:sgtin-198:3.0614141.812345.a%20b":       `serial "a b"`,
		"urn:epc:tag:usdod-96:16.1AB23.55":                   "must be 0 to 15",
		"urn:epc:raw:32.x1234":                               "that many bits in hex",
		"urn:epc:tag:sgtin-96:0614141.812345.1":              "sgtin-96:<filter>.<company prefix>.<item reference>.<serial>",
		"urn:epc:tag:sgtin-96:8.0614141.812345.1":            `filter "8" must be 0 to 7`,
		"urn:epc:tag:sgtin-96:3.06141.81234567.1":            `company prefix "06141" must be 6 to 12 digits`,
		"urn:epc:tag:sgtin-96:3.0614141.12345.1":             `item reference "12345" must be 6 digits`,
		"urn:epc:tag:sgtin-96:3.0614141.+12345.1":            `item reference "+12345" must be 6 digits`,
		"urn:epc:tag:sgtin-96:3.0614141.812345.01":           "no leading zero",
		"urn:epc:tag:sgtin-96:3.0614141.812345.":             `serial ""`,
		"urn:epc:tag:sgtin-96:3.0614141.812345.274877906944": "below 2^38",
		"urn:epc:tag:sscc-96:3.0614141.123456789":            "must be 10 digits",
	} {
		if id, err := Encode(uri); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %X, %v; want an error with %q", uri, id, err, want)
		}
	}
}
