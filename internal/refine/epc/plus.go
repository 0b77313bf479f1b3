package epc

import (
	"cmp"
	"fmt"
	"maps"
	"net/url"
	"strings"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/gs1"
)

const (
	firstPlusHeader = 0xF0
	linkPrefix      = "https://id.gs1.org"
)

// A plusScheme is a layout of Tag Data Standard 2: a header byte, a bit that says whether data is added,
// a filter of three bits, the values of its application identifiers, and then the added ones.
type plusScheme struct {
	name, family string
	key, serial  string // application identifiers; serial may be ""
	keyLength    int    // if the key's value goes on with a serial
}

// plusSchemes is indexed by header, from firstPlusHeader on.
var plusSchemes = [...]plusScheme{
	{"cpi+", "cpi", "8010", "8011", 0},
	{"grai+", "grai", "8003", "", 14},
	{"sgln+", "sgln", "414", "254", 0},
	{"itip+", "itip", "8006", "21", 0},
	{"gsrn+", "gsrn", "8018", "", 0},
	{"gsrnp+", "gsrnp", "8017", "", 0},
	{"gdti+", "gdti", "253", "", 13},
	{"sgtin+", "sgtin", "01", "21", 0},
	{"sgcn+", "sgcn", "255", "", 13},
	{"sscc+", "sscc", "00", "", 0},
	{"giai+", "giai", "8004", "", 0},
	{"dsgtin+", "sgtin", "01", "21", 0},
}

// leadingDates are the dates that a DSGTIN+ can have before its GTIN, by the four bits that announce one.
var leadingDates = []string{"11", "13", "15", "16", "17", "7006", "7007"}

func plusSchemeOf(id []byte) *plusScheme {
	if len(id) == 0 || id[0] < firstPlusHeader || int(id[0]-firstPlusHeader) >= len(plusSchemes) {
		return nil
	}
	return &plusSchemes[id[0]-firstPlusHeader]
}

func (s *plusScheme) decode(id []byte) (event.EPC, bool) {
	r := bitReader{id: id, at: 8}
	hasData := r.take(1) == 1
	r.take(3) // the filter
	identity, data := gs1.Values{}, gs1.Values{}
	if s.name == "dsgtin+" {
		kind := int(r.take(4))
		r.require(kind < len(leadingDates) && data.Add(leadingDates[kind], r.date()))
	}
	r.require(identity.Add(s.key, r.value(s.key)))
	if s.serial != "" {
		serial := r.value(s.serial)
		r.require(identity.Add(s.serial, serial) || serial == "" && s.family == "sgln") // a GLN needs no extension
	}
	if !hasData {
		r.require(r.onlyZerosLeft())
	}
	if r.invalid {
		return event.EPC{}, false
	}
	return s.describe(id, identity, r.addedData(data)), true
}

// addedData returns known with the values that follow. If one cannot be read, none is trusted, but the key still is.
func (r *bitReader) addedData(known gs1.Values) gs1.Values {
	all := maps.Clone(known)
	for !r.onlyZerosLeft() {
		identifier := r.digits(2)
		for _, exists := gs1.Coding(identifier); !exists && len(identifier) < 4; _, exists = gs1.Coding(identifier) {
			identifier += r.digits(1)
		}
		if !all.Add(identifier, r.value(identifier)) || r.invalid {
			return known
		}
	}
	return all
}

// describe gives a Digital Link as the URI: these schemes do not say where the company prefix ends, which a URN needs.
func (s *plusScheme) describe(id []byte, identity, data gs1.Values) event.EPC {
	e := event.EPC{
		Scheme: s.name, URI: linkPrefix, TagURI: fmt.Sprintf("urn:epc:raw:%d.x%X", 8*len(id), id),
		Serial: identity[s.serial], GS1: event.NewGS1(data),
	}
	for _, identifier := range []string{s.key, s.serial} {
		if value := identity[identifier]; value != "" {
			e.URI += "/" + identifier + "/" + url.QueryEscape(value)
		}
	}
	key := identity[s.key]
	if s.keyLength > 0 {
		key, e.Serial = key[s.keyLength-13:s.keyLength], key[s.keyLength:] // a GRAI has a zero before its 13 digits
	}
	*keyField(&e, s.family) = key
	return e
}

// urn returns the pure identity URI that the older scheme would give, for a company prefix of this many digits.
func (s *plusScheme) urn(e *event.EPC, company int) string {
	key := *keyField(e, s.family)
	var rest []string
	switch s.family {
	case "itip":
		key, rest = key[:14], []string{key[14:16], key[16:], e.Serial}
	case "sgln":
		rest = []string{cmp.Or(e.Serial, "0")}
	case "sgtin", "grai", "gdti", "sgcn", "cpi":
		rest = []string{e.Serial}
	}
	var indicator string
	if s.family == "sgtin" || s.family == "sscc" || s.family == "itip" {
		indicator, key = key[:1], key[1:]
	}
	if s.family != "giai" && s.family != "cpi" {
		key = key[:len(key)-1] // the check digit
	}
	company = min(company, len(key))
	fields := append([]string{key[:company], indicator + key[company:]}, rest...)
	return idPrefix + s.family + ":" + string(appendEscaped(nil, []byte(strings.Join(fields, "."))))
}
