package recording

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
)

// column is something that a CSV file may say of a read.
type column int

const (
	timeColumn column = iota
	dateColumn
	idColumn
	antennaColumn
	signalColumn
	readerColumn
	countColumn
	tidColumn
	barcodeColumn
	columns
)

// names has the headings of each column, as plainName gives them. An earlier one wins over a later one.
var names = [columns][]string{
	timeColumn:    {"timestamp", "time", "datetime", "readtime", "lastseen", "firstseen", "seconds", "t", "ts"},
	dateColumn:    {"date"},
	idColumn:      {"epc", "epchex", "tagid", "tag", "uid", "id"},
	antennaColumn: {"antenna", "antennaid", "antennaport", "antennanumber", "ant", "port"},
	signalColumn:  {"rssidbm", "signalrssidbm", "rssi", "peakrssi", "peakrssidbm", "signaldbm", "signal", "dbm"},
	readerColumn:  {"reader", "readername", "hostname"},
	countColumn:   {"count", "readcount"},
	tidColumn:     {"tid"},
	barcodeColumn: {"barcode"},
}

const delimiters = ",;\t|"

// header says where a file has each column.
type header struct {
	at        [columns]int // from 1; 0 if the file does not have it
	width     int
	delimiter rune
	unit      string // of a time that is a number, if the heading gives one
}

// findHeader passes over titles and comments, up to the line that names the columns.
func findHeader(text *lines) (header, error) {
	const mostTitles = 100
	lacks := errors.New(`is neither JSON lines, nor CSV with a line that names the columns, such as "time,id,antenna,rssi"`)
	for range mostTitles {
		line, err := text.next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return header{}, err
		}
		for _, delimiter := range delimiters {
			headings := split(string(line), delimiter)
			if len(headings) > 0 && isBlank(headings[1:]) { // a spreadsheet keeps ItemTest's header in one cell
				headings = strings.Split(headings[0], ",")
			}
			h, err := parseHeader(headings)
			h.delimiter = delimiter
			switch hasTime, hasID := h.at[timeColumn] > 0, h.at[idColumn] > 0; {
			case hasTime && hasID && err != nil:
				return h, atLine(text.number, err)
			case hasTime && hasID:
				return h, nil
			case hasID:
				lacks = atLine(text.number, errors.New(`names no column for the time; call it "time"`))
			case hasTime && h.width > 1:
				lacks = atLine(text.number, errors.New(`names no column for the tag; call it "id" or "epc"`))
			}
		}
	}
	return header{}, lacks
}

func parseHeader(headings []string) (h header, err error) {
	h.width = len(headings)
	plain, units := make([]string, h.width), make([]string, h.width)
	for i, heading := range headings {
		plain[i], units[i] = cutUnit(plainName(heading))
	}
	for c := range columns {
		for _, name := range names[c] {
			if i := slices.Index(plain, name); i >= 0 {
				if h.at[c] = i + 1; slices.Contains(plain[i+1:], name) {
					err = fmt.Errorf("has two columns named %q; rename one", strings.TrimSpace(headings[i]))
				}
				break
			}
		}
	}
	if h.at[timeColumn] == 0 {
		h.at[timeColumn], h.at[dateColumn] = h.at[dateColumn], 0
	}
	if i := h.at[timeColumn]; i > 0 {
		h.unit = units[i-1]
	}
	return h, err
}

// plainName makes "RSSI (dBm)" and "rssi_dbm" the same.
func plainName(heading string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, heading)
}

// cutUnit splits a name such as "timems".
func cutUnit(name string) (column, unit string) {
	if name == "seconds" {
		return name, "s"
	}
	for _, column := range []string{"timestamp", "time"} {
		if unit, ok := strings.CutPrefix(name, column); ok && (timeUnits[unit] > 0 || unit == "utc") {
			return column, unit
		}
	}
	return name, ""
}

func newCSV(text io.Reader, delimiter rune) *csv.Reader {
	r := csv.NewReader(text)
	r.Comma, r.FieldsPerRecord, r.LazyQuotes, r.ReuseRecord, r.TrimLeadingSpace = delimiter, -1, true, true, delimiter != '\t'
	return r
}

func split(line string, delimiter rune) []string {
	cells, _ := newCSV(strings.NewReader(line), delimiter).Read() // with lazy quotes, any line has cells
	return cells
}

// fit takes the delimiter from the first row, since ItemTest has commas in its header and may have semicolons below it.
func (h *header) fit(row string) {
	cells := split(row, h.delimiter)
	for _, delimiter := range delimiters {
		if other := split(row, delimiter); len(cells) != h.width && len(other) > len(cells) {
			h.delimiter, cells = delimiter, other
		}
	}
	if len(cells) > h.width && isBlank(cells[h.width:]) {
		h.width = len(cells) // the rows end with a delimiter
	}
}

func isBlank(cells []string) bool {
	return !slices.ContainsFunc(cells, func(cell string) bool { return strings.TrimSpace(cell) != "" })
}
