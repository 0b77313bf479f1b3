package event

import "encoding/json"

// GS1 is GS1 application identifiers and their values, written as {"01":"04006381333931","10":"AB"}.
// Unlike a map, it can be compared with ==. The zero value is empty.
type GS1 struct{ object string }

// NewGS1 returns the GS1 with these values, by application identifier.
func NewGS1(values map[string]string) GS1 {
	if len(values) == 0 {
		return GS1{}
	}
	object, _ := json.Marshal(values) // strings cannot fail
	return GS1{string(object)}
}

// Values returns the values by application identifier, or nil if there are none.
func (g GS1) Values() (values map[string]string) {
	_ = json.Unmarshal([]byte(g.object), &values) // fails only when empty
	return values
}

// MarshalJSON implements json.Marshaler.
func (g GS1) MarshalJSON() ([]byte, error) {
	if g.object == "" {
		return []byte("{}"), nil
	}
	return []byte(g.object), nil
}

// UnmarshalJSON implements json.Unmarshaler.
func (g *GS1) UnmarshalJSON(text []byte) error {
	var values map[string]string
	err := json.Unmarshal(text, &values)
	*g = NewGS1(values)
	return err
}
