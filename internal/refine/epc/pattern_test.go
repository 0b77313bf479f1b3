package epc

import (
	"reflect"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// pattern parses text, and checks that the result survives being written and read again.
func pattern(t *testing.T, text string) Pattern {
	t.Helper()
	var p, again Pattern
	if err := p.UnmarshalText([]byte(text)); err != nil {
		t.Fatal(err)
	}
	written, _ := p.MarshalText()
	if err := again.UnmarshalText(written); err != nil || !reflect.DeepEqual(p, again) {
		t.Fatalf("%q was written as %q and read as %#v, %v", text, written, again, err)
	}
	return p
}

func TestPatternMatch(t *testing.T) {
	const (
		sgtin198 = "3636451FD7194E70AFC4B9BA24A0000000000000000000000000"
		gsrnp    = "2E36451FD40000002A000000"
	)
	for _, c := range []struct {
		pattern, id string
		want        bool
	}{
		{"3074", sgtin96, true},
		{"3", sgtin96, true},
		{"0x30:74 25-7b f", sgtin96, true},
		{sgtin96, sgtin96, true},
		{"3075", sgtin96, false},
		{"300", sgtin96, false},
		{"317", sgtin96, false},
		{sgtin96 + "0", sgtin96, false},
		{"urn:epc:idpat:sgtin:*.*.*", sgtin96, true},
		{"urn:epc:idpat:sgtin:*.*.*", sgtin198, true},
		{"urn:epc:idpat:sgtin:*.*.*", "E280", false},
		{"urn:epc:idpat:sgtin:0614141.*.*", sgtin96, true},
		{"urn:epc:idpat:sgtin:061414.*.*", sgtin96, false},
		{"urn:epc:idpat:sgtin:0614141.812345.*", sgtin96, true},
		{"urn:epc:idpat:sgtin:0614141.812346.*", sgtin96, false},
		{"urn:epc:idpat:sgtin:0614141.812345.6789", sgtin96, true},
		{"urn:epc:idpat:sgtin:0614141.812345.678", sgtin96, false},
		{"urn:epc:idpat:sgtin:0614141.812345.%2A", sgtin96, false},
		{`urn:epc:idpat:sgtin:9521141.812345.a%2fb.7"%25`, sgtin198, true},
		{"urn:epc:idpat:gsrnp:*.*", gsrnp, true},
		{"urn:epc:idpat:gsrn:*.*", gsrnp, false},
		{"urn:epc:idpat:sgln:952114100077..*", "322376B9B0DDB40000000000", true},
	} {
		tag := event.Tag{ID: testenv.Bytes(c.id)}
		tag.EPC, _ = Decode(tag.ID, nil)
		if got := pattern(t, c.pattern).Match(&tag); got != c.want {
			t.Errorf("%s on %s = %v", c.pattern, c.id, got)
		}
		if (Pattern{}).Match(&tag) {
			t.Errorf("the zero pattern matches %s", c.id)
		}
	}
}

func TestPatternExplainsMistakes(t *testing.T) {
	for text, want := range map[string]string{
		"":                                    "first hex digits",
		"0x":                                  "first hex digits",
		"30*":                                 "first hex digits",
		"urn:epc:id:sgtin:0614141.812345.1":   "urn:epc:idpat:sgtin:0614141.*.*",
		"urn:epc:idpat:sgtin-96:*.*.*":        "one of adi, cpi, gdti, giai,",
		"urn:epc:idpat:sgtin:0614141.*":       "sgtin:<company prefix>.<item reference>.<serial>",
		"urn:epc:idpat:sscc:*.*.*":            "only * may follow",
		"urn:epc:idpat:sgtin:*.812345.*":      "only * may follow",
		"urn:epc:idpat:sgtin:0614*.*.*":       "must be 6 to 12 digits",
		"urn:epc:idpat:sgtin:0614141.12345.*": `item reference "12345" must be 6 digits`,
		"urn:epc:idpat:sgtin:0614141.812345.[1-99]": "1 to 20 characters",
		"urn:epc:idpat:sgtin:0614141.812345.5%":     "write it as %25",
		"urn:epc:idpat:gid:007.*.*":                 "no leading zero",
	} {
		if err := new(Pattern).UnmarshalText([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want an error with %q", text, err, want)
		}
	}
}

func FuzzPattern(f *testing.F) {
	for _, seed := range []string{"0x307", "urn:epc:idpat:sgtin:0614141.*.*", "urn:epc:idpat:giai:0614141.a%2F.*"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if new(Pattern).UnmarshalText([]byte(text)) == nil {
			pattern(t, text)
		}
	})
}
