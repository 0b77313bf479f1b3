package envelope

import (
	"strings"
	"testing"
)

func TestParseRequest(t *testing.T) {
	for payload, want := range map[string]string{
		"":                                       `{}`,
		"\t\n":                                   `{}`,
		"\xEF\xBB\xBF{\"id\":\"1\"}\r\n":         `{"id":"1"}`,
		"\xFF\xFE{\x00}\x00":                     `{}`,
		`{"id":null,"args":null,"expires":null}`: `{}`,
		`{"args":{"n":1},"expires":"2026-03-01T10:30:05+01:00"}`: `{"args":{"n":1},"expires":"2026-03-01T09:30:05.000Z"}`,
	} {
		if r, err := ParseRequest([]byte(payload)); err != nil || string(JSON(r)) != want {
			t.Errorf("%q gave %s, %v", payload, JSON(r), err)
		}
	}
}

func TestARefusalNamesTheFieldAndKeepsTheID(t *testing.T) {
	for _, c := range []struct{ payload, id, field string }{
		{`{"id":"1","tag":"30"}`, "1", "tag: "},
		{`{"id":"1","expires":"2026-03-01 09:30"}`, "1", "expires: "},
		{`{"id":"1","args":[]}`, "1", "args: "},
		{`{"id":1}`, "", "id: "},
		{`{"id":"` + strings.Repeat("x", 129) + `"}`, "", "id: "},
		{`ON`, "", "payload: "},
		{`null`, "", "payload: "},
		{strings.Repeat(" ", MaxRequest+1), "", "payload: "},
	} {
		if r, err := ParseRequest([]byte(c.payload)); err == nil || !strings.HasPrefix(err.Error(), c.field) || r.ID != c.id {
			t.Errorf("%.40s gave id %q, %v", c.payload, r.ID, err)
		}
	}
}
