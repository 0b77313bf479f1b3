package catalog

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
)

// key is a field, named by its whole path.
type key struct {
	schema.Field
	path string
}

// keys lists a struct's fields, each followed by those inside it.
func keys(t reflect.Type, prefix string) (all []key) {
	if t.Kind() != reflect.Struct {
		return nil
	}
	for _, f := range schema.Fields(t) {
		all = append(all, key{f, prefix + f.Name})
		switch {
		case f.Kind() == schema.Object:
			all = append(all, keys(f.Type, prefix+f.Name+".")...)
		case f.Kind() == schema.List && f.Item().Kind() == schema.Object:
			all = append(all, keys(f.Item().Type, prefix+f.Name+"[].")...)
		case f.Kind() == schema.Table && f.Item().Kind() == schema.Object:
			all = append(all, keys(f.Item().Type, prefix+f.Name+".NAME.")...)
		}
	}
	return all
}

func (k key) need() string {
	switch {
	case k.Required:
		return "required"
	case k.Default != "":
		return k.Default
	}
	return "optional"
}

// Text lists a protocol's commands for a terminal.
func Text(p *readers.Protocol) string {
	var b strings.Builder
	for _, c := range Commands(p) {
		fmt.Fprintf(&b, "%s (%s)\n    %s\n", c.Name, c.Level, c.Summary)
		for _, k := range keys(c.Args, "") {
			fmt.Fprintln(&b, strings.TrimRight(fmt.Sprintf("      %s [%s]: %s. %s", k.path, k.need(), k.Describe(), k.Doc), " "))
		}
	}
	return b.String()
}

// Markdown returns a protocol's reference page.
func Markdown(p *readers.Protocol) string {
	var b strings.Builder
	fmt.Fprintf(&b, "# Commands of protocol `%s`\n\n", p.Name)
	fmt.Fprintf(&b, "Generated from the declarations. See [commands](../commands.md) for how to send one, and [the reader's page](../../readers/%s.md).\n", p.Name)
	for _, c := range Commands(p) {
		fmt.Fprintf(&b, "\n## %s\n\n%s Level: %s.\n", c.Name, c.Summary, c.Level)
		if table := KeyTable("Argument", c.Args); table != "" {
			fmt.Fprintf(&b, "\n%s", table)
		}
		var results []string
		for _, f := range keys(c.Result, "") {
			if strings.Count(f.path, ".") > 1 {
				continue
			}
			result := "`" + f.path + "`"
			if note := strings.TrimSpace(strings.Join(f.Names(), ", ") + " " + f.Doc); note != "" {
				result += " (" + strings.TrimSuffix(note, ".") + ")"
			}
			results = append(results, result)
		}
		if results != nil {
			fmt.Fprintf(&b, "\nResult: %s.\n", strings.Join(results, ", "))
		}
	}
	return b.String()
}

// KeyTable returns a Markdown table of the fields of structs, or "" if they have none.
func KeyTable(heading string, types ...reflect.Type) string {
	var rows strings.Builder
	for _, t := range types {
		for _, k := range keys(t, "") {
			if k.Kind() != schema.Object {
				fmt.Fprintf(&rows, "| `%s` | %s | %s | %s |\n", k.path, k.need(), k.Describe(), k.Doc)
			}
		}
	}
	if rows.Len() == 0 {
		return ""
	}
	return "| " + heading + " | Default | Value | Notes |\n|---|---|---|---|\n" + rows.String()
}

// CodeTable returns a Markdown table from the codes of a protocol's manual to our commands.
func CodeTable(p *readers.Protocol) string {
	names := map[string][]string{}
	for _, c := range Commands(p) {
		for code := range strings.FieldsSeq(c.Codes) {
			names[code] = append(names[code], "`"+c.Name+"`")
		}
	}
	var b strings.Builder
	b.WriteString("| Code | Commands |\n|---|---|\n")
	for _, code := range slices.Sorted(maps.Keys(names)) {
		fmt.Fprintf(&b, "| %s | %s |\n", code, strings.Join(names[code], ", "))
	}
	return b.String()
}
