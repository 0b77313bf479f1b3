package wire

import (
	"encoding"
	"fmt"
	"reflect"
)

// Marshal returns the bytes of each value in turn. The values must have passed their range checks.
func Marshal(values ...any) []byte {
	var b []byte
	for _, v := range values {
		b = layout{}.append(b, reflect.ValueOf(v))
	}
	return b
}

func (l layout) append(b []byte, v reflect.Value) []byte {
	if v.Kind() == reflect.Pointer {
		if v.IsNil() {
			return b
		}
		v = v.Elem()
	}
	if v.CanInterface() {
		if own, ok := reflect.TypeAssert[encoding.BinaryAppender](v); ok {
			b, _ = own.AppendBinary(b) // ours do not fail
			return b
		}
	}
	if size := l.scalarSize(v); size > 0 {
		n := l.toNumber(v)
		for i := size - 1; i >= 0; i-- {
			b = append(b, byte(n>>(8*i)))
		}
		return b
	}
	if v.Kind() == reflect.Struct {
		return appendStruct(b, v)
	}
	if l.count {
		b = append(b, byte(v.Len()))
	}
	if isBytes(v) {
		data := v.Convert(reflect.TypeFor[[]byte]()).Bytes()
		return append(append(b, data...), make([]byte, max(l.size-len(data), 0))...)
	}
	for i := range v.Len() {
		b = l.item().append(b, v.Index(i))
	}
	return b
}

func appendStruct(b []byte, v reflect.Value) []byte {
	inByte := false
	for i := range v.NumField() {
		l := layoutOf(v.Type().Field(i).Tag)
		switch {
		case l.skip:
			continue
		case l.width == 0:
			b = l.append(b, v.Field(i))
		case !inByte:
			b = append(b, 0)
			fallthrough
		default:
			b[len(b)-1] |= byte(l.toNumber(v.Field(i)) & (1<<l.width - 1) << l.shift)
		}
		inByte = l.width > 0
	}
	return b
}

func (l layout) toNumber(v reflect.Value) (n uint64) {
	switch {
	case l.mask:
		for i := range v.Len() {
			n |= 1 << l.item().toNumber(v.Index(i))
		}
	case v.CanInt():
		n = uint64(v.Int())
	case v.CanUint():
		n = v.Uint()
	case v.Kind() == reflect.String:
		for _, c := range l.enum {
			if c.Name == v.String() {
				return c.Value
			}
		}
		if _, err := fmt.Sscanf(v.String(), "0x%X", &n); err != nil {
			panic(fmt.Sprintf("wire: %q is not in its enumeration", v.String()))
		}
	case v.Bool():
		n = 1
	}
	return n
}
