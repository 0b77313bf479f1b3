package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/rfid-agent/rfid-agent/internal/schema"
)

// origin is where a key was set: a line of the file, or an environment variable.
type origin struct {
	source string
	line   int
}

func (o origin) String() string {
	if o.line == 0 {
		return o.source
	}
	return fmt.Sprintf("%s:%d", o.source, o.line)
}

// keyLines finds the line on which each key and table of a valid document first appears.
func keyLines(file string, text []byte) map[string]origin {
	origins := map[string]origin{}
	var p unstable.Parser
	var note func(path string, n *unstable.Node) string
	note = func(path string, n *unstable.Node) string {
		for keys := n.Key(); keys.Next(); {
			path = strings.TrimPrefix(path+"."+string(keys.Node().Data), ".")
			origins[path] = cmp.Or(origins[path], origin{file, p.Shape(keys.Node().Raw).Start.Line})
		}
		if n.Kind == unstable.KeyValue && n.Value().Kind == unstable.InlineTable {
			for members := n.Value().Children(); members.Next(); {
				if members.Node().Kind == unstable.KeyValue {
					note(path, members.Node())
				}
			}
		}
		return path
	}
	table, lengths := "", map[string]int{}
	for p.Reset(text); p.NextExpression(); {
		if n := p.Expression(); n.Kind == unstable.KeyValue {
			note(table, n)
		} else {
			table = note("", n)
			table = indexArrays(table, n.Kind == unstable.ArrayTable, lengths)
			keys := n.Key()
			keys.Next()
			origins[table] = cmp.Or(origins[table], origin{file, p.Shape(keys.Node().Raw).Start.Line})
		}
	}
	return origins
}

// indexArrays turns a header's path, such as rules.run, into that of its own item: rules[1].run[0].
// lengths counts the items of each array so far, and adds says that the header starts a new one.
func indexArrays(header string, adds bool, lengths map[string]int) (path string) {
	keys := strings.Split(header, ".")
	for i, key := range keys {
		path = strings.TrimPrefix(path+"."+key, ".")
		if adds && i == len(keys)-1 {
			lengths[path]++
		}
		if n := lengths[path]; n > 0 {
			path += fmt.Sprintf("[%d]", n-1)
		}
	}
	return path
}

// locate returns the origin of a key, or of the nearest table around it.
func (l *loader) locate(path string) origin {
	for ; path != ""; path = path[:max(strings.LastIndexAny(path, ".["), 0)] {
		if o, ok := l.origins[path]; ok {
			return o
		}
	}
	return origin{source: cmp.Or(l.file, "environment")}
}

func (l *loader) err() error {
	slices.SortStableFunc(l.problems, func(a, b schema.Problem) int { return l.locate(a.Path).line - l.locate(b.Path).line })
	var all []error
	for _, p := range l.problems {
		all = append(all, fmt.Errorf("%s: %w", l.locate(p.Path), p))
	}
	if all != nil { // one of them may be the cause
		for _, warning := range l.warnings {
			all = append(all, errors.New("warning: "+warning))
		}
	}
	return errors.Join(all...)
}
