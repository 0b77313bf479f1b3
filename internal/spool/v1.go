package spool

import (
	"bytes"

	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/topics"
)

// Version 1 has no blocks. Its records have their own marker, a checksum that starts from zero, a whole topic
// in place of a stream, and no stamp. Their stamps are worked out as they are read, from those at the start of
// their segment, until the segment is compressed. Its cursor has only first, end, clock, losses and gaps, and
// a gap there has reason, at, topic and payload.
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

func (t *segments) v1Start(first uint64) v1Start {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, seg := range t.list {
		if seg.v1Stamps != nil && seg.end > first {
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
	for i := range c.Gaps {
		if g := &c.Gaps[i]; g.Stream == "" {
			g.Stream = output.NewStream("", topics.Events)
			g.Stamp = c.Stamps.next(string(g.Stream), g.At)
		}
	}
}
