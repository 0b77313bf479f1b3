// Package aim reads the identifier, such as "]d2", that a scanner can put before a barcode.
package aim

// names has the code characters of ISO/IEC 15424.
var names = map[byte]string{
	'A': "code-39", 'B': "telepen", 'C': "code-128", 'D': "code-one", 'E': "ean-upc", 'F': "codabar", 'G': "code-93",
	'H': "code-11", 'I': "itf", 'K': "code-16k", 'L': "pdf417", 'M': "msi", 'O': "codablock",
	'P': "plessey", 'Q': "qr-code", 'R': "standard-2-of-5", 'S': "standard-2-of-5", 'T': "code-49", 'U': "maxicode", 'X': "other",
	'd': "data-matrix", 'e': "gs1-databar", 'o': "ocr", 'z': "aztec",
}

// Known reports whether a letter stands for a symbology.
func Known(letter byte) bool { return names[letter] != "" }

// Leads reports whether b is a whole identifier of three characters, and then some text.
func Leads(b []byte) bool {
	return len(b) > 3 && b[0] == ']' && Known(b[1]) && ('0' <= b[2] && b[2] <= '9' || 'A' <= b[2] && b[2] <= 'C')
}

// Symbology names the kind of symbol that an identifier and its text came from.
func Symbology(identifier, text []byte) string {
	switch id, n := string(identifier[1:]), len(text); {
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
	return names[identifier[1]]
}
