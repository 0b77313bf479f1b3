package recording

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/rfid-agent/rfid-agent/event"
)

// jsonEvent takes a time in any of the forms that a CSV file may have.
type jsonEvent struct {
	event.Event
	Time string `json:"time"`
}

func readJSON(text *lines, o Options, take func(*event.Event) error) error {
	times := clock{order: o.Dates}
	for events := 0; ; events++ {
		line, err := text.next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		batch, err := decodeLine(line)
		if err != nil && events > 0 && text.cutShort() && !json.Valid(line) {
			o.Warn(fmt.Sprintf("line %d is cut short, and is left out", text.number))
			return nil
		}
		for i := 0; err == nil && i < len(batch); i++ {
			err = batch[i].report(&times, take)
		}
		if err != nil {
			return atLine(text.number, err)
		}
	}
}

// decodeLine takes one event, or an array of them as a batch on MQTT has it.
func decodeLine(line []byte) (batch []jsonEvent, err error) {
	if line = bytes.TrimSpace(line); line[0] == '[' {
		err = json.Unmarshal(line, &batch)
	} else if batch = make([]jsonEvent, 1); !batch[0].decodePlainRead(line) {
		batch[0] = jsonEvent{}
		err = json.Unmarshal(line, &batch[0])
	}
	if err != nil {
		return nil, fmt.Errorf("is not an event as `watch --json` prints it, whole on one line: %w", err)
	}
	return batch, nil
}

// report gives the event to take, if it is a reader's report.
func (j *jsonEvent) report(times *clock, take func(*event.Event) error) (err error) {
	e := &j.Event
	if len(e.Tag.ID) > 0 {
		e.Type, e.Tag.Technology, e.Tag.EPC = cmp.Or(e.Type, event.TagRead), cmp.Or(e.Tag.Technology, event.EPCGen2), event.EPC{}
	}
	switch {
	case e.Type == "":
		return errors.New(`has no "type" and no "tag", so it is not an event; record with watch --json`)
	case !isReport(e.Type):
		return nil
	case e.Type == event.TagRead && len(e.Tag.ID) == 0:
		return errors.New(`has no "tag" with an "id"`)
	case e.Type == event.BarcodeRead && e.Barcode == nil:
		return errors.New(`has no "barcode"`)
	case e.Type == event.ReaderInputs && e.Inputs == nil:
		return errors.New(`has no "inputs"`)
	}
	if e.Time.Time, err = times.parse("", j.Time); err != nil {
		return err
	}
	return take(e)
}

// isReport reports whether events of a type come from a reader, and not from an agent's refining.
func isReport(t event.Type) bool {
	return t == event.TagRead || t == event.TagWritten || t == event.BarcodeRead || strings.HasPrefix(string(t), "reader.")
}
