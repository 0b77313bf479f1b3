// Package decode explains a trace or a candump log, frame by frame.
package decode

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/cli/printable"
	"github.com/rfid-agent/rfid-agent/internal/link/j1939"
	"github.com/rfid-agent/rfid-agent/internal/link/trace"
	"github.com/rfid-agent/rfid-agent/internal/userfile"
	"github.com/rfid-agent/rfid-agent/readers"
)

// Options say what to look at.
type Options struct {
	Protocol *readers.Protocol
	Source   string // the reader or bus, if the log has several
	Host     byte   // the J1939 address of the side that sends commands, for a candump log
}

// Lines returns the part of a log that o selects. A candump log's frames become trace lines.
func Lines(log []byte, o Options) ([]trace.Line, error) {
	var lines []trace.Line
	var sources []string
	for i, text := range strings.Split(string(userfile.UTF8(log)), "\n") {
		line, err := parseLine(text, o.Host)
		switch {
		case errors.Is(err, j1939.ErrBlank):
			continue
		case err != nil:
			return nil, fmt.Errorf("line %d is from neither a trace nor candump", i+1)
		case line.CAN != o.Protocol.OnBus(), o.Source != "" && line.Source != o.Source:
			continue
		}
		lines = append(lines, line)
		if !slices.Contains(sources, line.Source) {
			sources = append(sources, line.Source)
		}
	}
	switch {
	case len(sources) == 0:
		return nil, fmt.Errorf("has no such traffic for %s", o.Protocol.Name)
	case len(sources) > 1:
		return nil, fmt.Errorf("has the traffic of %s: choose one with --reader", strings.Join(sources, ", "))
	}
	return lines, nil
}

// parseLine reads a line of a trace, or else of a candump log, in which the frames from host are the outgoing ones.
func parseLine(text string, host byte) (trace.Line, error) {
	if line, err := trace.Parse(text); err == nil {
		return line, nil
	}
	record, err := j1939.ParseCandump(text)
	if err != nil {
		return trace.Line{}, err
	}
	f := record.Frame
	line := trace.Line{At: record.At, Source: record.Interface, Direction: trace.In, CAN: true, ID: f.ID, Data: f.Data[:f.Length]}
	if byte(f.ID) == host {
		line.Direction = trace.Out
	}
	return line, nil
}

// Write explains lines.
func Write(w io.Writer, p *readers.Protocol, lines []trace.Line) {
	explain := p.Explain()
	var bus busExplainer
	for _, l := range lines {
		var texts []string
		switch {
		case l.CAN:
			texts = bus.explain(l, p)
		case l.Concealed:
			texts = []string{fmt.Sprintf("%d concealed bytes", len(l.Data))}
		default:
			texts = explain(l.Direction == trace.Out, readers.Chunk{Data: l.Data, At: l.At})
		}
		for _, text := range texts {
			fmt.Fprintf(w, "%s %s %s\n", l.At.UTC().Format("15:04:05.000"), l.Direction, printable.Text(text))
		}
	}
	for _, m := range bus.assembler.Flush() {
		fmt.Fprintf(w, "the log ends in a transfer from %d to %d\n", m.Source, m.Destination)
	}
}
