// Package console holds the MQTT clients for people: the live table of events, and one command with its reply.
package console

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf16"
)

// Printable replaces whatever a terminal might act on with \u escapes. Compact JSON stays the same JSON.
func Printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsPrint(r) {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	return b.String()
}
