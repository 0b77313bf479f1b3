package epc

import (
	"bytes"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/rfid-agent/rfid-agent/event"
)

// Pattern selects tags by a hex prefix of their id, by a GTIN such as gtin:4006381333931, or by an
// EPC pattern such as urn:epc:idpat:sgtin:0614141.*.*. The zero Pattern matches nothing.
type Pattern struct {
	text string // in canonical form

	prefix event.Hex // an odd number of digits leaves the last byte's low half zero
	odd    bool

	uri     string // a pure identity URI, up to the first *
	open    bool   // there is a *
	company int    // the digits of its company prefix; 0 for *

	gtin string
}

// Match reports whether the pattern selects tag, whose EPC the caller has filled.
func (p Pattern) Match(tag *event.Tag) bool {
	switch last := len(p.prefix) - 1; {
	case p.gtin != "":
		return tag.EPC.GTIN == p.gtin
	case p.open:
		return strings.HasPrefix(p.urn(tag), p.uri)
	case p.uri != "":
		return p.urn(tag) == p.uri
	case p.odd:
		return len(tag.ID) > last && bytes.HasPrefix(tag.ID, p.prefix[:last]) && tag.ID[last]&0xF0 == p.prefix[last]
	}
	return len(p.prefix) > 0 && bytes.HasPrefix(tag.ID, p.prefix)
}

// urn returns a tag's pure identity URI. For a "+" scheme, the pattern says where the company prefix ends.
func (p Pattern) urn(tag *event.Tag) string {
	if plus := plusSchemeOf(tag.ID); plus != nil && tag.EPC.Scheme == plus.name {
		return plus.urn(&tag.EPC, p.company)
	}
	return tag.EPC.URI
}

func (p Pattern) String() string { return p.text }

// MarshalText implements encoding.TextMarshaler.
func (p Pattern) MarshalText() ([]byte, error) { return []byte(p.text), nil }

// UnmarshalText implements encoding.TextUnmarshaler. It refuses a pattern that no tag can match.
func (p *Pattern) UnmarshalText(text []byte) error {
	parse := parseHexPrefix
	if bytes.HasPrefix(text, []byte(patternPrefix)) {
		parse = parseEPCPattern
	} else if bytes.HasPrefix(text, []byte(gtinPrefix)) {
		parse = parseGTIN
	}
	parsed, err := parse(string(text))
	if err != nil {
		return fmt.Errorf("pattern %q: %w", text, err)
	}
	*p = parsed
	return nil
}

func parseHexPrefix(text string) (Pattern, error) {
	var p Pattern
	if p.prefix.UnmarshalText([]byte(text)) != nil {
		p.odd = p.prefix.UnmarshalText([]byte(text+"0")) == nil
	}
	if len(p.prefix) == 0 {
		return p, errors.New(`must be the first hex digits of an id, such as "E280", ` +
			`or an EPC pattern, such as "urn:epc:idpat:sgtin:0614141.*.*"`)
	}
	if p.text = p.prefix.String(); p.odd {
		p.text = strings.TrimSuffix(p.text, "0")
	}
	return p, nil
}

func parseGTIN(text string) (Pattern, error) {
	gtin, err := fullGTIN(strings.TrimPrefix(text, gtinPrefix))
	if err != nil {
		return Pattern{}, err
	}
	return Pattern{text: gtinPrefix + gtin, gtin: gtin}, nil
}

func parseEPCPattern(text string) (p Pattern, err error) {
	family, body, _ := strings.Cut(strings.TrimPrefix(text, patternPrefix), ":")
	var families []string
	for _, s := range schemes {
		if s == nil {
			continue
		}
		families = append(families, s.family())
		// A family's roomiest scheme has its highest header, so that one's error is kept.
		if s.family() == family {
			if p, err = s.pattern(body); err == nil {
				return p, nil
			}
		}
	}
	if err == nil {
		slices.Sort(families)
		err = fmt.Errorf("the scheme %q must be one of %s", family, strings.Join(slices.Compact(families), ", "))
	}
	return p, err
}

func (s *scheme) pattern(body string) (Pattern, error) {
	texts := strings.SplitN(body, ".", len(s.fields)) // the last field may hold dots
	if len(texts) < len(s.fields) {
		return Pattern{}, fmt.Errorf("must have the form %s%s:%s, with * for any value", patternPrefix, s.family(), s.outline())
	}
	given := texts
	if star := slices.Index(texts, "*"); star >= 0 {
		given = texts[:star]
	}
	for _, text := range texts[len(given):] {
		if text != "*" {
			return Pattern{}, fmt.Errorf("only * may follow a *, not %q", text)
		}
	}
	for i, text := range given {
		var err error
		if given[i], err = url.PathUnescape(text); err != nil {
			return Pattern{}, fmt.Errorf("%q has a stray %%: write it as %%25", text)
		}
	}
	if _, err := s.check(given); err != nil {
		return Pattern{}, err
	}

	stars := len(texts) - len(given)
	canonical := s.family() + ":" + string(appendEscaped(nil, []byte(strings.Join(texts, "."))))
	p := Pattern{text: patternPrefix + canonical, uri: idPrefix + canonical, open: stars > 0}
	if len(given) > 0 {
		p.company = len(given[0])
	}
	if p.open {
		p.uri = strings.TrimSuffix(p.uri, "*"+strings.Repeat(".*", stars-1))
	} else if texts[len(texts)-1] == "*" { // a serial that is one asterisk, given as %2A
		p.text = strings.TrimSuffix(p.text, "*") + "%2A"
	}
	return p, nil
}
