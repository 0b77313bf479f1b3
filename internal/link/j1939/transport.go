package j1939

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"go.einride.tech/can"
)

// The first byte of a connection management frame.
const (
	requestToSend = 0x10
	clearToSend   = 0x11
	endOfMessage  = 0x13
	announcement  = 0x20 // BAM
	abort         = 0xFF
)

const (
	packetSize = 7
	noLimit    = 0xFF // of packets per CTS

	packetTimeout = 750 * time.Millisecond  // T1: for the next packet
	answerTimeout = 1250 * time.Millisecond // T2 and T3: for the other side's turn
	holdTimeout   = 1050 * time.Millisecond // T4: for the CTS after a hold
	broadcastGap  = 50 * time.Millisecond
)

// The abort reasons that this package acts on or sends.
const (
	reasonBusy        = 1
	reasonTimeout     = 3
	reasonRetransmits = 5
	reasonSequence    = 7
	reasonOther       = 250
)

var reasons = map[byte]string{
	reasonBusy:        "busy with another transfer",
	2:                 "out of resources",
	reasonTimeout:     "timeout",
	4:                 "CTS in the middle of a window",
	reasonRetransmits: "too many retransmissions",
	6:                 "unexpected packet",
	reasonSequence:    "bad sequence number",
	8:                 "repeated sequence number",
	9:                 "message too long",
}

var (
	errTimeout    = errors.New("the transfer timed out")
	errMissing    = errors.New("a packet of the transfer is missing")
	errSuperseded = errors.New("the sender began another transfer")
	errMalformed  = errors.New("the transfer's size and packet numbers disagree")
	errMoved      = errors.New("an address changed hands during the transfer")
)

func aborted(by, reason byte) error {
	if text, ok := reasons[reason]; ok {
		return fmt.Errorf("node %d aborted the transfer: %s", by, text)
	}
	return fmt.Errorf("node %d aborted the transfer: reason %d", by, reason)
}

func packetsFor(size int) int { return (size + packetSize - 1) / packetSize }

// control is a connection management frame. Its PGN is that of the message being transferred.
type control struct {
	Header
	kind byte
	args [4]byte
}

func controlOf(h Header, d can.Data) control {
	h.PGN = pgnAt(d[5:])
	return control{h, d[0], [4]byte(d[1:5])}
}

func (c control) frame() can.Frame {
	return Header{TransportControl, c.Source, c.Destination}.frame(
		c.kind, c.args[0], c.args[1], c.args[2], c.args[3], byte(c.PGN), byte(c.PGN>>8), byte(c.PGN>>16))
}

// sized builds an RTS, a BAM or an end-of-message acknowledgement.
func sized(h Header, kind byte, size int) can.Frame {
	return control{h, kind, [4]byte{byte(size), byte(size >> 8), byte(packetsFor(size)), noLimit}}.frame()
}

func abortion(h Header, reason byte) can.Frame {
	return control{h, abort, [4]byte{reason, padding, padding, padding}}.frame()
}

func (h Header) reversed() Header { return Header{h.PGN, h.Destination, h.Source} }

// opens reports whether c is an RTS to one node or a BAM to all.
func (c control) opens() bool {
	if c.Destination == Global {
		return c.kind == announcement
	}
	return c.kind == requestToSend
}

// aborts reports whether c ends the transfer h. An abort does not say which direction it means,
// except that only a receiver can be busy.
func (c control) aborts(h Header) bool {
	return c.kind == abort && (c.Header == h.reversed() || c.Header == h && c.args[0] != reasonBusy)
}

// reception is a message whose packets are arriving.
type reception struct {
	Header
	size     int
	data     []byte // whole packets, in order
	deadline time.Time
}

// newReception begins the transfer that c opens, unless c contradicts itself.
func newReception(c control) (reception, bool) {
	size := int(c.args[0]) | int(c.args[1])<<8
	return reception{Header: c.Header, size: size}, size > 0 && packetsFor(size) == int(c.args[2])
}

func (r *reception) packets() int { return len(r.data) / packetSize }

// add keeps a packet if it is the next one.
func (r *reception) add(d can.Data) bool {
	next := int(d[0]) == r.packets()+1
	if next {
		r.data = append(r.data, d[1:]...)
	}
	return next
}

// repeats reports whether d is the last packet again, which CAN does after an error in a frame's final bit.
func (r *reception) repeats(d can.Data) bool {
	return int(d[0]) == r.packets() && bytes.HasSuffix(r.data, d[1:])
}

func (r *reception) complete() bool { return len(r.data) >= r.size }

// result is the message, or the news of its loss.
func (r *reception) result(err error) Message {
	if err != nil {
		return Message{Header: r.Header, Err: err}
	}
	return Message{Header: r.Header, Data: r.data[:r.size]}
}
