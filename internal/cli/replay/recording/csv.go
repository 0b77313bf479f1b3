package recording

import (
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/sheet"
)

var thousands = regexp.MustCompile(`^[1-9]\d{0,2},\d{3}$`)

func readCSV(text *lines, o Options, take func(*event.Event) error) error {
	h, err := findHeader(text)
	if err != nil {
		return err
	}
	first, err := text.next()
	for err == nil && (isComment(string(first)) || strings.Trim(string(first), delimiters+` "`) == "") {
		first, err = text.next()
	}
	if errors.Is(err, io.EOF) {
		return nil
	} else if err != nil {
		return err
	}
	h.fit(string(first))
	t := table{header: h, clock: clock{unit: timeUnits[h.unit], order: o.Dates}}
	for rows := newCSV(text.rest(), h.delimiter); ; {
		if t.row, err = rows.Read(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if isBlank(t.row) || isComment(t.row[0]) || t.repeatsHeader() {
			continue
		}
		e, err := t.event()
		if err == nil {
			err = take(e)
		}
		if err != nil {
			line, _ := rows.FieldPos(0)
			return atLine(text.number+line-1, err)
		}
	}
}

func isComment(line string) bool {
	return strings.HasPrefix(line, "//") || line == "#" || strings.HasPrefix(line, "# ")
}

// table turns rows into events.
type table struct {
	header
	clock clock
	row   []string
}

// repeatsHeader reports whether the row is the header of a further file, joined to the first.
func (t *table) repeatsHeader() bool {
	id := t.cell(idColumn)
	return len(id) < 8 && slices.Contains(names[idColumn], plainName(id))
}

// cell returns "" for a value that is missing.
func (t *table) cell(c column) string {
	if t.at[c] == 0 || t.at[c] > len(t.row) {
		return ""
	}
	switch cell := sheet.Plain(strings.TrimSpace(t.row[t.at[c]-1])); cell {
	case "NA", "N/A", "n/a", "#N/A", "NaN", "null", "NULL", "None", "-":
		return ""
	default:
		return cell
	}
}

func (t *table) event() (*event.Event, error) {
	if len(t.row) > t.width {
		return nil, fmt.Errorf("has %d cells under %d headings; if its numbers have decimal commas, save the file with semicolons",
			len(t.row), t.width)
	}
	if cell := t.cell(timeColumn); t.delimiter == ',' && strings.Contains(cell, ",") && thousands.MatchString(cell) {
		return nil, fmt.Errorf("the time %q may have a decimal comma or a separator of thousands; write it with no comma", cell)
	}
	e := &event.Event{Type: event.TagRead, Reader: t.cell(readerColumn)}
	var problems [6]error
	e.Time.Time, problems[0] = t.clock.parse(t.cell(dateColumn), t.cell(timeColumn))
	e.Antenna, problems[1] = wholeNumber("antenna", t.cell(antennaColumn), math.MaxUint16)
	if id, barcode := t.cell(idColumn), t.cell(barcodeColumn); id == "" && barcode != "" {
		e.Type, e.Barcode = event.BarcodeRead, &event.Barcode{Text: barcode}
	} else if id == "" {
		problems[2] = errors.New("has no id")
	} else {
		e.Tag.Technology = event.EPCGen2
		e.Tag.ID, problems[2] = hexID("id", id)
		e.Tag.TID, problems[3] = hexID("TID", t.cell(tidColumn))
		e.Signal.RSSI, problems[4] = dBm(t.cell(signalColumn))
		e.Count, problems[5] = wholeNumber("count", t.cell(countColumn), math.MaxInt32)
	}
	for _, err := range problems {
		if err != nil {
			return nil, err
		}
	}
	return e, nil
}

func hexID(what, cell string) (id event.Hex, err error) {
	if cell == "" || id.UnmarshalText([]byte(cell)) == nil && len(id) > 0 {
		return id, nil
	}
	if _, ok := number(cell); ok {
		return nil, fmt.Errorf("the %s %q is not whole bytes of hex; a spreadsheet drops digits from what it takes for a number, "+
			"so import that column as text", what, cell)
	}
	return nil, fmt.Errorf("the %s %.80q must be hex digits, two for each byte", what, cell)
}

func wholeNumber(what, cell string, most float64) (int, error) {
	if cell == "" {
		return 0, nil
	}
	if n, ok := number(cell); ok && n >= 0 && n <= most && n == math.Trunc(n) {
		return int(n), nil
	}
	return 0, fmt.Errorf("the %s %.80q must be a whole number, such as 1", what, cell)
}

func dBm(cell string) (event.DBm, error) {
	if cell == "" {
		return event.DBm{}, nil
	}
	n, ok := number(strings.TrimSpace(strings.TrimSuffix(strings.Replace(cell, "−", "-", 1), "dBm")))
	if !ok || n > 0 || n < -150 {
		return event.DBm{}, fmt.Errorf("the signal %.80q must be in dBm, such as -61.5; rename the column to do without it", cell)
	}
	return event.Hundredths(int16(math.Round(100 * n))), nil
}

// number takes a decimal point or a decimal comma.
func number(cell string) (float64, bool) {
	n, err := strconv.ParseFloat(strings.Replace(cell, ",", ".", 1), 64)
	return n, err == nil && !math.IsNaN(n) && !math.IsInf(n, 0)
}
