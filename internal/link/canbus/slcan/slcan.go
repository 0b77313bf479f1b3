// Package slcan is the line codec of serial CAN adapters (the Lawicel protocol), for either side.
package slcan

import (
	"encoding/hex"
	"fmt"
	"iter"
	"strconv"
	"strings"

	"go.einride.tech/can"
)

// An adapter answers each command with OK or Bell. OK also ends every line.
const (
	OK   = '\r'
	Bell = '\a'
)

// A CANdapter has its own way to say OK, and its own letter for an extended frame. It uses that in either case.
const (
	CANdapterOK       = 0x06
	CANdapterExtended = 'X'
)

// The commands that start and stop an adapter, without their line end.
const (
	Open  = "O"
	Close = "C"
)

// Bitrate returns the command that sets one of J1939's bit rates, which only a closed adapter takes.
func Bitrate(bitsPerSecond int) (string, error) {
	switch bitsPerSecond {
	case 250000:
		return "S5", nil
	case 500000:
		return "S6", nil
	}
	return "", fmt.Errorf("a bit rate of %d is not supported (use 250000 or 500000)", bitsPerSecond)
}

const (
	frameLetters     = "tTrR" // standard or extended, data or remote
	candapterLetters = "xX"
	timestampDigits  = 4
	lineLimit        = 32 // longer than any frame; the rest of a line is dropped
)

// Append adds the line for f, which must be valid, to dst.
func Append(dst []byte, f can.Frame) []byte {
	letter, digits, data := 0, 3, f.Data[:f.Length]
	if f.IsExtended {
		letter, digits = 1, 8
	}
	if f.IsRemote {
		letter, data = letter+2, nil
	}
	return fmt.Appendf(dst, "%c%0*X%d%X%c", frameLetters[letter], digits, f.ID, f.Length, data, OK)
}

// Kind says what a Line is.
type Kind int

// The kinds of line.
const (
	Text    Kind = iota // a command if it went to an adapter, noise if it came from one
	Frame               // with or without a timestamp, which is dropped
	Ack                 // an empty line, "z", "Z" or a CANdapterOK
	Refusal             // a Bell
)

// Line is one unit of the stream.
type Line struct {
	Kind      Kind
	Frame     can.Frame
	Text      string
	CANdapter bool // of an Ack: it was a CANdapterOK
}

// Decoder splits a stream into lines, however it is chunked. The zero value is ready to use.
type Decoder struct {
	line []byte
}

// Feed yields the lines that p completes. Range over all of them.
func (d *Decoder) Feed(p []byte) iter.Seq[Line] {
	return func(yield func(Line) bool) {
		for _, c := range p {
			ends := c == OK || c == '\n' || c == Bell || c == CANdapterOK
			// A frame's letter is no hex digit, so it always begins a line: noise cannot take the next frame with it.
			begins := strings.IndexByte(frameLetters+candapterLetters, c) >= 0
			if c == OK || len(d.line) > 0 && (ends || begins) {
				line := parse(d.line, ends)
				d.line = d.line[:0]
				if !yield(line) {
					return
				}
			}
			if c == Bell && !yield(Line{Kind: Refusal}) {
				return
			}
			if c == CANdapterOK && !yield(Line{Kind: Ack, CANdapter: true}) {
				return
			}
			if !ends && len(d.line) < lineLimit {
				d.line = append(d.line, c)
			}
		}
	}
}

func parse(line []byte, ended bool) Line {
	if ended {
		if len(line) == 0 || string(line) == "z" || string(line) == "Z" {
			return Line{Kind: Ack}
		}
		if f, ok := parseFrame(line); ok {
			return Line{Kind: Frame, Frame: f}
		}
	}
	return Line{Kind: Text, Text: string(line)}
}

func parseFrame(line []byte) (can.Frame, bool) {
	letter := strings.IndexByte(frameLetters, line[0])
	if strings.IndexByte(candapterLetters, line[0]) >= 0 {
		letter = strings.IndexByte(frameLetters, 'T')
	}
	f, digits := can.Frame{IsExtended: letter&1 != 0, IsRemote: letter&2 != 0}, 3
	if f.IsExtended {
		digits = 8
	}
	if letter < 0 || len(line) < digits+2 {
		return f, false
	}
	id, err := strconv.ParseUint(string(line[1:1+digits]), 16, 32)
	f.ID, f.Length = uint32(id), line[1+digits]-'0'
	if err != nil || f.Validate() != nil {
		return f, false
	}
	size, rest := int(f.Length), line[digits+2:]
	if f.IsRemote {
		size = 0
	}
	if len(rest) != 2*size && len(rest) != 2*size+timestampDigits {
		return f, false
	}
	var data [can.MaxDataLength + timestampDigits/2]byte
	_, err = hex.Decode(data[:], rest)
	copy(f.Data[:], data[:size])
	return f, err == nil
}
