package schema

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

type step struct {
	Key event.Hex `json:"key,omitempty" len:"2" secret:"true"`
}

type common struct {
	Bank string `json:"bank" enum:"epc=1,tid,user" default:"user"`
}

type sample struct {
	common
	Count uint8          `json:"count"`
	Gain  *int16         `json:"gain"`
	Wait  time.Duration  `json:"wait" default:"1s" range:"1s..1m"`
	On    bool           `json:"on,omitempty"`
	Pins  []int          `json:"pins,omitempty" range:"0..31" len:"1..2"`
	Steps []step         `json:"steps,omitempty"`
	Zones map[int]string `json:"zones,omitempty"`
}

func fill(t *testing.T, text string) (sample, []Problem) {
	t.Helper()
	document, err := ParseJSON([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	var s sample
	problems := Fill(&s, document.(map[string]any), "")
	return s, problems
}

func TestFill(t *testing.T) {
	got, problems := fill(t, `{"bank":"TID","count":255,"gain":-3,"pins":[31],"steps":[{"key":"0a 1b"}],"zones":{"2":"door"}}`)
	want := sample{
		common: common{"tid"}, Count: 255, Gain: new(int16(-3)), Wait: time.Second, Pins: []int{31},
		Steps: []step{{event.Hex{0x0A, 0x1B}}}, Zones: map[int]string{2: "door"},
	}
	if problems != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, problems)
	}
	if !HasSecret(reflect.ValueOf(got)) || HasSecret(reflect.ValueOf(sample{Steps: []step{{}}})) {
		t.Error("HasSecret does not follow the secret field")
	}
}

func TestProblemsNameTheFieldAndTheFix(t *testing.T) {
	for text, want := range map[string]string{
		`{}`:                                 "count: is required (a whole number from 0 to 255)",
		`{"count":257}`:                      "count: must be a whole number from 0 to 255",
		`{"count":1.9}`:                      "count: must be a whole number from 0 to 255",
		`{"count":"1"}`:                      "count: must be a whole number from 0 to 255, without quotes",
		`{"count":1,"bank":null}`:            "bank: is null; leave it out, or give one of epc, tid, user",
		`{"count":1,"gain":-32769}`:          "gain: must be a whole number from -32768 to 32767",
		`{"count":1,"wait":30}`:              `wait: needs a unit and quotes, such as "30s"`,
		`{"count":1,"wait":"2m"}`:            "wait: must be a duration from 1s to 1m",
		`{"count":1,"bnak":"epc"}`:           `bnak: is not known; did you mean "bank"?`,
		`{"count":1,"bank":"usr"}`:           `bank: must be one of epc, tid, user; did you mean "user"?`,
		`{"count":1,"on":1}`:                 "on: must be true or false",
		`{"count":1,"pins":[1,32]}`:          "pins[1]: must be a whole number from 0 to 31",
		`{"count":1,"pins":[]}`:              "pins: must have 1 to 2 items, not 0",
		`{"count":1,"pins":[null]}`:          "pins[0]: must be a whole number from 0 to 31",
		`{"count":1,"steps":[{"key":"0A"}]}`: "steps[0].key: must have 2 bytes, not 1",
		`{"count":1,"steps":[{"key":1234}]}`: "steps[0].key: must be hex of 2 bytes, in quotes",
	} {
		if _, problems := fill(t, text); len(problems) != 1 || problems[0].Error() != want {
			t.Errorf("%s\n got %v\nwant %s", text, problems, want)
		}
	}
}

func TestUntypedTextIsConverted(t *testing.T) {
	var got sample
	problems := Fill(&got, map[string]any{
		"count": Untyped("010"), "gain": Untyped("0x10"), "on": Untyped("TRUE"), "pins": Untyped("1, 2"), "steps": Untyped(`[{}]`),
	}, "")
	if problems != nil || got.Count != 10 || *got.Gain != 16 || !got.On || !reflect.DeepEqual(got.Pins, []int{1, 2}) || len(got.Steps) != 1 {
		t.Errorf("got %+v, %v", got, problems)
	}
}

func TestParseJSONRefusesDoubt(t *testing.T) {
	for text, want := range map[string]string{
		`{"a":1,"a":2}`:         `has the key "a" twice`,
		`{"a":1} {}`:            "has more after",
		`{"a":secret}`:          "is not valid JSON",
		`{"a":`:                 "is not valid JSON",
		strings.Repeat("[", 99): "nested too deeply",
	} {
		if _, err := ParseJSON([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func TestSchema(t *testing.T) {
	type arguments struct {
		common
		Count uint8 `json:"count" doc:"How many."`
	}
	const want = `{"type":"object","properties":{"bank":{"type":"string","default":"user","enum":["epc","tid","user"]},` +
		`"count":{"type":"integer","description":"How many.","minimum":0,"maximum":255}},"required":["count"],"additionalProperties":false}`
	if got, err := json.Marshal(JSON(reflect.TypeFor[arguments]())); err != nil || string(got) != want {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestTooManyNamesToListGiveTheNearest(t *testing.T) {
	names := append(strings.Split("a b c d e f g h i j k l m n o p q r s t u v w x y z", " "), "set_output", "get_info", "set_attenuation", "get_reflected_power")
	if got, want := Suggest("set_power", names), "the nearest are get_reflected_power, set_output, set_attenuation"; got != want {
		t.Errorf("got %q", got)
	}
}
