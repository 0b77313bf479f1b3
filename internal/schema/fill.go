package schema

import (
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Problem is one thing wrong with a document. It never quotes a value, which may be a secret.
type Problem struct {
	Path    string // such as "readers.dock.baud" or "steps[2].leds"
	Message string // what is wrong, and the fix
}

func (p Problem) Error() string { return p.Path + ": " + p.Message }

// Untyped is a value from the environment or a command line, where everything is text.
// Unlike a string, it may stand for a number, a boolean or a comma-separated list.
type Untyped string

// Fill sets the struct that target points to from document, and returns every problem in it.
// The problems' paths start with path. Further targets take their own keys from the same document.
func Fill(target any, document map[string]any, path string, more ...any) []Problem {
	var targets []reflect.Value
	for _, t := range append([]any{target}, more...) {
		targets = append(targets, reflect.ValueOf(t).Elem())
	}
	var f filler
	f.object(document, path, targets...)
	return f.problems
}

type filler struct{ problems []Problem }

func (l *filler) report(path string, err error) {
	if err != nil {
		l.problems = append(l.problems, Problem{strings.TrimPrefix(path, "."), err.Error()})
	}
}

func (l *filler) object(document map[string]any, path string, targets ...reflect.Value) {
	var names []string
	for _, target := range targets {
		for _, f := range Fields(target.Type()) {
			names = append(names, f.Name)
			l.member(f.Of(target), f, document, path+"."+f.Name)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(document)) {
		if !slices.Contains(names, key) {
			l.report(fmt.Sprintf("%s.%.64s", path, key), errors.New("is not known; "+Suggest(key, names)))
		}
	}
}

func (l *filler) member(target reflect.Value, f Field, document map[string]any, path string) {
	switch value, present := document[f.Name]; {
	case present && value == nil: // often a failed calculation, so the default may not be what was meant
		l.report(path, fmt.Errorf("is null; leave it out, or give %s", f.Describe()))
	case present:
		l.value(target, f, value, path)
	case f.Default != "":
		l.value(target, f, Untyped(f.Default), path)
	case f.Required:
		l.report(path, fmt.Errorf("is required (%s)", f.Describe()))
	case target.Kind() == reflect.Struct && f.Kind() == Object:
		l.object(nil, path, target) // for its defaults
	}
}

func (l *filler) value(target reflect.Value, f Field, value any, path string) {
	if target.Kind() == reflect.Pointer {
		target.Set(reflect.New(f.Type))
		target = target.Elem()
	}
	if text, ok := value.(Untyped); ok {
		value = f.Convert(string(text))
	}
	document, isTable := value.(map[string]any)
	items, isList := value.([]any)
	switch kind := f.Kind(); {
	case f.Type.Kind() == reflect.Interface:
		target.Set(reflect.ValueOf(&value).Elem())
	case kind == Object && isTable:
		l.object(document, path, target)
	case kind == Object:
		l.report(path, errors.New("must be "+f.Describe()))
		new(filler).object(nil, path, target) // its defaults keep later checks from piling on
	case kind == Table && isTable:
		l.table(target, f, document, path)
	case kind == List && isList:
		if err := f.checkLen(len(items), "items"); err != nil {
			l.report(path, err)
			return
		}
		target.Set(reflect.MakeSlice(f.Type, len(items), len(items)))
		for i, item := range items {
			l.value(target.Index(i), f.Item(), item, fmt.Sprintf("%s[%d]", path, i))
		}
	default:
		l.report(path, f.setScalar(target, value))
	}
}

func (l *filler) table(target reflect.Value, f Field, document map[string]any, path string) {
	target.Set(reflect.MakeMap(f.Type))
	for _, name := range slices.Sorted(maps.Keys(document)) {
		key, item := reflect.New(f.Type.Key()).Elem(), reflect.New(f.Type.Elem()).Elem()
		l.value(key, Field{Type: key.Type()}, Untyped(name), path+"."+name)
		l.value(item, f.Item(), document[name], path+"."+name)
		target.SetMapIndex(key, item)
	}
}

// Convert returns the document value that typed-in text stands for.
// Text that does not fit is returned as it is, for Fill to refuse.
func (f Field) Convert(text string) any {
	trimmed := strings.TrimSpace(text)
	switch kind := f.Kind(); {
	case f.Type.Kind() == reflect.Interface:
		return Untyped(text)
	case kind == Integer, kind == Number: // alike, since one protocol may take fractions where another does not
		if n, err := parseInteger(trimmed); err == nil {
			return n
		} else if value, err := ParseJSON([]byte(text)); err == nil {
			return value
		}
	case kind == Bool:
		if b, err := strconv.ParseBool(strings.ToLower(trimmed)); err == nil {
			return b
		}
	case kind == List && !strings.HasPrefix(trimmed, "["):
		items := []any{}
		for item := range strings.FieldsFuncSeq(trimmed, func(r rune) bool { return r == ',' }) {
			items = append(items, f.Item().Convert(strings.TrimSpace(item)))
		}
		return items
	case kind > Number:
		if value, err := ParseJSON([]byte(text)); err == nil {
			return value
		}
	}
	return text
}

func (f Field) setScalar(target reflect.Value, value any) error {
	text, isText := value.(string)
	truth, isBool := value.(bool)
	number, isNumber := asNumber(value)
	switch kind := f.Kind(); {
	case kind == Bool && isBool:
		target.SetBool(truth)
		return nil
	case kind == Number && isNumber:
		target.SetFloat(number)
		return nil
	case kind == Integer && isNumber && number == math.Trunc(number):
		if lo, hi := f.Bounds(); number >= float64(lo) && number <= float64(hi) {
			target.Set(reflect.ValueOf(int64(number)).Convert(f.Type))
			return nil
		}
	case kind == Duration && isText:
		if d, err := time.ParseDuration(strings.ReplaceAll(strings.ToLower(text), " ", "")); err == nil && f.allows(d) {
			target.SetInt(int64(d))
			return nil
		}
	case kind == Duration && isNumber:
		return fmt.Errorf(`needs a unit and quotes, such as "%gs"`, number)
	case kind <= Hex && isText:
		return f.setText(target, text)
	case kind <= Hex && isNumber:
		if own, ok := reflect.TypeAssert[interface{ Example() string }](target); ok {
			return fmt.Errorf("needs a unit and quotes, such as %q", own.Example())
		}
		return fmt.Errorf("must be %s, in quotes", f.Describe())
	case kind >= Integer && kind <= Bool && isText && f.Convert(text) != value:
		return fmt.Errorf("must be %s, without quotes", f.Describe())
	}
	return errors.New("must be " + f.Describe())
}

func (f Field) allows(d time.Duration) bool {
	if f.Range == "" {
		return d >= 0
	}
	lo, hi := span(f.Range, time.ParseDuration)
	return lo <= d && d <= hi
}

func (f Field) setText(target reflect.Value, text string) error {
	if own, ok := reflect.TypeAssert[encoding.TextUnmarshaler](target.Addr()); ok {
		if err := own.UnmarshalText([]byte(text)); err != nil || f.Kind() != Hex {
			return err
		}
		return f.checkLen(target.Len(), "bytes")
	}
	if f.Enum == nil {
		target.SetString(text)
		return f.checkLen(len(text), "bytes")
	}
	name, err := Choose(text, f.Names())
	target.SetString(name)
	return err
}

func (f Field) checkLen(n int, unit string) error {
	if f.Len == "" {
		return nil
	}
	if lo, hi := span(f.Len, strconv.Atoi); n < lo || n > hi {
		return fmt.Errorf("must have %s %s, not %d", spoken(f.Len), unit, n)
	}
	return nil
}

func asNumber(value any) (float64, bool) {
	switch n := value.(type) {
	case int64:
		return float64(n), true
	case float64:
		return n, true
	case json.Number:
		f, err := n.Float64()
		return f, err == nil
	}
	return 0, false
}
