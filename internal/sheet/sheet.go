// Package sheet writes the cells of a CSV file so that a spreadsheet neither changes nor runs them, and reads them back.
package sheet

import (
	"regexp"
	"strings"
)

// BOM starts a file, so that Excel reads it as UTF-8.
const BOM = "\uFEFF"

// A spreadsheet turns these into a number or a date, and so drops leading zeros and all after the 15th digit.
var numberLike = regexp.MustCompile(`^[0-9][0-9 .,:/%eE+-]{0,250}$`)

// Text returns the cell for an id, a name or a scanned text.
func Text(s string) string {
	switch trimmed := strings.TrimLeft(s, " "); {
	case numberLike.MatchString(s):
		return `="` + s + `"` // a formula that is only this text
	case trimmed != "" && strings.ContainsRune("=+-@'\t\r\n", rune(trimmed[0])):
		return "'" + s
	}
	return s
}

// Plain is the reverse of Text.
func Plain(cell string) string {
	if len(cell) >= 3 && strings.HasPrefix(cell, `="`) && strings.HasSuffix(cell, `"`) {
		return cell[2 : len(cell)-1]
	}
	return strings.TrimPrefix(cell, "'")
}
