package recording

import (
	"bytes"
	"encoding/json"
	"strconv"

	"github.com/rfid-agent/rfid-agent/event"
)

// decodePlainRead decodes a tag read as the agent writes it, which is nearly every line, faster than encoding/json
// does; see BenchmarkReplay. It reports false for any other line, and may then have set some fields.
func (j *jsonEvent) decodePlainRead(line []byte) bool {
	return bytes.IndexByte(line, '\\') < 0 && eachMember(line, func(key, value []byte) bool {
		switch string(key) {
		case "v", "id", "agent", "protocol", "zone", "labels": // a replay sets its own
			return true
		case "type":
			j.Type = event.TagRead
			return string(value) == `"tag.read"`
		case "time":
			return setText(&j.Time, value)
		case "reader":
			return setText(&j.Reader, value)
		case "device_time":
			return j.DeviceTime.UnmarshalJSON(value) == nil
		case "peak_time":
			return j.PeakTime.UnmarshalJSON(value) == nil
		case "tag":
			return eachMember(value, j.setTagMember)
		case "signal":
			return eachMember(value, j.setSignalMember) || json.Unmarshal(value, &j.Signal) == nil
		case "antenna":
			return setNumber(&j.Antenna, value)
		case "frequency_khz":
			return setNumber(&j.FrequencyKHz, value)
		case "count":
			return setNumber(&j.Count, value)
		}
		return false
	})
}

func (j *jsonEvent) setTagMember(key, value []byte) bool {
	text, isText := unquote(value)
	switch string(key) {
	case "id":
		return isText && j.Tag.ID.UnmarshalText(text) == nil
	case "pc":
		return isText && j.Tag.PC.UnmarshalText(text) == nil
	case "tid":
		return isText && j.Tag.TID.UnmarshalText(text) == nil
	case "technology":
		return setText(&j.Tag.Technology, value)
	}
	return string(key) == "epc" // it is decoded again
}

func (j *jsonEvent) setSignalMember(key, value []byte) bool {
	return string(key) == "rssi_dbm" && j.Signal.RSSI.UnmarshalJSON(value) == nil
}

// eachMember visits the members of an object that has no spaces between them and no escapes.
// It reports false if the text is something else, or visit does.
func eachMember(object []byte, visit func(key, value []byte) bool) bool {
	for before := byte('{'); string(object) != "}"; before = ',' {
		if len(object) < 2 || object[0] != before || object[1] != '"' {
			return false
		}
		key, rest, _ := bytes.Cut(object[2:], []byte(`":`))
		end := valueEnd(rest)
		if !visit(key, rest[:end]) {
			return false
		}
		object = rest[end:]
	}
	return true
}

// valueEnd returns the length of the value that text starts with.
func valueEnd(text []byte) int {
	depth := 0
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '"':
			i += 1 + bytes.IndexByte(text[i+1:], '"')
		case depth == 0 && (c == ',' || c == '}'):
			return i
		case c == '{':
			depth++
		case c == '}':
			depth--
		}
	}
	return len(text)
}

func unquote(value []byte) ([]byte, bool) {
	text, opened := bytes.CutPrefix(value, []byte(`"`))
	text, closed := bytes.CutSuffix(text, []byte(`"`))
	return text, opened && closed
}

func setText[T ~string](field *T, value []byte) bool {
	text, ok := unquote(value)
	*field = T(text)
	return ok
}

func setNumber(field *int, value []byte) bool {
	n, err := strconv.Atoi(string(value))
	*field = n
	return err == nil
}
