package spool

import (
	"encoding/json"
	"errors"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
)

// The cursor is kept twice and overwritten in place, one copy after the other. So one copy is
// always whole, and saving needs no free space.
var cursorNames = [...]string{"cursor.a", "cursor.b"}

var errDetached = errors.New("the folder is not open")

// A cursor is all that the segments do not tell.
type cursor struct {
	First  uint64        `json:"first"`
	Passed uint64        `json:"passed"`
	End    uint64        `json:"end"` // the records below it were fsynced
	Clock  time.Duration `json:"clock"`
	// Streams has the first unsettled record of each stream for which that is not Passed.
	Streams map[output.Stream]uint64 `json:"streams,omitempty"`
	// Extra is how many more records wait than there are from Passed on.
	Extra  int64           `json:"extra,omitempty"`
	Losses map[string]loss `json:"losses,omitempty"`
	Gaps   []*gap          `json:"gaps,omitempty"`
	Stamps stamps          `json:"stamps,omitempty"`
	V1     v1Start         `json:"v1,omitzero"`
	Closed bool            `json:"closed,omitempty"` // it was saved at a clean stop
}

// hasPassed reports whether a record is below Passed, and is not left waiting there.
func (c *cursor) hasPassed(r record) bool {
	from, apart := c.Streams[output.Stream(r.stream)]
	return r.n < c.Passed && (!apart || r.n < from)
}

func (s *Spool) snapshot() cursor {
	s.stamps.forgetOld(s.sys.now())
	c := cursor{
		Stamps: maps.Clone(s.stamps), V1: s.v1Start(), Closed: s.closed,
		First: s.first, Passed: s.passed, End: s.synced, Clock: s.clock(),
		Streams: map[output.Stream]uint64{}, Extra: s.waiting - int64(s.next-s.passed),
		Losses: map[string]loss{}, Gaps: slices.Clone(s.gaps),
	}
	losses := s.losses
	for _, st := range s.busy {
		if st.lags && st.from < s.passed || st.from > s.passed {
			c.Streams[st.name] = st.from
		}
		for _, f := range st.dropped {
			losses[f.why].add(loss{1, f.at, f.at})
		}
	}
	for why, l := range losses {
		if l.Count > 0 {
			c.Losses[Reasons[why]] = l
		}
	}
	return c
}

// save stores the cursor durably. It returns the one that it stored, or tried to.
func (s *Spool) save() (cursor, error) {
	s.saveMu.Lock()
	defer s.saveMu.Unlock()

	s.mu.Lock()
	c, attached := s.snapshot(), s.attached
	s.due[saveChore] = time.Time{}
	s.mu.Unlock()
	if !attached {
		return cursor{}, errDetached
	}

	payload, err := json.Marshal(c)
	if err != nil {
		return cursor{}, err
	}
	data := appendRecord(newFileHeader(version), "", record{n: 1, payload: payload})
	for _, name := range cursorNames {
		if err := s.overwrite(name, data); err != nil {
			return c, err
		}
	}
	if !s.cursorListed {
		s.syncFolder()
		s.cursorListed = true
	}
	return c, nil
}

func (s *Spool) overwrite(name string, data []byte) error {
	f, err := s.sys.open(s.path(name), os.O_WRONLY|os.O_CREATE)
	if err != nil {
		return err
	}
	defer f.Close()
	if _, err := f.WriteAt(data, 0); err != nil {
		return err
	}
	return f.Sync()
}

// loadCursor returns an empty cursor if no copy is whole.
func (s *Spool) loadCursor() (cursor, error) {
	var sc scanner
	defer sc.close()
	for _, name := range cursorNames {
		found, err := s.startScan(&sc, name, nil)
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
		s.opts.Log.Warn("a copy of the spool's cursor is damaged", "file", s.path(name))
	}
	return cursor{Stamps: stamps{}}, nil
}
