// Package wire lays a struct's fields out as big-endian bytes, in order, so that most device
// commands are only an argument struct and a result struct.
//
// An integer takes its type's size; a bool or an enumerated string takes one byte; text, hex and
// lists take the rest. A nil pointer is left out, and stays nil when the bytes run out. A type with
// AppendBinary and UnmarshalBinary does its own work. The wire tag changes this, with commas between:
//
//	3         the size in bytes; of each item, in a list
//	count     one byte first, with the number of bytes or items
//	mask      a list of bit numbers, or of enumerated names for them, as a bit set
//	bit=3     one bit, or bits=7-4 several, of a byte shared with the struct's adjacent bit fields
//	-         not on the wire
//
// Enumerations come from the enum tag of package schema. A number that has no name reads as "0x07".
package wire

import (
	"cmp"
	"reflect"
	"strconv"
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/schema"
)

// layout is a parsed wire tag.
type layout struct {
	size              int
	count, mask, skip bool
	shift, width      int // of a bit field
	enum              []schema.Choice
}

func layoutOf(tag reflect.StructTag) layout {
	l := layout{enum: schema.Choices(tag)}
	for option := range strings.SplitSeq(tag.Get("wire"), ",") {
		switch key, value, _ := strings.Cut(option, "="); key {
		case "":
		case "-":
			l.skip = true
		case "count":
			l.count = true
		case "mask":
			l.mask = true
		case "bit", "bits":
			high, low, _ := strings.Cut(value, "-")
			l.shift = number(cmp.Or(low, high))
			l.width = number(high) - l.shift + 1
		default:
			l.size = number(key)
		}
	}
	return l
}

func number(text string) int {
	n, err := strconv.Atoi(text)
	if err != nil {
		panic("wire: bad struct tag: " + text)
	}
	return n
}

// scalarSize returns the bytes that v takes if it travels as one number, else 0.
func (l layout) scalarSize(v reflect.Value) int {
	switch {
	case l.mask, v.Kind() == reflect.Bool, v.Kind() == reflect.Int, v.Kind() == reflect.String && l.enum != nil:
		return cmp.Or(l.size, 1)
	case v.CanInt(), v.CanUint():
		return cmp.Or(l.size, int(v.Type().Size()))
	}
	return 0
}

func (l layout) item() layout { return layout{size: l.size, enum: l.enum} }

func isBytes(v reflect.Value) bool {
	return v.Kind() == reflect.String || v.Kind() == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8
}
