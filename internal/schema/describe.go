package schema

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strconv"
	"strings"

	"github.com/google/jsonschema-go/jsonschema"
)

// Describe says in words which values the field takes.
func (f Field) Describe() string {
	switch kind := f.Kind(); {
	case kind == List:
		return "a list" + phrase(" of %s", f.Len) + ", each " + f.Item().Describe()
	case f.Enum != nil:
		return "one of " + strings.Join(f.Names(), ", ")
	case kind == Text:
		return "text" + phrase(" of %s bytes", f.Len)
	case kind == Hex:
		return "hex" + phrase(" of %s bytes", f.Len)
	case kind == Duration && f.Range == "":
		return `a duration such as "1.5s"`
	case kind == Duration:
		return "a duration" + phrase(" from %s", f.Range)
	case kind == Integer:
		lo, hi := f.Bounds()
		return fmt.Sprintf("a whole number from %d to %d", lo, hi)
	case kind == Number:
		return "a number"
	case kind == Bool:
		return "true or false"
	}
	return "a table of keys and values"
}

func phrase(format, span string) string {
	if span == "" {
		return ""
	}
	return fmt.Sprintf(format, spoken(span))
}

func spoken(span string) string { return strings.Replace(span, "..", " to ", 1) }

// JSON returns the JSON Schema of a struct type. It names no format, since strict validators refuse one that they do not know.
func JSON(t reflect.Type) *jsonschema.Schema { return Field{Type: t}.schema() }

func (f Field) schema() *jsonschema.Schema {
	s := &jsonschema.Schema{Type: "string", Description: f.Doc, WriteOnly: f.Secret}
	if f.Default != "" {
		s.Default, _ = json.Marshal(f.Convert(f.Default)) // Convert gives only JSON's own types
	}
	switch f.Kind() {
	case Text:
		for _, name := range f.Names() {
			s.Enum = append(s.Enum, name)
		}
		s.MinLength, s.MaxLength = f.lengths()
	case Hex:
		s.Pattern = `^\s*(0[xX])?[0-9A-Fa-f\s:-]*$`
		s.Description = strings.TrimSpace(s.Description + phrase(" (%s bytes)", f.Len))
	case Duration:
		s.Pattern = `^ *\+?(0|([0-9. ]+([nNuUµμmM]? *[sS]|[mMhH]))+) *$`
		s.Description = strings.TrimSpace(s.Description + " (" + f.Describe() + ")")
	case Integer:
		lo, hi := f.Bounds()
		s.Type, s.Minimum, s.Maximum = "integer", new(float64(lo)), new(float64(hi))
	case Number:
		s.Type = "number"
	case Bool:
		s.Type = "boolean"
	case List:
		s.Type, s.Items = "array", f.Item().schema()
		s.MinItems, s.MaxItems = f.lengths()
	case Table:
		s.Type, s.AdditionalProperties = "object", f.Item().schema()
	case Object:
		s.Type, s.Properties = "object", map[string]*jsonschema.Schema{}
		s.AdditionalProperties = &jsonschema.Schema{Not: &jsonschema.Schema{}}
		for _, member := range Fields(f.Type) {
			s.Properties[member.Name] = member.schema()
			if member.Required {
				s.Required = append(s.Required, member.Name)
			}
		}
	}
	return s
}

func (f Field) lengths() (lo, hi *int) {
	if f.Len == "" {
		return nil, nil
	}
	from, to := span(f.Len, strconv.Atoi)
	return &from, &to
}
