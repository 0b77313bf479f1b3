// Package decode explains a trace or a candump log, frame by frame.
package decode

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"go.einride.tech/can"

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
		line, err := trace.Parse(text)
		if err != nil {
			record, err := j1939.ParseCandump(text)
			if errors.Is(err, j1939.ErrBlank) {
				continue
			} else if err != nil {
				return nil, fmt.Errorf("line %d is from neither a trace nor candump", i+1)
			}
			f := record.Frame
			line = trace.Line{At: record.At, Source: record.Interface, Direction: trace.In, CAN: true, ID: f.ID, Data: f.Data[:f.Length]}
			if byte(f.ID) == o.Host {
				line.Direction = trace.Out
			}
		}
		if line.CAN == o.Protocol.OnBus() && (o.Source == "" || line.Source == o.Source) {
			if lines = append(lines, line); !slices.Contains(sources, line.Source) {
				sources = append(sources, line.Source)
			}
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

// Write explains lines.
func Write(w io.Writer, p *readers.Protocol, lines []trace.Line) {
	explain := p.Explain()
	var bus bus
	for _, l := range lines {
		var said []string
		switch {
		case l.CAN:
			said = bus.explain(l, p)
		case l.Concealed:
			said = []string{fmt.Sprintf("%d concealed bytes", len(l.Data))}
		default:
			said = explain(l.Direction == trace.Out, readers.Chunk{Data: l.Data, At: l.At})
		}
		for _, text := range said {
			fmt.Fprintf(w, "%s %s %s\n", l.At.UTC().Format("15:04:05.000"), l.Direction, printable.Text(text))
		}
	}
	for _, m := range bus.assembler.Flush() {
		fmt.Fprintf(w, "the log ends in a transfer from %d to %d\n", m.Source, m.Destination)
	}
}

// Frame returns the CAN frame of a line.
func Frame(l trace.Line) can.Frame {
	f := can.Frame{ID: l.ID, Length: uint8(len(l.Data)), IsExtended: l.ID > can.MaxID}
	copy(f.Data[:], l.Data)
	return f
}

// IsReaders reports whether a message may be one of a reader's protocol, rather than of J1939 itself.
func IsReaders(m j1939.Message) bool {
	return m.PGN == j1939.ProprietaryA || m.PGN&^0xFF == j1939.ProprietaryB
}

type bus struct {
	assembler j1939.Assembler
	nodes     map[byte]func(bool, readers.Chunk) []string // a conversation for each reader
}

func (b *bus) explain(l trace.Line, p *readers.Protocol) []string {
	f := Frame(l)
	h, isJ1939 := j1939.HeaderOf(f)
	switch {
	case !isJ1939:
		return []string{fmt.Sprintf("%03X#%X not J1939", l.ID, l.Data)}
	case l.Concealed:
		b.assembler.Feed(l.At, f)
		return []string{fmt.Sprintf("%08X %d to %d: concealed", l.ID, h.Source, h.Destination)}
	}
	said := []string{fmt.Sprintf("%08X#%X %d to %d: %s", l.ID, l.Data, h.Source, h.Destination, purpose(h.PGN, f.Data))}
	for _, m := range b.assembler.Feed(l.At, f) {
		toDevice, node := l.Direction == trace.Out, m.Source
		if toDevice {
			node = m.Destination
		}
		switch {
		case m.Err != nil:
			said = append(said, fmt.Sprintf("  lost a transfer from %d: %v", m.Source, m.Err))
		case IsReaders(m):
			for _, text := range b.conversation(node, p)(toDevice, readers.Chunk{Data: m.Data, At: l.At, Broadcast: m.PGN != j1939.ProprietaryA}) {
				said = append(said, "  "+text)
			}
		}
	}
	return said
}

func (b *bus) conversation(node byte, p *readers.Protocol) func(bool, readers.Chunk) []string {
	if b.nodes == nil {
		b.nodes = map[byte]func(bool, readers.Chunk) []string{}
	}
	if b.nodes[node] == nil {
		b.nodes[node] = p.Explain()
	}
	return b.nodes[node]
}

func purpose(pgn j1939.PGN, d can.Data) string {
	control, size := pgn == j1939.TransportControl, int(d[1])|int(d[2])<<8
	switch {
	case control && d[0] == 0x10:
		return fmt.Sprintf("request to send %d bytes in %d packets", size, d[3])
	case control && d[0] == 0x11:
		return fmt.Sprintf("clear to send %d packets from number %d", d[1], d[2])
	case control && d[0] == 0x13:
		return fmt.Sprintf("received %d bytes", size)
	case control && d[0] == 0x20:
		return fmt.Sprintf("broadcast of %d bytes in %d packets", size, d[3])
	case control && d[0] == 0xFF:
		return fmt.Sprintf("abort, reason %d", d[1])
	case pgn == j1939.TransportData:
		return fmt.Sprintf("packet %d", d[0])
	case pgn == j1939.AddressClaimed:
		return "address claim"
	case pgn == j1939.Request:
		return fmt.Sprintf("request for PGN %02X%02X%02X", d[2], d[1], d[0])
	}
	return fmt.Sprintf("PGN %06X", uint32(pgn))
}
