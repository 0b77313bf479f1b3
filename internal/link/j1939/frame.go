// Package j1939 is the part of SAE J1939 that a reader needs: single frames, the transport protocol
// (RTS/CTS and BAM) and address claiming.
//
// It has no goroutine, clock or port: frames and time go in, frames and messages come out.
// A [Node] takes part in a bus, and an [Assembler] only listens.
package j1939

import (
	"time"

	"go.einride.tech/can"
)

// PGN is a parameter group number: what a message is about.
type PGN uint32

// The parameter groups in use.
const (
	Request          PGN = 0xEA00
	TransportData    PGN = 0xEB00
	TransportControl PGN = 0xEC00
	AddressClaimed   PGN = 0xEE00
	ProprietaryA     PGN = 0xEF00
	ProprietaryB     PGN = 0xFF00 // the first of 256
)

// The two addresses that no node holds.
const (
	Null   byte = 0xFE // the source of a node that has no address
	Global byte = 0xFF // the destination of a broadcast
)

// MaxSize is the longest message, in bytes.
const MaxSize = 255 * packetSize

const (
	messagePriority   = 6
	transportPriority = 7
	padding           = 0xFF
)

// addressed is true of PDU format 1, whose identifier has a destination in place of the PGN's low byte.
func (p PGN) addressed() bool { return byte(p>>8) < 0xF0 }

func pgnAt(b []byte) PGN { return PGN(b[0]) | PGN(b[1])<<8 | PGN(b[2])<<16 }

// Header is what a frame's identifier says, less the priority, which means nothing to a receiver.
type Header struct {
	PGN         PGN
	Source      byte
	Destination byte
}

// Message is a single frame or a whole transfer.
type Message struct {
	Header
	Data []byte // the receiver's to keep; a single frame's includes its padding
	Err  error  // why a transfer was lost. Data is then empty, and PGN is 0 if its start was missed.
}

// HeaderOf decodes the identifier of f, and reports whether f is a J1939 frame.
func HeaderOf(f can.Frame) (Header, bool) {
	if !f.IsExtended || f.IsRemote || f.Validate() != nil || byte(f.ID) == Global {
		return Header{}, false
	}
	h := Header{PGN: PGN(f.ID >> 8 & 0x3FFFF), Source: byte(f.ID), Destination: Global}
	if h.PGN.addressed() {
		h.PGN, h.Destination = h.PGN&^0xFF, byte(h.PGN)
	}
	return h, true
}

// frame pads data, which must fit, to eight bytes.
func (h Header) frame(data ...byte) can.Frame {
	priority := uint32(messagePriority)
	if h.PGN == TransportControl || h.PGN == TransportData {
		priority = transportPriority
	}
	f := can.Frame{ID: priority<<26 | uint32(h.PGN)<<8 | uint32(h.Source), IsExtended: true, Length: can.MaxDataLength}
	if h.PGN.addressed() {
		f.ID |= uint32(h.Destination) << 8
	}
	for i := copy(f.Data[:], data); i < len(f.Data); i++ {
		f.Data[i] = padding
	}
	if h.PGN == Request {
		f.Length = 3 // the one group that is defined without padding
	}
	return f
}

// Earliest returns the first of some wake-up times, of which a zero one means never.
func Earliest(times ...time.Time) (first time.Time) {
	for _, t := range times {
		if !t.IsZero() && (first.IsZero() || t.Before(first)) {
			first = t
		}
	}
	return first
}
