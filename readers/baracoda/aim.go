package baracoda

import "strings"

// An AIM identifier is "]", a letter for the symbology, and a modifier that some scanners leave out.
const (
	shortAIMSize = 2

	// mayBeShort has the letters of the linear symbologies for which Baracoda's guides list no modifier.
	mayBeShort = "EFGHIMPRSX"
)

// aimNames has the code characters of ISO/IEC 15424.
var aimNames = map[byte]string{
	'A': "code-39", 'B': "telepen", 'C': "code-128", 'D': "code-one", 'E': "ean-upc", 'F': "codabar", 'G': "code-93",
	'H': "code-11", 'I': "itf", 'K': "code-16k", 'L': "pdf417", 'M': "msi", 'O': "codablock",
	'P': "plessey", 'Q': "qr-code", 'R': "standard-2-of-5", 'S': "standard-2-of-5", 'T': "code-49", 'U': "maxicode", 'X': "other",
	'd': "data-matrix", 'e': "gs1-databar", 'o': "ocr", 'z': "aztec",
}

// aimSize returns the size of the AIM identifier that b starts with, or 0.
func (l *layout) aimSize(b []byte) int {
	switch {
	case len(b) <= shortAIMSize || b[0] != ']' || aimNames[b[1]] == "":
		return 0
	case l.shortAIM && strings.IndexByte(mayBeShort, b[1]) >= 0, b[1] == 'E' && isWholeEAN(b[shortAIMSize:]):
		return shortAIMSize
	case len(b) > identifierSize && (isDigits(b[2:3]) || 'A' <= b[2] && b[2] <= 'C'):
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

func symbologyName(aim, text []byte) string {
	switch id, n := string(aim[1:]), len(text); {
	case id == "C1":
		return "gs1-128"
	case id == "E1", id == "E2":
		return "ean-add-on"
	case id == "E4" && n != 13, id == "E" && n == 8 && text[0] > '1': // a UPC-E starts with 0 or 1
		return "ean-8"
	case (id == "E0" || id == "E") && n == 13, (id == "E3" || id == "E") && (n == 15 || n == 18):
		return "ean-13"
	case (id == "E0" || id == "E") && n == 12:
		return "upc-a"
	case id == "E0" && n == 8 && text[0] <= '1':
		return "upc-e"
	}
	return aimNames[aim[1]]
}
