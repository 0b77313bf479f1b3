package baracoda

import (
	"strings"

	"github.com/rfid-agent/rfid-agent/readers/internal/aim"
)

// An AIM identifier is "]", a letter for the symbology, and a modifier that some scanners leave out.
const (
	shortAIMSize = 2

	// mayBeShort has the letters of the linear symbologies for which Baracoda's guides list no modifier.
	mayBeShort = "EFGHIMPRSX"
)

// aimSize returns the size of the AIM identifier that b starts with, or 0.
func (l *layout) aimSize(b []byte) int {
	switch {
	case len(b) <= shortAIMSize || b[0] != ']' || !aim.Known(b[1]):
		return 0
	case l.shortAIM && strings.IndexByte(mayBeShort, b[1]) >= 0, b[1] == 'E' && isWholeEAN(b[shortAIMSize:]):
		return shortAIMSize
	case aim.Leads(b):
		return identifierSize
	}
	return 0
}

// aimLetter returns the E of a leading ]E0, or 0.
func (l *layout) aimLetter(b []byte) byte {
	if l.aimSize(b) == 0 {
		return 0
	}
	return b[1]
}

// isWholeEAN reports whether b is an EAN-13 or a UPC-A whose first digit cannot be a modifier:
// at this length only the modifier 0 could be followed by a barcode.
func isWholeEAN(b []byte) bool {
	if len(b) != 12 && len(b) != 13 || !isDigits(b) || b[0] == '0' {
		return false
	}
	sum := 0
	for i, digit := range b {
		weight := 3 - 2*((len(b)-i)%2) // 1 for the check digit, then 3 and 1 in turn
		sum += weight * int(digit-'0')
	}
	return sum%10 == 0
}
