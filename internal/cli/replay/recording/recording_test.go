package recording

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/sheet"
)

// read returns a line for each report and each warning.
func read(file string, dates DateOrder) (string, error) {
	var got []string
	o := Options{Dates: dates, Warn: func(text string) { got = append(got, text) }}
	err := Read(iotest.OneByteReader(strings.NewReader(file)), o, func(e *event.Event) error {
		what := e.Tag.ID.String()
		if e.Barcode != nil {
			what = e.Barcode.Text
		}
		got = append(got, fmt.Sprint(e.Time.UTC().Format(time.RFC3339Nano), " ", what, " ", e.Antenna, " ", e.Signal.RSSI.Float()))
		return nil
	})
	return strings.Join(got, "\n"), err
}

const (
	when     = "2026-03-04T09:30:01.25Z"
	plainCSV = "time,id,antenna,rssi\n" + when + ",0012,2,-54.5\n"
	jsonLine = `{"type":"tag.read","time":"` + when + `","tag":{"id":"0012","epc":{"scheme":"x","serial":"a"}},"antenna":2,"signal":{"rssi_dbm":-54.5}}`
	oneRead  = when + " 0012 2 -54.5"
	itemTest = "// Timestamp, EPC, TID, Antenna, RSSI, Frequency"
	itemRow  = "2026-03-04T06:30:01.2500000-03:00;0012;;2;-54,5;918,75"
)

func TestFormsOfOneRead(t *testing.T) {
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(plainCSV, ",", "\t"))
	for name, file := range map[string]string{
		"plain":                  plainCSV,
		"Windows":                sheet.BOM + strings.ReplaceAll(plainCSV, "\n", "\r\n"),
		"CR alone":               strings.ReplaceAll(plainCSV, "\n", "\r"),
		"UTF-16":                 utf16,
		"a title and empty rows": "Door 7 \xE4\n\nsep=,\n" + strings.ReplaceAll(plainCSV, "\n", "\n,,,\n"),
		"ItemTest":               "// 04/03/2026 09:31:00\n// AntennaIDs=1,2\n" + itemTest + "\n" + itemRow,
		"ItemTest, saved again":  `"` + itemTest + "\";;;;;\n" + itemRow + ";",
		"read --csv":             sheet.BOM + "time,reader,id,antenna,rssi_dbm,count,tid,barcode\n" + when + `,dock,"=""0012""",2,-54.5,1,,`,
		"tags.csv":               "reader,id,antenna,rssi_dbm,first_seen,last_seen\ndock," + sheet.Text("0012") + ",2,-54.5,0," + when,
		"other headings":         "ID;Note;Peak RSSI (dBm);Antenna Port;EPC;Date;Time\n1;\"a\nb\";−54,5 dBm;2,0;00 12;04.03.2026;09:30:01,25",
		"joined to a header":     plainCSV + "time,id,antenna,rssi\n",
		"JSON":                   "\n" + jsonLine + "\n",
		"JSON, with more GS1":    strings.Replace(jsonLine, `"serial":"a"`, `"gs1":{"10":"a"}`, 1),
		"JSON, with no zone":     strings.Replace(jsonLine, when, "2026-03-04 09:30:01.25", 1),
		"a batch":                `[{"type":"tag.arrived"},` + jsonLine + `]`,
	} {
		if got, err := read(file, ""); got != oneRead || err != nil {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestTimes(t *testing.T) {
	for _, c := range []struct {
		heading, cells string
		dates          DateOrder
		want           string
	}{
		{"time", "0|1,5", "", "1970-01-01T00:00:01.5Z"},
		{"Time (ms)", "1500", "", "1970-01-01T00:00:01.5Z"},
		{"time", "1772616601.25", "", when},
		{"time", "1772616601250", "", when},
		{"time", "1772616601250000", "", when},
		{"time_days", "46085,395847801", "", when},
		{"time", "2026/03/04 10:30:01.250 +0100", "", when},
		{"time", "4 Mar 2026 9:30:01.25 AM", "", when},
		{"time", "04/03/2026 09:30:01.25", DayFirst, when},
		{"time", "3/4/2026 09:30:01.25", MonthFirst, when},
		{"time", "28/02/2026 09:00:00|04/03/2026 09:30:01.25", "", when},
		{"time", "23:59:59|00:00:01", "", "1970-01-02T00:00:01Z"},
	} {
		got, err := read("id;"+c.heading+"\nAB;"+strings.ReplaceAll(c.cells, "|", "\nAB;"), c.dates)
		if !strings.HasSuffix(got, c.want+" AB 0 0") || err != nil {
			t.Errorf("%s: got %q, %v", c.cells, got, err)
		}
	}
}

func TestABarcodeAndALineThatIsCutShort(t *testing.T) {
	for file, want := range map[string]string{
		"time,id,barcode\n" + when + ",," + sheet.Text("=1+1"): when + " =1+1 0 0",
		jsonLine + "\n" + jsonLine[:50]:                        oneRead + "\nline 2 is cut short, and is left out",
	} {
		if got, err := read(file, ""); got != want || err != nil {
			t.Errorf("got %q, %v", got, err)
		}
	}
}

var badFiles = map[string]string{
	" \n":                                  "is empty",
	"PK\x03\x04\x14\x00":                   "is a workbook",
	"\x1F\x8B\x08":                         "is compressed",
	"0,AB,1,-50":                           "is neither JSON lines, nor CSV",
	"id,rssi\nAB,-50":                      "line 1: names no column for the time",
	"time,rssi\n0,-50":                     "line 1: names no column for the tag",
	"time,id,rssi,RSSI\n":                  `line 1: has two columns named "rssi"`,
	plainCSV + "\n1,AB,1,-54,5":            "line 4: has 5 cells under 4 headings",
	plainCSV + "1,3.07426E+23,1,-50":       "a spreadsheet drops digits",
	plainCSV + "1,123,1,-50":               "a spreadsheet drops digits",
	plainCSV + "1,pallet,1,-50":            `the id "pallet" must be hex digits`,
	plainCSV + "1,,1,-50":                  "line 3: has no id",
	plainCSV + "1,AB,left,-50":             `the antenna "left" must be a whole number`,
	plainCSV + "1,AB,1,180":                `the signal "180" must be in dBm`,
	plainCSV + "30:01.3,AB,1,-50":          "a spreadsheet saves only what it shows",
	plainCSV + "3/4/2026 9:30,AB,1,-50":    "must have hours, minutes and seconds",
	plainCSV + "3/4/2026 9:30:01,AB,1,-50": "add --dates day-first or --dates month-first",
	plainCSV + "46085.39,AB,1,-50":         `call the column "time_s" or "time_days"`,
	plainCSV + `"1,500",AB,1,-50`:          "a decimal comma or a separator of thousands",
	plainCSV + "1e30,AB,1,-50":             "is out of range",
	"{\n  \"type\": \"tag.read\"\n}":       "line 1: is not an event",
	jsonLine + "\n" + jsonLine[:50] + "\n": "line 2: is not an event",
	`{"epc":"AB"}`:                         `has no "type" and no "tag"`,
	`{"tag":{"id":"AB"}}`:                  "has no time",
	`{"type":"barcode.read","time":"0"}`:   `has no "barcode"`,
}

func TestABadFileGetsItsCause(t *testing.T) {
	for file, want := range badFiles {
		if _, err := read(file, ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", file, err, want)
		}
	}
}

func TestAPlainReadIsDecodedAsEncodingJSONWould(t *testing.T) {
	const head = `{"type":"tag.read","time":"` + when + `","reader":"dock",`
	for rest, isPlain := range map[string]bool{
		`"device_time":"` + when + `","tag":{"id":"0A","technology":"epc-gen2","pc":"3000","tid":"E2"},"antenna":2}`: true,
		`"signal":{"rssi_dbm":-54.5},"frequency_khz":865700,"count":3,"peak_time":"` + when + `"}`:                   true,
		`"signal":{"q":3,"rssi_dbm":-54,"max_rssi_dbm":-50}}`:                                                        true,
		`"labels":{"a":"},","b":"{"},"tag":{"epc":{"gs1":{"10":"x"}},"id":"0A"},"count":1}`:                          true,
		`"stored":true}`: false, `"count": 1}`: false, `"reader":"a\u0062"}`: false, `"count":1`: false, `"count":1}x`: false,
	} {
		var got, want jsonEvent
		if got.decodePlainRead([]byte(head+rest)) != isPlain {
			t.Errorf("%s: taken as plain: %t", rest, !isPlain)
		}
		err := json.Unmarshal([]byte(head+rest), &want)
		if want.Labels, want.Tag.EPC = nil, (event.EPC{}); isPlain && (err != nil || !reflect.DeepEqual(got, want)) {
			t.Errorf("got %+v, want %+v, %v", got, want, err)
		}
	}
}

func FuzzRead(f *testing.F) {
	for file := range badFiles {
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, file string) {
		_ = Read(strings.NewReader(file), Options{Warn: func(string) {}}, func(e *event.Event) error {
			if e.Type == event.TagRead && len(e.Tag.ID) == 0 {
				t.Error("a read with no tag")
			}
			return nil
		})
	})
}
