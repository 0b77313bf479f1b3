package spool

import (
	"encoding/json"
	"errors"
	"os"
	"time"
)

// The cursor is kept twice and overwritten in place, one copy after the other. So one copy is
// always whole, and saving needs no free space.
var cursorNames = [...]string{"cursor.a", "cursor.b"}

var errDetached = errors.New("the folder is not open")

// A cursor is all that the segments do not tell.
type cursor struct {
	First  uint64          `json:"first"`
	End    uint64          `json:"end"` // the records below it were fsynced
	Clock  time.Duration   `json:"clock"`
	Losses map[string]loss `json:"losses,omitempty"`
	Gaps   []*gap          `json:"gaps,omitempty"`
}

// save stores the cursor durably. It returns the First that it stored, or tried to.
func (s *Spool) save() (uint64, error) {
	s.saveMu.Lock()
	defer s.saveMu.Unlock()

	s.mu.Lock()
	c := cursor{First: s.first, End: s.synced, Clock: s.clock(), Losses: map[string]loss{}}
	c.Gaps = append(c.Gaps, s.gaps...)
	losses, attached := s.losses, s.attached
	for _, f := range s.droppedInFlight() {
		losses[f.why].add(loss{1, f.at, f.at})
	}
	s.due[saveChore] = time.Time{}
	s.mu.Unlock()
	if !attached {
		return 0, errDetached
	}

	for why, l := range losses {
		if l.Count > 0 {
			c.Losses[Reasons[why]] = l
		}
	}
	payload, err := json.Marshal(c)
	if err != nil {
		return 0, err
	}
	data := appendRecord(newFileHeader(version), "", record{n: 1, payload: payload})
	for _, name := range cursorNames {
		if err := s.overwrite(name, data); err != nil {
			return c.First, err
		}
	}
	if !s.cursorListed {
		s.syncFolder()
		s.cursorListed = true
	}
	return c.First, nil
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

// loadCursor returns the zero cursor if no copy is whole.
func (s *Spool) loadCursor() (cursor, error) {
	var sc scanner
	defer sc.close()
	for _, name := range cursorNames {
		found, err := s.startScan(&sc, name)
		if err != nil {
			return cursor{}, err
		}
		if !found {
			continue
		}
		var c cursor
		if sc.advance() && json.Unmarshal(sc.current.payload, &c) == nil {
			return c, nil
		}
		s.opts.Log.Warn("a copy of the spool's cursor is damaged", "file", s.path(name))
	}
	return cursor{}, nil
}
