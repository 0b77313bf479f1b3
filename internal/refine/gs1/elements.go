package gs1

import "strings"

// separator ends a value of variable length. A scanner sends it for the symbol character FNC1.
const separator = "\x1D"

// ParseElements reads identifiers and values that stand end to end, as in GS1-128 and GS1 DataMatrix.
// It returns nil unless all of text is valid.
func ParseElements(text string) Values {
	values := Values{}
	for {
		identifier, d := leadingIdentifier(text)
		if d == nil {
			return nil
		}
		text = text[len(identifier):]
		value, _, _ := strings.Cut(text, separator)
		if lists(unseparated, identifier[:2]) {
			value = value[:min(len(value), d.longest())]
		}
		if !values.Add(identifier, value) {
			return nil
		}
		if text = strings.TrimPrefix(text[len(value):], separator); text == "" {
			return values
		}
	}
}

// leadingIdentifier relies on no identifier being the start of another.
func leadingIdentifier(text string) (string, *definition) {
	for n := 2; n <= min(4, len(text)); n++ {
		if d := definitions()[text[:n]]; d != nil {
			return text[:n], d
		}
	}
	return "", nil
}
