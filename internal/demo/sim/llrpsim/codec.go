package llrpsim

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"time"
)

// The status codes.
const (
	parameterError       = 100
	fieldError           = 101
	unexpectedParameter  = 102
	missingParameter     = 103
	unsupportedMessage   = 109
	unsupportedVersion   = 110
	unsupportedParameter = 111
	deviceError          = 401
)

// refusal is a status other than success.
type refusal struct {
	code int
	text string
}

func refuse(code int, format string, args ...any) *refusal {
	return &refusal{code, fmt.Sprintf(format, args...)}
}

// node is a parsed message or parameter. A nil node has no fields and no children.
type node struct {
	name     string
	vendor   int              // of an extension
	numbers  map[string]int64 // for a vector, its count
	vectors  map[string][]byte
	children []*node
}

func (n *node) number(field string) int {
	if n == nil {
		return 0
	}
	return int(n.numbers[field])
}

func (n *node) flag(field string) bool { return n.number(field) != 0 }

// duration reads a field of milliseconds.
func (n *node) duration(field string) time.Duration {
	return time.Duration(n.number(field)) * time.Millisecond
}

// list returns a vector of numbers that have size bytes.
func (n *node) list(field string, size int) (numbers []int) {
	for element := range slices.Chunk(n.vectors[field], size) {
		numbers = append(numbers, int(readBits(element, 0, 8*size)))
	}
	return numbers
}

// all returns the descendants that have a name.
func (n *node) all(name string) (found []*node) {
	if n == nil {
		return nil
	}
	for _, child := range n.children {
		if child.name == name {
			found = append(found, child)
		}
		found = append(found, child.all(name)...)
	}
	return found
}

// find returns the first of those, or nil.
func (n *node) find(name string) *node {
	if found := n.all(name); found != nil {
		return found[0]
	}
	return nil
}

// usesOtherThan reports whether there is an extension in it that is not this maker's.
func (n *node) usesOtherThan(maker int) bool {
	return n.vendor != 0 && n.vendor != maker || slices.ContainsFunc(n.children, func(c *node) bool { return c.usesOtherThan(maker) })
}

func readBits(b []byte, at, count int) (n int64) {
	for i := at; i < at+count; i++ {
		n = n<<1 | int64(b[i/8]>>(7-i%8)&1)
	}
	return n
}

// parse accepts only what follows the rule to the bit.
func parse(r *rule, body []byte) (*node, *refusal) {
	n := &node{name: r.name, vendor: r.vendor, numbers: map[string]int64{}, vectors: map[string][]byte{}}
	at := 0 // in bits
	for _, f := range r.fields {
		width := f.bits
		if f.vector {
			width = 16
		}
		if at+width > 8*len(body) {
			return nil, refuse(fieldError, "%s ends before its field %s", r.name, f.name)
		}
		value := readBits(body, at, width)
		n.numbers[f.name], at = value, at+width
		if f.name == "-" && value != 0 {
			return nil, refuse(fieldError, "%s has reserved bits set", r.name)
		}
		if f.vector {
			size := (int(value)*f.bits + 7) / 8
			if at/8+size > len(body) {
				return nil, refuse(fieldError, "%s ends within its field %s", r.name, f.name)
			}
			n.vectors[f.name], at = body[at/8:][:size], at+8*size
		}
	}
	return n, n.parseChildren(r.slots, body[at/8:])
}

func (n *node) parseChildren(slots []slot, rest []byte) *refusal {
	for _, s := range slots {
		count := 0
		for ; len(rest) > 0 && (count == 0 || s.repeats); count++ {
			r, body, after := cutParam(rest)
			if r == nil || !slices.Contains(s.names, r.name) {
				break
			}
			child, no := parse(r, body)
			if no != nil {
				return no
			}
			n.children, rest = append(n.children, child), after
		}
		if count == 0 && !s.optional {
			return refuse(missingParameter, "%s needs %s", n.name, strings.Join(s.names, " or "))
		}
	}
	if len(rest) > 0 {
		return refuse(unexpectedParameter, "%s cannot hold %.4X there", n.name, rest)
	}
	return nil
}

// cutParam returns a nil rule for a parameter that is unknown or has a wrong length.
func cutParam(b []byte) (r *rule, body, rest []byte) {
	if len(b) < 4 {
		return nil, nil, nil
	}
	kind, size := int(binary.BigEndian.Uint16(b)), int(binary.BigEndian.Uint16(b[2:]))
	if kind < 128 || size < 4 || size > len(b) {
		return nil, nil, nil
	}
	body = b[4:size]
	key := ruleKey{kind: kind}
	if kind == customType && len(body) >= 8 {
		key.vendor, key.subtype, body = int(binary.BigEndian.Uint32(body)), int(binary.BigEndian.Uint32(body[4:])), body[8:]
	}
	return paramRules().typed[key], body, b[size:]
}

// build encodes a parameter from the values of its fields, but for the reserved ones, and then its encoded children.
func build(name string, values ...any) []byte {
	r := paramRules().named[name]
	b := make([]byte, 0, 32)
	if r.kind < 128 {
		b = append(b, 0x80|byte(r.kind))
	} else {
		b = append(binary.BigEndian.AppendUint16(b, uint16(r.kind)), 0, 0)
	}
	if r.subtype != 0 {
		b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, uint32(r.vendor)), uint32(r.subtype))
	}
	var pending uint64 // bits that do not yet fill whole bytes
	width := 0
	for _, f := range r.fields {
		var value any = 0
		if f.name != "-" {
			value, values = values[0], values[1:]
		}
		if f.vector {
			elements := value.([]byte)
			b = append(binary.BigEndian.AppendUint16(b, uint16(8*len(elements)/f.bits)), elements...)
			continue
		}
		pending, width = pending<<f.bits|asNumber(value)&(1<<f.bits-1), width+f.bits
		for ; width > 0 && width%8 == 0; width -= 8 {
			b = append(b, byte(pending>>(width-8)))
		}
	}
	for _, child := range values {
		b = append(b, child.([]byte)...)
	}
	if r.kind >= 128 {
		binary.BigEndian.PutUint16(b[2:], uint16(len(b)))
	}
	return b
}

func asNumber(value any) uint64 {
	switch v := value.(type) {
	case bool:
		if v {
			return 1
		}
		return 0
	case int64:
		return uint64(v)
	default:
		return uint64(v.(int))
	}
}

// Message puts the header of LLRP 1.0.1 before a body.
func Message(kind, id int, body ...[]byte) []byte {
	joined := slices.Concat(body...)
	b := binary.BigEndian.AppendUint16(make([]byte, 0, 10+len(joined)), uint16(1<<10|kind))
	b = binary.BigEndian.AppendUint32(b, uint32(10+len(joined)))
	return append(binary.BigEndian.AppendUint32(b, uint32(id)), joined...)
}
