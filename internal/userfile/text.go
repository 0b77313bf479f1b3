// Package userfile reads what people save: text, passwords, certificates and keys, in the forms that
// Windows, openssl and Kubernetes produce. An error names the cause and the fix, and never quotes a secret.
package userfile

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

// Quotes are the quotation marks that get into a value from an environment file or a web page.
const Quotes = "\"'`“”„‘’«»"

// UTF8 returns a document as UTF-8 with plain line feeds, however an editor saved it:
// with a byte-order mark, as UTF-16 or as Windows-1252.
func UTF8(data []byte) []byte {
	from := unicodeForm(data)
	if from == nil {
		from = charmap.Windows1252
	}
	data, _ = from.NewDecoder().Bytes(data) // these decoders replace what they cannot read
	return bytes.ReplaceAll(bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
}

// FirstGuessedLine returns the number of the first line that UTF8 takes for Windows-1252, or 0 if the document is Unicode.
func FirstGuessedLine(data []byte) int {
	if unicodeForm(data) != nil {
		return 0
	}
	return 1 + slices.IndexFunc(bytes.Split(data, []byte("\n")), func(line []byte) bool { return !utf8.Valid(line) })
}

// unicodeForm returns nil for bytes that are neither UTF-8 nor UTF-16.
func unicodeForm(data []byte) encoding.Encoding {
	switch {
	case bytes.HasPrefix(data, []byte{0xFF, 0xFE}), len(data) > 1 && data[0] != 0 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case bytes.HasPrefix(data, []byte{0xFE, 0xFF}), len(data) > 1 && data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case utf8.Valid(data):
		return unicode.UTF8BOM
	}
	return nil
}

// Secret returns the password or token in a file, without a byte-order mark or the line end after it.
// Bytes that are not Unicode stay as they are, since the other side may hold exactly those.
func Secret(path string) (string, error) {
	data, err := Read(path)
	if err != nil {
		return "", err
	}
	if from := unicodeForm(data); from != nil {
		data, _ = from.NewDecoder().Bytes(data)
	}
	return TrimLineEnd(string(data)), nil
}

// TrimLineEnd removes what echo, an editor or a Kubernetes secret leaves after a value.
func TrimLineEnd(value string) string { return strings.TrimRight(value, "\r\n") }

// Read is os.ReadFile, with an error that explains the usual mistakes.
func Read(path string) ([]byte, error) {
	if strings.Contains(path, "-----BEGIN") {
		return nil, errPastedPEM
	}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return nil, fmt.Errorf("%s is a folder, not a file (Docker makes one when the file to mount is missing, "+
			"and Kubernetes mounts a secret as a folder with a file for each key)", path)
	}
	return os.ReadFile(path)
}
