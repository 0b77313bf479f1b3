//go:build linux

package e2e

import (
	"cmp"
	"encoding"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/spool"
	"github.com/rfid-agent/rfid-agent/topics"
)

func TestAsyncAPIReferencesResolve(t *testing.T) {
	c, used := published(), map[string]bool{"asyncapi.json": true, "openapi.json": true}
	eachObject(c.files["asyncapi.json"], func(object map[string]any) {
		if ref, ok := object["$ref"].(string); ok {
			file, pointer, _ := strings.Cut(ref, "#")
			file = cmp.Or(file, "asyncapi.json")
			if used[file] = true; c.find(file+"#"+pointer) == nil {
				t.Errorf("%s leads nowhere", ref)
			}
		}
	})
	wantSame(t, "files", slices.Collect(maps.Keys(used)), slices.Collect(maps.Keys(c.files)))
	for name := range c.channels {
		spec := "asyncapi.json#/channels/" + name
		address, _ := c.find(spec)["address"].(string)
		wantSame(t, spec, slices.Collect(maps.Keys(c.find(spec+"/parameters"))), firstGroups(parameter, address))
	}
}

func firstGroups(re *regexp.Regexp, text string) (groups []string) {
	for _, match := range re.FindAllStringSubmatch(text, -1) {
		groups = append(groups, match[1])
	}
	return groups
}

func wantSame(t *testing.T, what string, got, want []string) {
	t.Helper()
	if got, want = slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want)); !slices.Equal(got, want) {
		t.Errorf("%s:\n got %v\nwant %v", what, got, want)
	}
}

func TestSchemasHaveEveryField(t *testing.T) {
	for file, message := range map[string]reflect.Type{
		"event.schema.json#/$defs/event": reflect.TypeFor[event.Event](),
		"agent-status.schema.json":       reflect.TypeFor[envelope.AgentStatus](),
		"reader-status.schema.json":      reflect.TypeFor[envelope.ReaderStatus](),
		"request.schema.json":            reflect.TypeFor[envelope.Request](),
		"reply.schema.json":              reflect.TypeFor[envelope.Reply](),
	} {
		compareFields(t, file, published().compiler.MustCompile(schemaDir+file), message)
	}
}

// compareFields checks that a schema has a struct's fields, and requires those that are never left out.
func compareFields(t *testing.T, path string, schema *jsonschema.Schema, of reflect.Type) {
	t.Helper()
	if of.Kind() == reflect.Pointer {
		of = of.Elem()
	}
	if p := reflect.PointerTo(of); of.Kind() != reflect.Struct ||
		p.Implements(reflect.TypeFor[json.Marshaler]()) || p.Implements(reflect.TypeFor[encoding.TextMarshaler]()) {
		return
	}
	schema = cmp.Or(schema.Ref, schema)
	var all, required []string
	for _, field := range reflect.VisibleFields(of) {
		name, _, optional := strings.Cut(field.Tag.Get("json"), ",")
		if field.Anonymous {
			continue
		}
		if all = append(all, name); !optional {
			required = append(required, name)
		}
		if property := schema.Properties[name]; property != nil {
			compareFields(t, path+"."+name, property, field.Type)
		}
	}
	wantSame(t, path+" fields", slices.Collect(maps.Keys(schema.Properties)), all)
	wantSame(t, path+" required", schema.Required, required)
}

// constants lists the values of a type's string constants, which reflection cannot.
func constants(t *testing.T, file, typeName string) []string {
	t.Helper()
	source, err := os.ReadFile(root + file)
	must(t, err)
	return firstGroups(regexp.MustCompile(`\s`+typeName+` += "(.+?)"`), string(source))
}

func TestSchemasHaveEveryName(t *testing.T) {
	for ref, want := range map[string][]string{
		"event.schema.json#/$defs/event/properties/type":                  constants(t, "/event/event.go", "Type"),
		"event.schema.json#/$defs/event/properties/gap/properties/reason": append([]string{"link_lost"}, spool.Reasons...),
		"reply.schema.json#/properties/error/properties/code":             constants(t, "/readers/errors.go", "Code"),
	} {
		wantSame(t, ref, parse[[]string](t, envelope.JSON(published().find(ref)["examples"])), want)
	}
}

// TestEachEventTypeRequiresExactlyItsFields also covers the types that are hard to provoke in a simulator.
func TestEachEventTypeRequiresExactlyItsFields(t *testing.T) {
	const (
		tag  = `"tag":{"id":"0A","technology":"unknown"}`
		span = `,"first_seen":"2026-03-01T09:30:00.000Z","last_seen":"2026-03-01T09:30:00.000Z"`
		stay = tag + span
		pass = `"portal":"door","pass":"1-1",`
	)
	own := map[string]string{
		"tag.read": tag + `,"count":1`, "tag.written": tag + `,"memory":{"block":0}`,
		"tag.arrived": stay, "tag.departed": stay + `,"reason":"silent"`, "barcode.read": `"barcode":{"text":""}`,
		"reader.online": `"device":{}`, "reader.offline": `"reason":"gone"`, "reader.restarted": ``, "reader.button": ``,
		"reader.state": `"state":"idle"`, "reader.inputs": `"inputs":{"high":[],"low":[1]}`, "reader.fault": `"fault":{"message":"hot"}`,
		"reader.battery": `"battery":{"percent":0}`, "reader.notification": `"notification":{"id":0}`,
		"reader.record": `"record":{"index":0,"data":""}`, "reader.progress": `"progress":{"command":"x","done":0,"total":1}`,
		"tag.passed": pass + stay + `,"peak_time":"2026-03-01T09:30:00.000Z"`, "portal.passed": pass + `"total":1,"gtins":{},"other":1` + span,
		"reader.gap": `"gap":{"reason":"link_lost","first":"2026-03-01T09:30:00.000Z","last":"2026-03-01T09:30:30.000Z"}`,
		"agent.gap":  `"gap":{"count":1,"reason":"max_age"}`, "tag.moved": tag, "reader.antenna": `"antenna":1,"state":"lost"`,
	}
	for _, kind := range constants(t, "/event/event.go", "Type") {
		topic, origin := "rfid/gw/dock/"+topics.Leaf(event.Type(kind)), `"reader":"dock","protocol":"rfe",`
		if kind == "agent.gap" || kind == "tag.moved" {
			topic, origin = "rfid/gw/"+topics.Leaf(event.Type(kind)), ""
		} else if strings.HasSuffix(kind, ".passed") {
			topic = "rfid/gw/" + topics.Passes
		}
		least := fmt.Sprintf(`{"v":1,"id":"9f-1","type":%q,"time":"2026-03-01T09:30:00.123Z",%s%s}`,
			kind, origin, strings.TrimSuffix(`"agent":"gw",`+own[kind], ","))
		e := parse[event.Event](t, []byte(least))
		validate(t, topic, e.AppendJSON(nil))
		for field := range parse[map[string]json.RawMessage](t, []byte(least)) {
			less := parse[map[string]json.RawMessage](t, []byte(least))
			if delete(less, field); published().check(topic, envelope.JSON(less)) == nil {
				t.Errorf("%s passes without %s", kind, field)
			}
		}
	}
}

func TestOnlyThePublishedSchemasAllowTheUnknown(t *testing.T) {
	const head = `{"v":1,"id":"9f-1","time":"2026-03-01T09:30:00.123Z","agent":"gw","reader":"dock","protocol":"rfe",`
	for _, c := range []struct{ channel, payload string }{
		{"readerEvents", head + `"type":"reader.new"}`},
		{"readerEvents", `[` + head + `"type":"reader.button","new":1}]`},
		{"tags", head + `"type":"tag.read","count":1,"tag":{"id":"0A","technology":"unknown","new":1}}`},
		{"agentStatus", `{"state":"online","version":"1","started":"2026-03-01T09:30:00Z","new":1}`},
		{"readerStatus", `{"state":"online","since":"2026-03-01T09:30:00Z","protocol":"rfe","inventory":true,"new":1}`},
		{"catalog", `{"protocol":"rfe","commands":[{"name":"x","level":"read","summary":"","args":{},"new":1}]}`},
		{"command", `{"new":1}`},
		{"reply", `{"command":"x","ok":false,"error":{"code":"new","message":""}}`},
	} {
		message := parse[any](t, []byte(c.payload))
		if err := published().channels[c.channel].payload.Validate(message); err != nil {
			t.Errorf("%s: %v", c.payload, err)
		}
		if closed().channels[c.channel].payload.Validate(message) == nil {
			t.Errorf("the tests would not notice %s", c.payload)
		}
	}
}

func TestCatalogsHoldValidSchemas(t *testing.T) {
	for _, p := range protocols.All {
		payload := catalog.JSON(p)
		validate(t, "rfid/gw/dock/catalog", payload)
		compiler := jsonschema.NewCompiler()
		must(t, compiler.AddResource("catalog.json", parse[any](t, payload)))
		for i, command := range catalog.Commands(p) {
			if _, err := compiler.Compile(fmt.Sprintf("catalog.json#/commands/%d/args", i)); err != nil {
				t.Errorf("%s %s: %v", p.Name, command.Name, err)
			}
		}
	}
}
