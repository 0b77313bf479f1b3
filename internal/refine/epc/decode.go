package epc

import (
	"strconv"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/gs1"
)

// isoToggle is the bit of a PC word's first byte that says the id is an ISO one, not an EPC.
const isoToggle = 0x01

// Decode decodes a Gen2 tag's id. The tag's PC word may be empty.
// It returns false if the PC word says ISO, or if any bit of id breaks the rules of its scheme.
func Decode(id, pc []byte) (event.EPC, bool) {
	if len(id) == 0 || len(pc) > 0 && pc[0]&isoToggle != 0 {
		return event.EPC{}, false
	}
	if plus := plusSchemeOf(id); plus != nil {
		return plus.decode(id)
	}
	if schemes[id[0]] == nil {
		return event.EPC{}, false
	}
	s, r := schemes[id[0]], bitReader{id: id, at: 8}
	filter, partition := r.take(s.filter), 0
	if s.partitioned() {
		if partition = int(r.take(3)); partition >= len(companyBits) {
			return event.EPC{}, false
		}
	}
	var texts [maxFields][]byte
	b := make([]byte, 0, 80)
	for i := range s.fields {
		f, start := s.field(i, partition), len(b)
		b = f.decode(b, &r)
		texts[i] = b[start:]
		r.require(f.spells(texts[i]))
	}
	r.zeros(s.reserved)
	r.zeros(-r.at & 15)
	if r.invalid || r.at != 8*len(id) {
		return event.EPC{}, false
	}
	return s.describe(filter, texts[:len(s.fields)]), true
}

// describe builds all of an EPC's strings end to end, so that they cost one allocation.
func (s *scheme) describe(filter uint64, texts [][]byte) event.EPC {
	family := s.family()
	b := append(make([]byte, 0, 256), idPrefix...)
	b = append(append(b, family...), ':')
	body := len(b)
	for i, text := range texts {
		if i > 0 {
			b = append(b, '.')
		}
		b = appendEscaped(b, text)
	}
	tagURI := len(b)
	b = append(append(append(b, tagPrefix...), s.name...), ':')
	if s.filter > 0 {
		b = append(strconv.AppendUint(b, filter, 10), '.')
	}
	b = append(b, b[body:tagURI]...)
	key := len(b)
	b = appendKey(b, family, texts)
	serial := len(b)
	last := texts[len(texts)-1]
	// A GLN's extension of 0 stands for none.
	if name := s.fields[len(texts)-1].name; name == "serial" || name == "extension" && string(last) != "0" {
		b = append(b, last...)
	}

	all := string(b)
	e := event.EPC{Scheme: s.name, URI: all[:tagURI], TagURI: all[tagURI:key], Serial: all[serial:]}
	if field := keyField(&e, family); field != nil {
		*field = all[key:serial]
	}
	return e
}

// appendKey appends the family's GS1 key, if it has one.
func appendKey(b []byte, family string, texts [][]byte) []byte {
	start, prefix, reference := len(b), texts[0], texts[1]
	switch family {
	case "gid", "usdod", "adi":
		return b
	case "giai", "cpi":
		return append(append(b, prefix...), reference...)
	case "sgtin", "sscc", "itip": // the indicator or extension digit leads the key
		b, reference = append(b, reference[0]), reference[1:]
	}
	b = append(append(b, prefix...), reference...)
	b = append(b, gs1.CheckDigit(b[start:]))
	if family == "itip" {
		b = append(append(b, texts[2]...), texts[3]...)
	}
	return b
}

// keyField returns the field for a family's GS1 key, or nil if it has none.
func keyField(e *event.EPC, family string) *string {
	switch family {
	case "sgtin":
		return &e.GTIN
	case "sscc":
		return &e.SSCC
	case "sgln":
		return &e.GLN
	case "grai":
		return &e.GRAI
	case "giai":
		return &e.GIAI
	case "gsrn", "gsrnp":
		return &e.GSRN
	case "gdti":
		return &e.GDTI
	case "sgcn":
		return &e.GCN
	case "itip":
		return &e.ITIP
	case "cpi":
		return &e.CPID
	}
	return nil
}
