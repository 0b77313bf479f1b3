package gs1

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// scanned spells the separator as ^.
func scanned(text string) string { return strings.ReplaceAll(text, "^", separator) }

func TestElements(t *testing.T) {
	for text, want := range map[string]Values{
		"010400638133393110AB^21X":            {"01": "04006381333931", "10": "AB", "21": "X"},
		"0104006381333931^172702003103000195": {"01": "04006381333931", "17": "270200", "3103": "000195"},
		"00106141411234567897^":               {"00": "106141411234567897"},
		"10AB^10AB":                           {"10": "AB"},
		"10AB^10CD":                           nil,
		"0104006381333932":                    nil,
		"17270230":                            nil,
		"10A B":                               nil,
		"10AB^^21X":                           nil,
		"(01)04006381333931":                  nil,
		"":                                    nil,
	} {
		if got := ParseElements(scanned(text)); !maps.Equal(got, want) {
			t.Errorf("%s: got %v", text, got)
		}
	}
}

func TestLinks(t *testing.T) {
	for text, want := range map[string]Values{
		"https://id.gs1.org/01/04006381333931":                         {"01": "04006381333931"},
		"https://shop.example/p/01/4006381333931/21/a%2Fb?x&17=270131": {"01": "04006381333931", "21": "a/b", "17": "270131"},
		"https://shop.example/01/04006381333931/21/X/10/AB":            nil,
		"https://shop.example/01/04006381333932":                       nil,
		"https://shop.example/2027/01/31":                              nil,
		"https://shop.example/10/AB":                                   nil,
	} {
		if got := ParseLink(text); !maps.Equal(got, want) {
			t.Errorf("%s: got %v", text, got)
		}
	}
}

// shape describes parts as a pattern, in which fixed parts that follow each other are one.
func shape(parts []part) string {
	var text strings.Builder
	for _, p := range parts {
		if p.optional {
			text.WriteString("?")
		}
		letter := map[string]string{sets['N']: "N", sets['X']: "X", sets['Y']: "Y", sets['Z']: "Z"}[p.set]
		text.WriteString(strings.Repeat(letter, p.shortest) + strings.Repeat(strings.ToLower(letter), p.longest-p.shortest))
		if p.rule == "check" {
			text.WriteString("!")
		}
	}
	return text.String()
}

func TestTheTableAgreesWithGS1sDictionary(t *testing.T) {
	var listed int
	for line := range strings.Lines(string(testenv.Data(t, "gs1/gs1-syntax-dictionary.txt"))) {
		entry, _, _ := strings.Cut(line, "#")
		words := strings.Fields(entry)
		if len(words) == 0 {
			continue
		}
		var parts []part
		var flags string
		var sequences []string
		for _, word := range words[1:] {
			switch size, checks, _ := strings.Cut(word, ","); {
			case strings.Trim(word, "*?") == "":
				flags = word
			case strings.HasPrefix(word, "dlpkey"):
				sequences = strings.Split(strings.ReplaceAll(strings.TrimLeft(word, "dlpkey="), ",", " "), "|")
			case !strings.Contains(word, "="):
				p := parsePart(size)
				if slices.Contains(strings.Split(checks, ","), "csum") {
					p.rule = "check"
				}
				parts = append(parts, p)
			}
		}
		for _, identifier := range expand(words[0]) {
			listed++
			d := definitions()[identifier]
			if d == nil {
				t.Fatalf("%s is missing", identifier)
			}
			got := fmt.Sprint(shape(d.parts), lists(unseparated, identifier[:2]), !lists(notInQueries, identifier), linkKeys[identifier])
			if want := fmt.Sprint(shape(parts), strings.Contains(flags, "*"), strings.Contains(flags, "?"), sequences); got != want {
				t.Errorf("%s:\n got %s\nwant %s", identifier, got, want)
			}
		}
	}
	if listed != len(definitions()) {
		t.Errorf("the table has %d identifiers, and the dictionary %d", len(definitions()), listed)
	}
}

func TestTheCodingsAgreeWithGS1sTableF(t *testing.T) {
	var published struct{ Rows []map[string]string }
	if err := json.Unmarshal(testenv.Data(t, "gs1/tdt/TDT_TableF.json"), &published); err != nil {
		t.Fatal(err)
	}
	step := func(section, fixed, longest string) string {
		return map[string]string{
			"14.5.2": "integer:" + fixed, "14.5.4": "digits:" + fixed, "14.5.5": "delimited:" + longest, "14.5.6": "text:" + longest,
			"14.5.7": "bit", "14.5.8": "date", "14.5.9": "datetime", "14.5.10": "dates", "14.5.11": "moment", "14.5.12": "country",
			"14.5.13": "number:" + longest, "14.5.14": "minus", "14.5.15": "sequence",
		}[section]
	}
	want := map[string]string{}
	for _, row := range published.Rows {
		want[row["a"]] = strings.TrimSpace(step(row["c"], row["d"], row["h"]) + " " + step(row["j"], row["k"], row["o"]))
	}
	for identifier, d := range definitions() {
		if got := strings.Join(d.coding, " "); got != want[identifier] {
			t.Errorf("%s: got %q, want %q", identifier, got, want[identifier])
		}
	}
}

// otherwise lists the vectors on which we differ. Each input stands in the set with both results,
// or needs an option of GS1's engine that the set does not record.
var otherwise = map[string]string{
	"true https://a/gtin/12312312312333":                          "names in place of identifiers are withdrawn",
	"true https://a/gtin/12312312312333/ser/ABC123":               "names in place of identifiers are withdrawn",
	"true https://a/sscc/006141411234567890":                      "names in place of identifiers are withdrawn",
	"false https://a/01/2112345678900":                            "we take the short GTINs of older links",
	"false https://a/01/416000336108":                             "we take the short GTINs of older links",
	"false https://a/01/02345673":                                 "we take the short GTINs of older links",
	"false https://a/8004/9520614141234567?01=2112345678900":      "we take the short GTINs of older links",
	"false https://a/8004/9520614141234567?01=02345673":           "we take the short GTINs of older links",
	"true https://example.com/01/09520123456788?99=XYZ&89=ABC123": "there is no identifier 89",
}

func TestGS1sVectors(t *testing.T) {
	var vectors map[string][]struct {
		OK            bool
		Input, Expect string
	}
	if err := json.Unmarshal(testenv.Data(t, "gs1/engine-vectors.json"), &vectors); err != nil {
		t.Fatal(err)
	}
	elements := func(text string) Values {
		if rest, marked := strings.CutPrefix(text, "^"); marked {
			return ParseElements(scanned(rest))
		}
		return nil
	}
	differing := 0
	for _, v := range vectors["digital_link"] {
		got := ParseLink(v.Input)
		agrees := (got != nil) == v.OK && maps.Equal(got, elements(v.Expect))
		if _, listed := otherwise[fmt.Sprint(v.OK, " ", v.Input)]; agrees == listed {
			t.Errorf("%+v: got %v", v, got)
		} else if listed {
			differing++
		}
	}
	for _, v := range vectors["unbracketed"] {
		if got := elements(v.Input); (got != nil) != v.OK {
			t.Errorf("%+v: got %v", v, got)
		}
	}
	// Brackets are for people, and no GS1 symbol holds them. So these are read from the form that a symbol does hold.
	pair := regexp.MustCompile(`\((\d+)\)((?:\\\(|[^(])*)`)
	for _, v := range vectors["bracketed"] {
		want := Values{}
		for _, match := range pair.FindAllStringSubmatch(v.Input, -1) {
			want[match[1]] = strings.ReplaceAll(match[2], `\(`, "(")
		}
		if got := elements(v.Expect); v.OK && !maps.Equal(got, want) || !v.OK && ParseElements(v.Input) != nil {
			t.Errorf("%+v: got %v", v, got)
		}
	}
	if differing != len(otherwise) {
		t.Errorf("%d vectors differ, and %d are listed", differing, len(otherwise))
	}
}

func FuzzParse(f *testing.F) {
	f.Add(scanned("010400638133393110AB^21X"))
	f.Add("https://id.gs1.org/01/04006381333931/10/A%2FB?17=270131")
	f.Fuzz(func(t *testing.T, text string) {
		for _, values := range []Values{ParseElements(text), ParseLink(text)} {
			var again strings.Builder
			for identifier, value := range values {
				again.WriteString(identifier + value + separator)
			}
			if got := ParseElements(again.String()); !maps.Equal(got, values) {
				t.Errorf("%q gave %v, which reads back as %v", text, values, got)
			}
		}
	})
}
