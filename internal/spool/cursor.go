package spool

import (
	"encoding/json"
	"os"
	"path/filepath"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
)

// The cursor is kept twice and overwritten in place, one copy after the other. So one copy is
// always whole, and saving needs no free space.
var cursorNames = [...]string{"cursor.a", "cursor.b"}

// A cursor is all that the segments do not tell. Its file has one record, with this as a JSON payload.
// Any bytes after that record are ignored.
type cursor struct {
	First uint64 `json:"first"` // the records below it are settled
	// The records below Passed are settled too, except as Streams says. Settled ones may be missing from the segments.
	Passed uint64        `json:"passed"`
	End    uint64        `json:"end"`   // the records below it were fsynced
	Clock  time.Duration `json:"clock"` // the running time
	// Streams has, for each stream that is behind or ahead of Passed, the number below which its records are settled.
	Streams map[output.Stream]uint64 `json:"streams,omitempty"`
	Extra   int64                    `json:"extra,omitempty"`  // how many more records wait than there are from Passed on
	Losses  map[string]loss          `json:"losses,omitempty"` // by reason, those that have no gap event yet
	Gaps    []gap                    `json:"gaps,omitempty"`   // not yet acknowledged
	Stamps  stamps                   `json:"stamps,omitempty"`
	V1      v1Start                  `json:"v1,omitzero"`
	Closed  bool                     `json:"closed,omitempty"` // it was saved at a clean stop
}

// hasPassed reports whether a record is below Passed, and is not left waiting there.
func (c cursor) hasPassed(r record) bool {
	from, apart := c.Streams[output.Stream(r.stream)]
	return r.n < c.Passed && (!apart || r.n < from)
}

func (c cursor) hasLosses() bool { return len(c.Losses)+len(c.Gaps) > 0 }

// save stores the cursor durably. It returns the one that it stored, or tried to.
func (s *store) save() (cursor, error) {
	s.folder.mu.Lock()
	defer s.folder.mu.Unlock()
	c, q := s.ledger.position(), s.queue.cursor()
	c.End, c.Stamps, c.Closed = q.End, q.Stamps, q.Closed
	c.Clock, c.V1 = s.clock(), s.segments.v1Start(c.First)
	if c.Passed > c.End {
		s.writer.writeNow() // after a kill, what the cursor knows of and the segments lack counts as damaged
	}

	payload, err := json.Marshal(c)
	if err != nil {
		return cursor{}, err
	}
	data := appendRecord(newFileHeader(version), "", record{n: 1, payload: payload})
	for _, name := range cursorNames {
		if err := s.folder.sync(name, os.O_WRONLY|os.O_CREATE, data); err != nil {
			return c, err
		}
	}
	return c, nil
}

// loadCursor returns an empty cursor if no copy is whole.
func (s *store) loadCursor() (cursor, error) {
	var sc scanner
	defer sc.close()
	for _, name := range cursorNames {
		found, err := s.folder.scan(&sc, name, nil)
		if err != nil {
			return cursor{}, err
		}
		if !found {
			continue
		}
		c := cursor{Stamps: stamps{}}
		if sc.advance(0) && json.Unmarshal(sc.current.payload, &c) == nil {
			c.upgradeGaps()
			return c, nil
		}
		s.opts.Log.Warn("a copy of the spool's cursor is damaged", "file", filepath.Join(s.opts.Dir, name))
	}
	return cursor{Stamps: stamps{}}, nil
}
