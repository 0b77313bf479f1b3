package live

import (
	"bufio"
	"encoding/csv"
	"fmt"
	"io"
	"strconv"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/cli/printable"
	"github.com/rfid-agent/rfid-agent/internal/sheet"
)

// JSON returns a view that writes each read as one line, in the schema of the agent's events.
func JSON(w io.Writer) View { return jsonView{bufio.NewWriter(w)} }

type jsonView struct{ out *bufio.Writer }

func (v jsonView) add(e *event.Event) { fmt.Fprintln(v.out, printable.Text(string(e.AppendJSON(nil)))) }
func (v jsonView) flush() error       { return v.out.Flush() }

// CSV returns a view that writes each read as a row, for a spreadsheet or for replay.
func CSV(w io.Writer) View {
	v := csvView{csv.NewWriter(w)}
	v.write(sheet.BOM+"time", "reader", "id", "antenna", "rssi_dbm", "count", "tid", "barcode")
	return v
}

type csvView struct{ out *csv.Writer }

func (v csvView) write(cells ...string) { _ = v.out.Write(cells) } // flush returns the error

func (v csvView) add(e *event.Event) {
	var barcode string
	if e.Barcode != nil {
		barcode = printable.Text(e.Barcode.Text)
	}
	v.write(e.Time.UTC().Format("2006-01-02T15:04:05.000Z"), e.Reader, sheet.Text(e.Tag.ID.String()), number(e.Antenna),
		signal(e.Signal.RSSI), number(e.Count), sheet.Text(e.Tag.TID.String()), sheet.Text(barcode))
}

func (v csvView) flush() error {
	v.out.Flush()
	return v.out.Error()
}

func number(n int) string {
	if n == 0 {
		return ""
	}
	return strconv.Itoa(n)
}

func signal(level event.DBm) string {
	if !level.Valid {
		return ""
	}
	return strconv.FormatFloat(level.Float(), 'f', -1, 64)
}
