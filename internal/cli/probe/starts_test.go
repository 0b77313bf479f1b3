package probe

import (
	"bytes"
	"fmt"
)

// starts lists, by protocol, the command codes that a device would begin to take from a stream.
var starts = map[string]func(stream []byte) (codes []string){
	// A frame starts wherever its four opening bytes are.
	"rfe": func(stream []byte) (codes []string) {
		for _, frame := range bytes.Split(stream, []byte("RFE\x01"))[1:] {
			codes = append(codes, fmt.Sprintf("%02X-%02X", frame[0], frame[1]))
		}
		return codes
	},
	// After bad bytes a packet may start anywhere, if its length is one that fits in 256 bytes.
	"idblue": func(stream []byte) (codes []string) {
		for i, code := range stream {
			if i+1 == len(stream) || stream[i+1] == 0 {
				codes = append(codes, fmt.Sprintf("%02X", code))
			}
		}
		return codes
	},
	// Each frame starts where the length of the last one ends. An odd code is the even one, with an ACK.
	"baracoda": func(stream []byte) (codes []string) {
		for len(stream) > 0 {
			codes = append(codes, fmt.Sprintf("%02X", stream[0]&^1))
			if len(stream) < 3 {
				break
			}
			stream = stream[min(3+int(stream[1])<<8+int(stream[2]), len(stream)):]
		}
		return codes
	},
	// A request starts at either start byte, if the type 0 follows.
	"m100": func(stream []byte) (codes []string) {
		for i := range len(stream) - 2 {
			if (stream[i] == 0xBB || stream[i] == 0xAA) && stream[i+1] == 0 {
				codes = append(codes, fmt.Sprintf("%02X", stream[i+2]))
			}
		}
		return codes
	},
	// A request may start at any byte. A pause ends it, so only one that is whole, with its CRC, is taken.
	"uhfreader": func(stream []byte) (codes []string) {
		for i, length := range stream {
			if length >= 4 && i+int(length) < len(stream) && crc8408(stream[i:][:1+int(length)]) == 0 {
				codes = append(codes, fmt.Sprintf("%02X", stream[i+2]))
			}
		}
		return codes
	},
	// An SLCAN adapter puts only a line that starts with T on the bus as an extended frame.
	"bluebox": func(stream []byte) (codes []string) {
		for line := range bytes.SplitSeq(stream, []byte("\r")) {
			if len(line) >= 16 && line[0] == 'T' {
				codes = append(codes, string(line[14:16]))
			}
		}
		return codes
	},
}

func crc8408(b []byte) uint16 {
	sum := uint16(0xFFFF)
	for _, c := range b {
		sum ^= uint16(c)
		for range 8 {
			sum = sum>>1 ^ sum&1*0x8408
		}
	}
	return sum
}
