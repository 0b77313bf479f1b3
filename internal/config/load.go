package config

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/knadh/koanf/parsers/toml/v2"
	"github.com/knadh/koanf/providers/env/v2"
	"github.com/knadh/koanf/v2"

	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/internal/userfile"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/topics"
)

const delimiter = "\x1f" // between koanf's levels, since a label's name may hold a dot

// Load reads a file, or none if file is empty, and lays the environment over it. Its readers may have any of the protocols.
func Load(file string, protocols ...*readers.Protocol) (*Config, error) {
	var text []byte
	if file != "" {
		var err error
		if text, err = userfile.Read(file); err != nil {
			return nil, err
		}
	}
	return Parse(file, text, os.Environ(), protocols...)
}

// Parse is Load for a file that has been read. Its error has a line for each problem.
func Parse(file string, text []byte, environ []string, protocols ...*readers.Protocol) (*Config, error) {
	var guess []string
	if line := userfile.FirstGuessedLine(text); line > 0 {
		guess = []string{fmt.Sprintf("%s:%d: is not UTF-8, so the file is read as Windows-1252, "+
			"which garbles other alphabets; save it as UTF-8", file, line)}
	}
	text = userfile.UTF8(text)
	k := koanf.New(delimiter)
	if err := k.Load(fileText(text), toml.Parser()); err != nil {
		return nil, syntaxError(file, text, err)
	}
	l := loader{file: file, protocols: protocols, origins: keyLines(file, text), warnings: ignoredVariables(environ, protocols)}
	inFile := k.Raw()
	override := func(name, value string) (string, any) {
		keys := envKeys(name, inFile)
		l.origins[strings.Join(keys, ".")] = origin{source: name}
		return strings.Join(keys, delimiter), schema.Untyped(userfile.TrimLineEnd(strings.TrimPrefix(value, "\uFEFF")))
	}
	variables := env.Opt{Prefix: envPrefix, TransformFunc: override, EnvironFunc: func() []string { return environ }}
	if err := k.Load(env.Provider(delimiter, variables), nil); err != nil {
		return nil, err
	}
	l.doubtValues("", k.Raw())
	c := l.build(k.Raw())
	c.Warnings = slices.Concat(guess, l.warnings)
	if file != "" && len(bytes.TrimSpace(text)) == 0 && len(c.Readers) == 0 { // a reload would remove every reader
		return nil, fmt.Errorf("%s: is empty; start from config.example.toml", file)
	}
	return c, l.err()
}

// fileText is a koanf.Provider.
type fileText []byte

func (t fileText) ReadBytes() ([]byte, error)    { return t, nil }
func (t fileText) Read() (map[string]any, error) { return nil, errors.ErrUnsupported }

type loader struct {
	file      string
	protocols []*readers.Protocol
	origins   map[string]origin
	problems  []schema.Problem
	warnings  []string
}

// refuse notes a problem, unless that key has one already.
func (l *loader) refuse(path, format string, args ...any) {
	if !l.faulty(path) {
		l.problems = append(l.problems, schema.Problem{Path: path, Message: fmt.Sprintf(format, args...)})
	}
}

// warn notes something doubtful that does not stop the agent.
func (l *loader) warn(path, message string) {
	l.warnings = append(l.warnings, fmt.Sprintf("%s: %s: %s", l.locate(path), path, message))
}

func (l *loader) faulty(path string) bool {
	return slices.ContainsFunc(l.problems, func(p schema.Problem) bool { return p.Path == path })
}

func (l *loader) build(document map[string]any) *Config {
	if mqtt, ok := document["mqtt"].(map[string]any); ok && mqtt["version"] == int64(5) {
		mqtt["version"] = "5" // it looks like a number, so people leave the quotes off
	}
	var c Config
	var tables struct {
		Readers map[string]map[string]any `json:"readers,omitempty"`
	}
	l.problems = schema.Fill(&c, document, "", &tables)
	if c.Agent.ID == "" {
		host, _ := os.Hostname()
		c.Agent.ID = topics.SafeName(cmp.Or(host, "agent"))
	}
	l.resolvePaths(reflect.ValueOf(&c).Elem())
	for _, name := range slices.Sorted(maps.Keys(tables.Readers)) {
		if table := tables.Readers[name]; table != nil {
			l.addReader(&c, name, table)
		}
	}
	if mqtt, _ := document["mqtt"].(map[string]any); c.MQTT.Enabled {
		l.applyProfile(&c, mqtt)
	} else {
		l.doubtBrokerKeys(&c)
	}
	l.check(&c)
	return &c
}

// resolvePaths makes each relative Path in a table count from the config file's folder.
func (l *loader) resolvePaths(table reflect.Value) {
	for _, f := range schema.Fields(table.Type()) {
		value := f.Of(table)
		if value.Kind() == reflect.Struct {
			l.resolvePaths(value)
		} else if p, ok := reflect.TypeAssert[*Path](value.Addr()); ok {
			l.resolve(p)
		}
	}
}

func (l *loader) resolve(p *Path) {
	if *p != "" && !filepath.IsAbs(string(*p)) {
		*p = Path(filepath.Join(filepath.Dir(l.file), string(*p)))
	}
}
