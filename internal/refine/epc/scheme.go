// Package epc decodes, encodes and matches tag ids by the GS1 EPC Tag Data Standard,
// and gives barcodes the same GTIN as their tags.
package epc

import "strings"

const (
	idPrefix      = "urn:epc:id:"
	tagPrefix     = "urn:epc:tag:"
	rawPrefix     = "urn:epc:raw:"
	patternPrefix = "urn:epc:idpat:"
	gtinPrefix    = "gtin:"
)

// scheme is one binary layout: a header byte, a filter, a partition if it starts with
// a company prefix, the fields, reserved zeros, and zeros up to a whole 16-bit word.
type scheme struct {
	name     string
	filter   int // bits
	fields   []field
	reserved int // bits
}

const maxFields = 5

// schemes is indexed by header. The bits and length of the field after a company prefix
// include the prefix, since the partition divides them between the two.
var schemes = [256]*scheme{
	0x2C: {"gdti-96", 3, []field{company, fixed("document type", 41, 12), number("serial", 41, 13)}, 0},
	0x2D: {"gsrn-96", 3, []field{company, fixed("service reference", 58, 17)}, 24},
	0x2E: {"gsrnp-96", 3, []field{company, fixed("service reference", 58, 17)}, 24},
	0x2F: {"usdod-96", 4, []field{cage(48), number("serial", 36, 11)}, 0},
	0x30: {"sgtin-96", 3, []field{company, item, number("serial", 38, 12)}, 0},
	0x31: {"sscc-96", 3, []field{company, fixed("serial reference", 58, 17)}, 24},
	0x32: {"sgln-96", 3, []field{company, fixed("location reference", 41, 12), number("extension", 41, 13)}, 0},
	0x33: {"grai-96", 3, []field{company, fixed("asset type", 44, 12), number("serial", 38, 12)}, 0},
	0x34: {"giai-96", 3, []field{company, number("asset reference", 82, 25)}, 0},
	0x35: {"gid-96", 0, []field{number("manager number", 28, 9), number("object class", 24, 8), number("serial", 36, 11)}, 0},
	0x36: {"sgtin-198", 3, []field{company, item, ascii("serial", 140, 20)}, 0},
	0x37: {"grai-170", 3, []field{company, fixed("asset type", 44, 12), ascii("serial", 112, 16)}, 0},
	0x38: {"giai-202", 3, []field{company, ascii("asset reference", 188, 30)}, 0},
	0x39: {"sgln-195", 3, []field{company, fixed("location reference", 41, 12), ascii("extension", 140, 20)}, 0},
	0x3B: {"adi-var", 6, []field{cage(36), adiPart, adiSerial}, 0},
	0x3C: {"cpi-96", 3, []field{company, number("part reference", 51, 15), number("serial", 31, 10)}, 0},
	0x3D: {"cpi-var", 3, []field{company, cpiPart, number("serial", 40, 12)}, 0},
	0x3E: {"gdti-174", 3, []field{company, fixed("document type", 41, 12), ascii("serial", 119, 17)}, 0},
	0x3F: {"sgcn-96", 3, []field{company, fixed("coupon reference", 41, 12), couponSerial}, 0},
	0x40: {"itip-110", 3, []field{company, item, fixed("piece", 7, 2), fixed("total", 7, 2), number("serial", 38, 12)}, 0},
	0x41: {"itip-212", 3, []field{company, item, fixed("piece", 7, 2), fixed("total", 7, 2), ascii("serial", 140, 20)}, 0},
}

var (
	company      = field{"company prefix", padded, 0, 6, 12, digits}
	item         = fixed("item reference", 44, 13)
	couponSerial = field{"serial", afterOne, 41, 1, 12, digits}
	cpiPart      = field{"part reference", sixBit, 0, 1, 30, partSet + "#"}
	adiPart      = field{"part number", sixBit, 0, 0, 32, partSet}
	adiSerial    = field{"serial", sixBitMarked, 0, 1, 30, partSet}
)

// companyBits is indexed by partition. The prefix has 12 digits less the partition.
var companyBits = [...]int{40, 37, 34, 30, 27, 24, 20}

// family is the scheme's name in a pure identity URI.
func (s *scheme) family() string { return s.name[:strings.IndexByte(s.name, '-')] }

func (s *scheme) partitioned() bool { return s.fields[0].name == company.name }

// field returns field i, sized for the partition.
func (s *scheme) field(i, partition int) field {
	f := s.fields[i]
	if i > 1 || !s.partitioned() {
		return f
	}
	bits, length := companyBits[partition], company.longest-partition
	if i == 1 {
		bits, length = f.bits-bits, f.longest-length
	}
	f.bits, f.longest = bits, length
	if f.coding == padded {
		f.shortest = length
	}
	return f
}

// check says what is wrong with the first fields of an EPC, given as text, and returns their partition.
func (s *scheme) check(texts []string) (partition int, err error) {
	for i, text := range texts {
		if i == 0 && s.partitioned() {
			if !company.spells([]byte(text)) {
				return 0, company.refuse(text)
			}
			partition = company.longest - len(text)
		}
		if f := s.field(i, partition); !f.holds(text) {
			return 0, f.refuse(text)
		}
	}
	return partition, nil
}

// outline names the fields, as they stand in a URI.
func (s *scheme) outline() string {
	names := make([]string, len(s.fields))
	for i, f := range s.fields {
		names[i] = "<" + f.name + ">"
	}
	return strings.Join(names, ".")
}
