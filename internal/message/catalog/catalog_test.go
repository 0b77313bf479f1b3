package catalog

import (
	"bytes"
	"encoding/json"
	"reflect"
	"regexp"
	"slices"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
)

// typedAs returns the same kind for those that Field.Convert treats alike.
func typedAs(kind schema.Kind) schema.Kind {
	if kind == schema.Number {
		return schema.Integer
	}
	return max(kind, schema.Duration)
}

func TestDeclarationsAreSound(t *testing.T) {
	snake, secret := regexp.MustCompile(`^[a-z][a-z0-9_]*$`), regexp.MustCompile(`^(password|key|pin)$`)
	kinds := map[string]schema.Kind{}
	for _, p := range protocols.All {
		commands := Commands(p)
		for i, c := range commands {
			if !snake.MatchString(c.Name) || c.Summary == "" || c.Level == readers.None || i > 0 && commands[i-1].Name == c.Name {
				t.Errorf("%s: %+v", p.Name, c)
			}
			for _, k := range keys(c.Args, c.Name+" ") {
				// The send command types a value by its command and key alone.
				if kind, seen := kinds[k.path]; seen && typedAs(kind) != typedAs(k.Kind()) {
					t.Errorf("%s: %s has another type in another protocol", p.Name, k.path)
				}
				if kinds[k.path] = k.Kind(); !snake.MatchString(k.Name) || secret.MatchString(k.Name) && k.Kind() <= schema.Hex && !k.Secret {
					t.Errorf("%s: %s is misnamed, or not marked secret", p.Name, k.path)
				}
			}
			if slices.ContainsFunc(keys(c.Result, ""), func(k key) bool { return k.Secret }) {
				t.Errorf("%s: %s returns a secret", p.Name, c.Name)
			}
		}
	}
}

func TestPortableCommandsAgree(t *testing.T) {
	for _, name := range portable {
		var first *readers.Command
		for _, p := range protocols.All {
			c, err := Find(p, name)
			switch {
			case err != nil && readers.AsError(err).Code != readers.Unsupported:
				t.Errorf("%s %s: %v", p.Name, name, err)
			case err != nil:
			case first == nil:
				first = &c
			case c.Level != first.Level || c.Result != first.Result:
				t.Errorf("%s %s is %+v, and elsewhere %+v", p.Name, name, c, *first)
			}
		}
		if first == nil {
			t.Errorf("no protocol has %s", name)
		}
	}
}

func TestArgumentSchemasCompile(t *testing.T) {
	for _, p := range protocols.All {
		var published struct {
			Commands []struct{ Args json.RawMessage }
		}
		if err := json.Unmarshal(JSON(p), &published); err != nil || len(published.Commands) != len(Commands(p)) || len(JSON(p)) > 120<<10 {
			t.Fatalf("%s: %d commands in %d bytes, %v", p.Name, len(published.Commands), len(JSON(p)), err)
		}
		for i, c := range Commands(p) {
			document, _ := jsonschema.UnmarshalJSON(bytes.NewReader(published.Commands[i].Args))
			compiler := jsonschema.NewCompiler()
			if err := compiler.AddResource("mem:args", document); err != nil {
				t.Fatal(err)
			}
			compiled, err := compiler.Compile("mem:args")
			if err != nil {
				t.Fatalf("%s %s: %v", p.Name, c.Name, err)
			}
			problems := schema.Fill(reflect.New(c.Args).Interface(), nil, "")
			if bySchema := compiled.Validate(map[string]any{}); (bySchema == nil) != (problems == nil) {
				t.Errorf("%s %s with no arguments: the schema says %v, and the agent %v", p.Name, c.Name, bySchema, problems)
			}
		}
	}
}

// FuzzCommand takes a payload all the way to a call, for every command there is.
func FuzzCommand(f *testing.F) {
	for _, seed := range []string{
		``, `{"id":"1","expires":"2026-03-01T09:30:05Z"}`, `{"args":{"tag":"E0:04:01:00:12:34:56:78","offset":3,"data":"cafe"}}`,
		`{"args":{"tag":"30","bank":"reserved","length":4,"password":"00000000"}}`, `{"args":{"tag":"30","parts":[{"length":2}]}}`,
		`{"args":{"tag":"30","epc":"urn:epc:tag:sgtin-96:3.0614141.812345.6789"}}`, `{"args":{"output":1,"on":true,"duration":"1s"}}`,
	} {
		f.Add([]byte(seed))
	}
	var all []readers.Command
	for _, p := range protocols.All {
		all = append(all, Commands(p)...)
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		request, malformed := envelope.ParseRequest(payload)
		for _, c := range all {
			call, err := readers.Call{Level: c.Level}, malformed
			if err == nil {
				call, err = c.Prepare(request.Args)
			}
			if err == nil && call.Level < c.Level || err != nil && readers.AsError(err).Code == readers.DeviceError {
				t.Errorf("%s needs %s: %v", c.Name, call.Level, err)
			}
		}
	})
}
