package spool

import (
	"bytes"
	"encoding/json"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/topics"
)

// Version 1 records have a whole topic in place of a stream, and no stamp. Their stamps are worked
// out as they are read, from those at the start of their segment, until the segment is compressed.
const (
	v1Marker       = 0xF5
	v1RecordHeader = 35
)

// v1Start is where the version 1 records begin. With it, they get the same stamps at every start,
// although the segments before them are gone.
type v1Start struct {
	First  uint64 `json:"first"`  // of the oldest such segment
	Stamps stamps `json:"stamps"` // as they were before it
}

func (s *Spool) v1Start() v1Start {
	for _, seg := range s.segments {
		if seg.v1Stamps != nil && seg.end > s.first {
			return v1Start{seg.first, seg.v1Stamps}
		}
	}
	return v1Start{}
}

// streamOfTopic turns <prefix>/<agent>/<reader>/<leaf> into its last two levels.
func streamOfTopic(topic []byte) []byte {
	leaf := max(bytes.LastIndexByte(topic, '/'), 0)
	return topic[bytes.LastIndexByte(topic[:leaf], '/')+1:]
}

// upgradeGaps fills in what the gap events of a version 1 cursor lack.
func (c *cursor) upgradeGaps() {
	for _, g := range c.Gaps {
		if g.Stream != "" {
			continue
		}
		g.Stream = output.NewStream("", topics.Events)
		g.Stamp = c.Stamps.next(g.Stream, g.At)
		var e struct{ Gap event.Gap }
		if json.Unmarshal(g.Payload, &e) != nil || e.Gap.Count == 0 {
			continue
		}
		g.Loss = loss{Count: int64(e.Gap.Count), Last: e.Gap.Last.UnixNano()}
		if !e.Gap.First.IsZero() {
			g.Loss.First = e.Gap.First.UnixNano()
		}
	}
}
