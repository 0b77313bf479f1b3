//go:build linux

package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
)

const schemaDir = root + "/docs/schemas/"

// contract is docs/schemas, compiled.
type contract struct {
	files    map[string]any
	compiler *jsonschema.Compiler
	channels map[string]channel
}

type channel struct {
	topics     *regexp.Regexp
	payload    *jsonschema.Schema
	eventTypes []any
}

var (
	published = sync.OnceValue(func() *contract { return loadContract(func(any) {}) })
	closed    = sync.OnceValue(func() *contract { return loadContract(closeSchema) })
)

// closeSchema forbids all that the published schemas leave open for later versions.
func closeSchema(schema any) {
	eachObject(schema, func(object map[string]any) {
		if object["type"] == "object" && object["properties"] != nil {
			object["additionalProperties"] = false
		}
		if known := object["examples"]; known != nil {
			object["enum"] = known
		}
	})
}

func eachObject(node any, visit func(map[string]any)) {
	switch node := node.(type) {
	case map[string]any:
		visit(node)
		for _, child := range node {
			eachObject(child, visit)
		}
	case []any:
		for _, child := range node {
			eachObject(child, visit)
		}
	}
}

func orPanic[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func loadContract(adjust func(schema any)) *contract {
	c := &contract{files: map[string]any{}, compiler: jsonschema.NewCompiler(), channels: map[string]channel{}}
	c.compiler.AssertFormat()
	for _, path := range orPanic(filepath.Glob(schemaDir + "*.json")) {
		document := orPanic(jsonschema.UnmarshalJSON(bytes.NewReader(orPanic(os.ReadFile(path)))))
		adjust(document)
		c.files[filepath.Base(path)] = document
		orPanic(document, c.compiler.AddResource(path, document))
	}
	for name, node := range c.find("asyncapi.json#/channels") {
		spec := node.(map[string]any)
		address, fixed := spec["address"].(string)
		if !fixed { // the response topics that these tests choose
			address = "(app|{prefix}/{agent}/{reader}/reply)/.+"
		}
		ch := channel{topics: regexp.MustCompile("^" + parameter.ReplaceAllString(address, "[^/]+") + "$")}
		ch.eventTypes, _ = spec["x-event-types"].([]any)
		eachObject(spec["messages"], func(message map[string]any) {
			if ref, ok := message["$ref"].(string); ok {
				ch.payload = c.compiler.MustCompile(schemaDir + "asyncapi.json" + ref + "/payload")
			}
		})
		c.channels[name] = ch
	}
	return c
}

var parameter = regexp.MustCompile(`\{(\w+)\}`)

// find returns the object at FILE#POINTER, or nil.
func (c *contract) find(ref string) map[string]any {
	file, pointer, _ := strings.Cut(ref, "#")
	node, _ := c.files[file].(map[string]any)
	for _, key := range strings.Split(pointer, "/")[1:] {
		node, _ = node[key].(map[string]any)
	}
	return node
}

// check finds a message's channel, and validates it against that channel's schema.
func (c *contract) check(topic string, payload []byte) error {
	for name, ch := range c.channels {
		if !ch.topics.MatchString(topic) {
			continue
		}
		if len(payload) == 0 && (name == "command" || name == "readerStatus" || name == "catalog" || name == "discovery") {
			return nil
		}
		if name == "metrics" && isGzip(payload) {
			return nil
		}
		message, err := jsonschema.UnmarshalJSON(bytes.NewReader(payload))
		if err == nil {
			err = ch.payload.Validate(message)
		}
		if err != nil || ch.eventTypes == nil {
			return err
		}
		return ch.carries(message)
	}
	return fmt.Errorf("no channel has the topic %s", topic)
}

func (ch channel) carries(message any) error {
	batch, ok := message.([]any)
	if !ok {
		batch = []any{message}
	}
	for _, e := range batch {
		if kind := e.(map[string]any)["type"]; !slices.Contains(ch.eventTypes, kind) {
			return fmt.Errorf("the channel does not list %s", kind)
		}
	}
	return nil
}

func validate(t *testing.T, topic string, payload []byte) {
	t.Helper()
	if err := closed().check(topic, payload); err != nil {
		t.Errorf("%s breaks the contract: %v\n%.1000s", topic, err, payload)
	}
}

func isGzip(payload []byte) bool { return bytes.HasPrefix(payload, []byte{0x1F, 0x8B}) }
