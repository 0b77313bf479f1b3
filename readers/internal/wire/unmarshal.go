package wire

import (
	"bytes"
	"cmp"
	"encoding"
	"fmt"
	"reflect"
)

// Unmarshal reads a T from the start of data, and keeps no reference to data.
// Bytes after it are ignored, since newer firmware may add fields.
func Unmarshal[T any](data []byte) (T, error) {
	var v T
	d := decoder{rest: data}
	if d.value(reflect.ValueOf(&v).Elem(), layout{}); d.failed {
		return v, fmt.Errorf("the device's answer of %d bytes is too short or malformed", len(data))
	}
	return v, nil
}

type decoder struct {
	rest   []byte
	failed bool
}

func (d *decoder) take(n int) []byte {
	if n > len(d.rest) {
		d.rest, d.failed = nil, true
		return make([]byte, n)
	}
	taken := d.rest[:n]
	d.rest = d.rest[n:]
	return taken
}

// span takes the bytes of text, hex, or a type that reads itself.
func (d *decoder) span(l layout) []byte {
	if l.count {
		return bytes.Clone(d.take(int(d.take(1)[0])))
	}
	return bytes.Clone(d.take(cmp.Or(l.size, len(d.rest))))
}

func (d *decoder) value(v reflect.Value, l layout) {
	if v.Kind() == reflect.Pointer {
		if len(d.rest) == 0 {
			return
		}
		v.Set(reflect.New(v.Type().Elem()))
		v = v.Elem()
	}
	if v.CanInterface() {
		if own, ok := reflect.TypeAssert[encoding.BinaryUnmarshaler](v.Addr()); ok {
			d.failed = own.UnmarshalBinary(d.span(l)) != nil || d.failed
			return
		}
	}
	switch size := l.scalarSize(v); {
	case size > 0:
		var n uint64
		for _, b := range d.take(size) {
			n = n<<8 | uint64(b)
		}
		l.setNumber(v, n)
	case v.Kind() == reflect.Struct:
		d.fields(v)
	case v.Kind() == reflect.String:
		v.SetString(string(bytes.TrimRight(d.span(l), "\x00")))
	case isBytes(v):
		v.SetBytes(d.span(l))
	default:
		d.list(v, l)
	}
}

func (d *decoder) fields(v reflect.Value) {
	var shared []byte
	for i := range v.NumField() {
		field, l := v.Field(i), layoutOf(v.Type().Field(i).Tag)
		if v.Type().Field(i).Name == "_" {
			field = reflect.New(field.Type()).Elem()
		}
		switch {
		case l.skip:
		case l.width == 0:
			shared = nil
			d.value(field, l)
		case shared == nil:
			shared = d.take(1)
			fallthrough
		default:
			l.setNumber(field, uint64(shared[0])>>l.shift&(1<<l.width-1))
		}
	}
}

func (d *decoder) list(v reflect.Value, l layout) {
	more := func() bool { return len(d.rest) > 0 }
	if l.count {
		n := int(d.take(1)[0])
		more = func() bool { return v.Len() < n }
	}
	for v.Set(reflect.MakeSlice(v.Type(), 0, 0)); more(); {
		item := reflect.New(v.Type().Elem()).Elem()
		d.value(item, l.item())
		v.Set(reflect.Append(v, item))
	}
}

func (l layout) setNumber(v reflect.Value, n uint64) {
	switch {
	case l.mask:
		v.Set(reflect.MakeSlice(v.Type(), 0, 0))
		for bit := range uint64(64) {
			if n>>bit&1 == 1 {
				item := reflect.New(v.Type().Elem()).Elem()
				l.item().setNumber(item, bit)
				v.Set(reflect.Append(v, item))
			}
		}
	case v.CanInt():
		v.SetInt(int64(n)) // a sized type wraps to its sign
	case v.CanUint():
		v.SetUint(n)
	case v.Kind() == reflect.Bool:
		v.SetBool(n != 0)
	default:
		v.SetString(l.name(n))
	}
}

func (l layout) name(n uint64) string {
	for _, c := range l.enum {
		if c.Value == n {
			return c.Name
		}
	}
	return fmt.Sprintf("0x%02X", n)
}
