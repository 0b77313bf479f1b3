package drivertest

import (
	"bytes"
	"flag"
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/frames"
)

// Scan returns the frames, in hex, and the frame errors that split finds in the chunks.
func Scan(split frames.Split, chunks ...[]byte) (found []string) {
	s := frames.Scanner{
		Split: split,
		Frame: func(f []byte) { found = append(found, fmt.Sprintf("%X", f)) },
		Skip:  func(kind readers.FrameError) { found = append(found, string(kind)) },
	}
	for _, chunk := range chunks {
		s.Feed(chunk)
	}
	s.Unstick()
	return found
}

// AnyChunking checks that a stream of samples, cut samples and noise scans the same however it is
// chunked. The seed is fixed; -rapid.seed gives another.
func AnyChunking(t *testing.T, split frames.Split, samples [][]byte) {
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		_ = seed.Set("1") // a number
	}
	sample := rapid.SampledFrom(samples)
	cut := rapid.Custom(func(t *rapid.T) []byte {
		whole := sample.Draw(t, "sample")
		return whole[:rapid.IntRange(0, len(whole)).Draw(t, "length")]
	})
	rapid.Check(t, func(t *rapid.T) {
		stream := bytes.Join(rapid.SliceOf(rapid.OneOf(sample, cut, rapid.SliceOfN(rapid.Byte(), 0, 8))).Draw(t, "parts"), nil)
		var chunks [][]byte
		for rest := stream; len(rest) > 0; {
			n := rapid.IntRange(1, min(len(rest), 40)).Draw(t, "chunk")
			chunks, rest = append(chunks, rest[:n]), rest[n:]
		}
		if whole, chunked := Scan(split, stream), Scan(split, chunks...); !slices.Equal(whole, chunked) {
			t.Fatalf("whole: %v\nchunked: %v", whole, chunked)
		}
	})
}
