package live

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/cli/printable"
)

// mostRows bounds the table. When it is full, it starts afresh.
const mostRows = 100_000

// Table returns a view with a row for each tag or barcode. On a terminal, whose size is given, it is drawn
// again and again in place. If size is nil, each row is written once, at the first read.
func Table(w io.Writer, size func() (width, height int)) View {
	return &table{out: w, size: size, byName: map[string]*row{}}
}

type table struct {
	out    io.Writer
	size   func() (width, height int)
	rows   []*row // in the order of their first reads
	byName map[string]*row
	reads  int
	width  int // of the terminal, at the last drawing
	shown  int // the rows written so far or, on a terminal, the lines to be drawn over
}

type row struct {
	name, about string
	antenna     int
	signal      event.DBm
	reads       int
	last        time.Time
}

func (t *table) add(e *event.Event) {
	name, about := describe(e)
	key := name + e.Tag.TID.String()
	r := t.byName[key]
	if r == nil {
		if len(t.rows) == mostRows {
			*t = table{out: t.out, size: t.size, byName: map[string]*row{}}
		}
		r = &row{name: name, about: about}
		t.rows, t.byName[key] = append(t.rows, r), r
	}
	r.antenna, r.signal, r.last = e.Antenna, e.Signal.RSSI, e.Time.Time
	r.reads += max(e.Count, 1)
	t.reads += max(e.Count, 1)
}

func describe(e *event.Event) (name, about string) {
	name, about, gtin := e.Tag.ID.String(), string(e.Tag.Technology), e.Tag.EPC.GTIN
	switch {
	case e.Barcode != nil:
		name, about, gtin = printable.Text(e.Barcode.Text), e.Barcode.Symbology, e.Barcode.GTIN
	case e.Tag.EPC.URI != "":
		about = strings.TrimPrefix(e.Tag.EPC.URI, "urn:epc:id:")
	}
	if gtin != "" {
		about = strings.TrimSpace("GTIN " + gtin + " " + e.Tag.EPC.Serial)
	}
	return name, about
}

func (t *table) flush() error {
	var text strings.Builder
	if t.size != nil {
		t.draw(&text)
	} else {
		for _, r := range t.rows[t.shown:] {
			fmt.Fprintln(&text, strings.TrimSpace(fmt.Sprintf("%s  %-24s  %s", r.last.Local().Format(time.TimeOnly), r.name, r.about)))
		}
		t.shown = len(t.rows)
	}
	_, err := io.WriteString(t.out, text.String())
	return err
}

// draw fits the table on the screen, since lines that scroll or wrap could not be drawn over.
func (t *table) draw(screen *strings.Builder) {
	width, height := t.size()
	var text strings.Builder
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(columns, "TAG OR BARCODE\tREADS\tANT\tDBM\tSEEN\tWHAT")
	for _, r := range t.latest(max(height-3, 1)) {
		fmt.Fprintf(columns, "%.64s\t%d\t%s\t%s\t%s\t%s\n", r.name, r.reads, number(r.antenna), signal(r.signal), ago(r.last), r.about)
	}
	fmt.Fprintf(columns, "%d seen, in %d reads. Ctrl-C ends it.\n", len(t.rows), t.reads)
	columns.Flush()

	switch {
	case width < t.width: // the terminal has wrapped the old lines
		screen.WriteString("\x1b[H\x1b[2J")
	case t.shown > 0:
		fmt.Fprintf(screen, "\r\x1b[%dA", t.shown) // up to the first line
	}
	t.shown, t.width = 0, width
	for line := range strings.Lines(text.String()) {
		fmt.Fprintf(screen, "%.*s\x1b[K\n", max(width-1, 1), strings.TrimRight(line, " \n")) // and erase the line's rest
		t.shown++
	}
}

// latest returns the n rows that were read last. Those in view keep their order, so that the rows do not jump.
func (t *table) latest(n int) []*row {
	if len(t.rows) <= n {
		return t.rows
	}
	now, rows := time.Now(), slices.Clone(t.rows)
	slices.SortStableFunc(rows, func(a, b *row) int { return cmp.Compare(now.Sub(a.last)/time.Second, now.Sub(b.last)/time.Second) })
	return rows[:n]
}

func ago(t time.Time) string {
	if since := time.Since(t); since >= time.Second {
		return since.Truncate(time.Second).String() + " ago"
	}
	return "now"
}
