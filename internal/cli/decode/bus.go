package decode

import (
	"fmt"

	"go.einride.tech/can"

	"github.com/rfid-agent/rfid-agent/internal/link/j1939"
	"github.com/rfid-agent/rfid-agent/internal/link/trace"
	"github.com/rfid-agent/rfid-agent/readers"
)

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

// busExplainer explains the frames of a CAN bus, and the readers' messages that they add up to.
type busExplainer struct {
	assembler j1939.Assembler
	nodes     map[byte]func(bool, readers.Chunk) []string // a conversation for each reader
}

func (b *busExplainer) explain(l trace.Line, p *readers.Protocol) []string {
	f := Frame(l)
	h, isJ1939 := j1939.HeaderOf(f)
	switch {
	case !isJ1939:
		return []string{fmt.Sprintf("%03X#%X not J1939", l.ID, l.Data)}
	case l.Concealed:
		b.assembler.Feed(l.At, f)
		return []string{fmt.Sprintf("%08X %d to %d: concealed", l.ID, h.Source, h.Destination)}
	}
	texts := []string{fmt.Sprintf("%08X#%X %d to %d: %s", l.ID, l.Data, h.Source, h.Destination, describeFrame(h.PGN, f.Data))}
	for _, m := range b.assembler.Feed(l.At, f) {
		toDevice, node := l.Direction == trace.Out, m.Source
		if toDevice {
			node = m.Destination
		}
		switch {
		case m.Err != nil:
			texts = append(texts, fmt.Sprintf("  lost a transfer from %d: %v", m.Source, m.Err))
		case IsReaders(m):
			explain := b.conversation(node, p)
			chunk := readers.Chunk{Data: m.Data, At: l.At, Broadcast: m.PGN != j1939.ProprietaryA}
			for _, text := range explain(toDevice, chunk) {
				texts = append(texts, "  "+text)
			}
		}
	}
	return texts
}

func (b *busExplainer) conversation(node byte, p *readers.Protocol) func(bool, readers.Chunk) []string {
	if b.nodes == nil {
		b.nodes = map[byte]func(bool, readers.Chunk) []string{}
	}
	if b.nodes[node] == nil {
		b.nodes[node] = p.Explain()
	}
	return b.nodes[node]
}

// The first byte of a transport control frame.
const (
	requestToSend     = 0x10
	clearToSend       = 0x11
	endOfMessage      = 0x13
	broadcastAnnounce = 0x20
	abort             = 0xFF
)

func describeFrame(pgn j1939.PGN, d can.Data) string {
	control, size := pgn == j1939.TransportControl, int(d[1])|int(d[2])<<8
	switch {
	case control && d[0] == requestToSend:
		return fmt.Sprintf("request to send %d bytes in %d packets", size, d[3])
	case control && d[0] == clearToSend:
		return fmt.Sprintf("clear to send %d packets from number %d", d[1], d[2])
	case control && d[0] == endOfMessage:
		return fmt.Sprintf("received %d bytes", size)
	case control && d[0] == broadcastAnnounce:
		return fmt.Sprintf("broadcast of %d bytes in %d packets", size, d[3])
	case control && d[0] == abort:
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
