package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/pelletier/go-toml/v2"

	"github.com/rfid-agent/rfid-agent/internal/schema"
)

const backslashFix = `in double quotes a backslash starts an escape; use single quotes, such as 'C:\Users\me'`

// syntaxError gives the line but not its text, which may hold a password.
func syntaxError(file string, text []byte, err error) error {
	at, cause := origin{source: file}, strings.TrimPrefix(err.Error(), "toml: ")
	var line string
	var column int
	if decode, ok := errors.AsType[*toml.DecodeError](err); ok {
		at.line, column = decode.Position()
		if lines := strings.Split(string(text), "\n"); at.line <= len(lines) {
			line = lines[at.line-1]
		}
	}
	fromError := line[min(max(column-1, 0), len(line)):]
	isEscape := strings.Contains(cause, "escape") || strings.Contains(cause, "hexadecimal") || strings.Contains(cause, "unicode")
	switch {
	case strings.Contains(line, `\`) && (isEscape || strings.HasSuffix(strings.TrimSpace(line), `\"`)):
		return fmt.Errorf("%s: %s", at, backslashFix)
	case lookAlike(fromError) != "":
		return fmt.Errorf("%s: %s", at, lookAlike(fromError))
	case lookAlike(line) != "":
		return fmt.Errorf("%s: %s", at, lookAlike(line))
	}
	if first := []rune(fromError + " ")[0]; first > unicode.MaxASCII { // the parser names only its first byte
		cause = fmt.Sprintf("unexpected character U+%04X", first)
	}
	return fmt.Errorf(`%s: %s (TOML wants each key once, as key = "text", with plain quotes around text, durations and sizes)`, at, cause)
}

// lookAlike names the first character that a web page or a word processor put in place of a plain one.
func lookAlike(text string) string {
	for _, r := range text {
		what, fix := "", ""
		switch {
		case strings.ContainsRune("“”„‟″«»", r):
			what, fix = "a curly quote", `type a plain " in its place`
		case strings.ContainsRune("‘’‚‛′´", r):
			what, fix = "a curly apostrophe", "type a plain ' in its place"
		case strings.ContainsRune("‐‑‒–—−", r):
			what, fix = "a long dash", "type a plain - in its place"
		case isInvisible(r) && unicode.IsSpace(r):
			what, fix = "a no-break or other special space", "delete it, or type a plain space in its place"
		case isInvisible(r):
			what, fix = "an invisible character", "type the line again"
		default:
			continue
		}
		return fmt.Sprintf("has %s (U+%04X), as text pasted from a web page often does; %s", what, r, fix)
	}
	return ""
}

func isInvisible(r rune) bool {
	return r > unicode.MaxASCII && (unicode.IsSpace(r) || unicode.Is(unicode.Cf, r))
}

// doubtValues warns of text that is valid, and is probably not what was meant.
func (l *loader) doubtValues(path string, value any) {
	switch v := value.(type) {
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(v)) {
			if key != "labels" && key != "args" { // free text
				l.doubtValues(strings.TrimPrefix(path+"."+key, "."), v[key])
			}
		}
	case schema.Untyped:
		if len(v) > 1 && v[0] == v[len(v)-1] && (v[0] == '"' || v[0] == '\'') {
			l.warn(path, "starts and ends with a quote, which counts as part of the value; in an env file, leave the quotes off")
		}
		l.doubtInvisible(path, string(v))
	case string:
		if strings.ContainsAny(v, "\b\t\n\f\r\x1b") {
			l.warn(path, "holds a control character: "+backslashFix)
		}
		l.doubtInvisible(path, v)
	}
}

func (l *loader) doubtInvisible(path, text string) {
	if i := strings.IndexFunc(text, isInvisible); i >= 0 {
		l.warn(path, lookAlike(text[i:]))
	}
}
