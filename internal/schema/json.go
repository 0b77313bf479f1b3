package schema

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

const maxDepth = 16

// ParseJSON reads one JSON value. Unlike encoding/json it refuses a repeated key, since either
// value could be the one that was meant, and its errors quote no value.
func ParseJSON(data []byte) (any, error) {
	d := json.NewDecoder(bytes.NewReader(data))
	d.UseNumber()
	value, err := parseValue(d, maxDepth)
	if err == nil {
		if _, end := d.Token(); end != io.EOF {
			err = errors.New("has more after the first JSON value")
		}
	}
	if errors.As(err, new(*json.SyntaxError)) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = fmt.Errorf("is not valid JSON near byte %d", d.InputOffset()+1)
	}
	return value, err
}

func parseValue(d *json.Decoder, depth int) (any, error) {
	token, err := d.Token()
	opening, nested := token.(json.Delim)
	if err != nil || !nested {
		return token, err
	}
	if depth == 0 {
		return nil, errors.New("is nested too deeply")
	}
	object, list := map[string]any{}, []any{}
	for d.More() {
		value, err := parseValue(d, depth-1)
		if err != nil {
			return nil, err
		}
		if opening == '[' {
			list = append(list, value)
			continue
		}
		key, _ := value.(string) // the decoder allows nothing else here
		if _, repeated := object[key]; repeated {
			return nil, fmt.Errorf("has the key %.64q twice", key)
		}
		if object[key], err = parseValue(d, depth-1); err != nil {
			return nil, err
		}
	}
	if _, err = d.Token(); opening == '[' {
		return list, err
	}
	return object, err
}
