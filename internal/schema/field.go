// Package schema fills structs from untrusted documents, and describes those structs to people.
// Config tables and command arguments are both declared this way, with these struct tags:
//
//	json:"name"          required, unless it has omitempty, omitzero or a default, or is a pointer
//	doc:"..."            one line for the reference
//	default:"user"       used when the key is absent
//	range:"1..64"        of a number, or of a duration ("1s..1h")
//	len:"4", len:"1..8"  bytes of text or hex, or items of a list
//	enum:"a=1,b=0x10"    the names that a string, or each string of a list, may take; a name
//	                     without a number has the one after its predecessor's, from 0
//	secret:"true"        a password, key or PIN
//
// Embedded structs are flattened, as encoding/json does.
package schema

import (
	"cmp"
	"encoding"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

// Field is one declared key.
type Field struct {
	Name, Doc, Default string
	Required, Secret   bool
	Type               reflect.Type // without the pointer, if it is one
	Range, Len         string
	Enum               []Choice
	index              []int
}

// Choice is a name in an enumeration, and the number that a device uses for it.
type Choice struct {
	Name  string
	Value uint64
}

// Kind is how a value is written in a document.
type Kind int

// The kinds. Text covers every type with an UnmarshalText method, besides plain strings.
const (
	Text Kind = iota
	Hex
	Duration
	Integer
	Number
	Bool
	List
	Table
	Object
)

// Kind returns how the field is written.
func (f Field) Kind() Kind {
	switch t := f.Type; {
	case t == reflect.TypeFor[event.Hex]():
		return Hex
	case t == reflect.TypeFor[time.Duration]():
		return Duration
	case t.Kind() == reflect.String, reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()):
		return Text
	case t.Kind() == reflect.Bool:
		return Bool
	case t.Kind() == reflect.Float64:
		return Number
	case t.Kind() == reflect.Slice:
		return List
	case t.Kind() == reflect.Map:
		return Table
	case t.Kind() == reflect.Struct:
		return Object
	}
	return Integer
}

// Item describes the items of a list or table, which inherit its range and enumeration.
func (f Field) Item() Field {
	return Field{Type: f.Type.Elem(), Range: f.Range, Enum: f.Enum, Secret: f.Secret}
}

// Of returns the field's value in a struct.
func (f Field) Of(v reflect.Value) reflect.Value { return v.FieldByIndex(f.index) }

// Names lists the enumeration.
func (f Field) Names() []string {
	names := make([]string, len(f.Enum))
	for i, c := range f.Enum {
		names[i] = c.Name
	}
	return names
}

// Fields lists the keys that a struct type declares.
func Fields(t reflect.Type) []Field {
	var fields []Field
	for sf := range t.Fields() {
		name, options, _ := strings.Cut(sf.Tag.Get("json"), ",")
		if name == "" && sf.Anonymous {
			for _, f := range Fields(sf.Type) {
				f.index = slices.Concat(sf.Index, f.index)
				fields = append(fields, f)
			}
		}
		if name == "" || name == "-" {
			continue
		}
		f := Field{
			Name: name, Doc: sf.Tag.Get("doc"), Default: sf.Tag.Get("default"), Secret: sf.Tag.Get("secret") != "",
			Type: sf.Type, Range: sf.Tag.Get("range"), Len: sf.Tag.Get("len"), Enum: Choices(sf.Tag), index: sf.Index,
		}
		if f.Type.Kind() == reflect.Pointer {
			f.Type = f.Type.Elem()
		} else {
			f.Required = options == "" && f.Default == ""
		}
		fields = append(fields, f)
	}
	return fields
}

// Choices parses a field's enum tag.
func Choices(tag reflect.StructTag) []Choice {
	var choices []Choice
	var next uint64
	for item := range strings.FieldsFuncSeq(tag.Get("enum"), func(r rune) bool { return r == ',' }) {
		name, number, numbered := strings.Cut(item, "=")
		if numbered {
			next = uint64(declared(strconv.ParseInt(number, 0, 64)))
		}
		choices = append(choices, Choice{name, next})
		next++
	}
	return choices
}

// HasSecret reports whether any secret field of v is set.
func HasSecret(v reflect.Value) bool {
	switch v = reflect.Indirect(v); v.Kind() {
	case reflect.Struct:
		for _, f := range Fields(v.Type()) {
			if member := f.Of(v); f.Secret && !member.IsZero() || HasSecret(member) {
				return true
			}
		}
	case reflect.Slice:
		for i := range v.Len() {
			if HasSecret(v.Index(i)) {
				return true
			}
		}
	}
	return false
}

// Bounds returns an integer's declared range, or else all that its type holds.
// A plain int gets the range that it has on every platform.
func (f Field) Bounds() (lo, hi int64) {
	switch bits := f.Type.Bits(); {
	case f.Range != "":
		return span(f.Range, parseInteger)
	case f.Type.Kind() == reflect.Int:
		return math.MinInt32, math.MaxInt32
	case reflect.Zero(f.Type).CanUint():
		return 0, math.MaxInt64 >> max(63-bits, 0)
	default:
		return math.MinInt64 >> (64 - bits), math.MaxInt64 >> (64 - bits)
	}
}

// span parses "lo..hi", or one value that is both.
func span[T any](text string, parse func(string) (T, error)) (lo, hi T) {
	from, to, _ := strings.Cut(text, "..")
	return declared(parse(from)), declared(parse(cmp.Or(to, from)))
}

// parseInteger reads decimal or 0x hex. A leading zero does not mean octal.
func parseInteger(text string) (int64, error) {
	if digits, ok := strings.CutPrefix(strings.ToLower(text), "0x"); ok {
		return strconv.ParseInt(digits, 16, 64)
	}
	return strconv.ParseInt(text, 10, 64)
}

// declared panics on a malformed struct tag, which is a mistake in the program.
func declared[T any](v T, err error) T {
	if err != nil {
		panic(fmt.Sprintf("schema: bad struct tag: %v", err))
	}
	return v
}
