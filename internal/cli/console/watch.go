// Package console holds the MQTT clients for people: the live table of events, and one command with its reply.
package console

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/cli/printable"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output/mqtt"
	"github.com/rfid-agent/rfid-agent/topics"
)

const (
	rowLayout   = "%-12s  %-16s  %-15s  %-24s  %s"
	clockLayout = "15:04:05.000"
)

// Watcher is a subscription to the events of the agents in a topic tree.
type Watcher struct {
	client   *mqtt.Client
	reader   string
	payloads chan []byte
	skipped  atomic.Int64 // messages that the terminal was too slow for
}

// Watch subscribes. The tree's agent, and reader, may be "+".
func Watch(ctx context.Context, o mqtt.Options, tree topics.Tree, reader string) (*Watcher, error) {
	w := &Watcher{reader: reader, payloads: make(chan []byte, 4096)}
	o.Subscribe = []string{tree.Own(topics.Events)}
	for _, leaf := range []string{topics.Tags, topics.Presence, topics.Barcodes, topics.Events} {
		o.Subscribe = append(o.Subscribe, tree.Reader(reader, leaf))
	}
	o.OnMessage = func(m mqtt.Message) {
		select {
		case w.payloads <- m.Payload:
		default:
			w.skipped.Add(1)
		}
	}
	var err error
	if w.client, err = mqtt.Dial(ctx, o); err != nil {
		return w, err
	}
	// Moves and passes are extras, which an ACL need not allow. A broker may refuse by hanging up, or by not answering.
	for _, leaf := range []string{topics.Location, topics.Passes} {
		extra, cancel := context.WithTimeout(ctx, 2*time.Second)
		err = w.client.Subscribe(extra, tree.Own(leaf))
		cancel()
		if err == nil {
			o.Subscribe = append(o.Subscribe, tree.Own(leaf))
			continue
		}
		w.client.Close()
		if w.client, err = mqtt.Dial(ctx, o); err != nil {
			return w, err
		}
	}
	return w, nil
}

// Print writes a row, or a line of JSON, for each event until ctx or the connection ends.
func (w *Watcher) Print(ctx context.Context, out, notes io.Writer, asJSON bool) error {
	defer w.client.Close()
	if !asJSON {
		fmt.Fprintln(out, Heading())
	}
	for {
		select {
		case payload := <-w.payloads:
			for _, line := range lines(payload, w.reader, asJSON) {
				fmt.Fprintln(out, line)
			}
			if n := w.skipped.Swap(0); n > 0 {
				fmt.Fprintf(notes, "(%d messages not shown: they came faster than they could be printed)\n", n)
			}
		case <-w.client.Done():
			if len(w.payloads) == 0 { // print all that came before the end
				return w.client.Err()
			}
		case <-ctx.Done():
			return nil
		}
	}
}

// unzipped knows a gzip stream by its first bytes, since MQTT 3.1.1 has no content type. It returns any other payload as it is.
func unzipped(payload []byte) []byte {
	const limit = 4 << 20 // far above any batch, so that a stranger's payload cannot take all memory
	unzip, err := gzip.NewReader(bytes.NewReader(payload))
	if err != nil {
		return payload
	}
	text, err := io.ReadAll(io.LimitReader(unzip, limit))
	if err != nil {
		return nil
	}
	return text
}

// lines renders a payload, which is one event or a batch. Anything else gives no line, and nor does
// another reader's event on one of the agent's own topics.
func lines(payload []byte, reader string, asJSON bool) (rendered []string) {
	payload = unzipped(payload)
	var batch []json.RawMessage
	if json.Unmarshal(payload, &batch) != nil {
		batch = []json.RawMessage{payload}
	}
	for _, text := range batch {
		var e event.Event
		var compact bytes.Buffer
		switch {
		case json.Unmarshal(text, &e) != nil || e.Type == "":
		case reader != "+" && e.Reader != "" && e.Reader != reader:
		case asJSON && json.Compact(&compact, text) == nil:
			rendered = append(rendered, printable.Text(compact.String()))
		default:
			rendered = append(rendered, Row(e))
		}
	}
	return rendered
}

// Heading returns the first line of a table of events.
func Heading() string {
	return fmt.Sprintf(rowLayout, "TIME", "READER", "EVENT", "TAG OR BARCODE", "DETAILS")
}

// Row returns an event's line of that table, safe for a terminal.
func Row(e event.Event) string {
	what := e.Tag.ID.String()
	var details []string
	note := func(show bool, format string, args ...any) {
		if show {
			details = append(details, fmt.Sprintf(format, args...))
		}
	}
	note(e.Tag.EPC.URI != "", "%s", strings.TrimPrefix(e.Tag.EPC.URI, "urn:epc:id:"))
	note(e.Tag.EPC.URI == "" && what != "", "%s", e.Tag.Technology)
	gtin := e.Tag.EPC.GTIN
	if b := e.Barcode; b != nil {
		what, gtin, e.Barcode = b.Text, b.GTIN, nil
		note(b.Symbology != "", "%s", b.Symbology)
	}
	note(gtin != "", "GTIN %s", gtin)
	note(e.Portal != "", "through %s", e.Portal)
	note(e.Antenna != 0 && e.Portal == "", "at %s", cmp.Or(e.Zone, fmt.Sprint("antenna ", e.Antenna)))
	note(e.From+e.To != "", "from %s to %s", cmp.Or(e.From, "nowhere"), cmp.Or(e.To, "nowhere"))
	note(e.Type == event.TagPassed, "peak at %s", e.PeakTime.Local().Format(clockLayout))
	if e.GTINs != nil {
		what = fmt.Sprint("total ", e.Total)
		for _, gtin := range slices.Sorted(maps.Keys(*e.GTINs)) {
			note(true, "%d of GTIN %s", (*e.GTINs)[gtin], gtin)
		}
		note(e.Other.Value > 0, "%d other", e.Other.Value)
	}
	note(e.Count > 1, "%d reads", e.Count)
	note(e.Type == event.TagDeparted, "in %s", e.LastSeen.Sub(e.FirstSeen.Time).Round(100*time.Millisecond))
	note(e.Stored, "stored")
	note(e.Stored && !e.DeviceTime.IsZero(), "scanned %s", e.DeviceTime.Local().Format(time.DateTime))
	e.FirstSeen, e.LastSeen, e.From, e.To = event.Time{}, event.Time{}, "", ""
	e.Portal, e.Pass, e.Total, e.GTINs, e.Other = "", "", 0, nil, event.Reading{}
	if e.Details != (event.Details{}) { // the rarer fields read well enough as they are
		plain := strings.NewReplacer(`":{"`, ": ", `":`, "=", `,"`, ", ", `{"`, "", "}", "")
		details = append(details, plain.Replace(string(envelope.JSON(e.Details))))
	}
	where := strings.TrimSuffix(e.Agent+"/"+e.Reader, "/")
	line := fmt.Sprintf(rowLayout, e.Time.Local().Format(clockLayout), where, e.Type, what, strings.Join(details, ", "))
	return printable.Text(strings.TrimRight(line, " "))
}
