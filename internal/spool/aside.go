package spool

import (
	"encoding/json"
	"os"
	"slices"

	"github.com/rfid-agent/rfid-agent/event"
)

const (
	asideName    = "rejected.jsonl"
	oldAsideName = "rejected.old.jsonl"
	maxAside     = 1 << 20 // bytes in each of the two
)

// SetAside keeps a copy of a record that the broker will never take. The consumer still acknowledges
// it, and then it is counted in a gap event. If it is one itself, a later gap event takes over its count.
func (s *Spool) SetAside(r Record, reason string) {
	s.mu.Lock()
	again := s.markAside(r)
	keep := s.attached && !s.closed && !again
	s.mu.Unlock()
	if !keep {
		return
	}

	s.asideMu.Lock()
	defer s.asideMu.Unlock()
	err := s.appendAside(r, reason)
	if err != nil && !s.asideFailing {
		s.opts.Log.Warn("cannot keep copies of rejected events", "error", err)
	} else if err == nil && s.asideFailing {
		s.opts.Log.Info("keeping copies of rejected events again")
	}
	s.asideFailing = err != nil
}

// markAside reports whether the record had been set aside already.
func (s *Spool) markAside(r Record) (again bool) {
	n := s.numberOf(r.Seq)
	if r.Seq != s.seqOf(n) {
		for _, g := range s.gaps {
			if g.seq == r.Seq {
				again, g.setAside = g.setAside, true
			}
		}
		return again
	}
	if s.fault != "" && n >= s.synced {
		s.markUnsafe(n)
	}
	if st := s.streamNamed([]byte(r.Stream)); s.waits(st, n) || s.droppedInFlight(n) {
		again, s.aside[n] = s.aside[n], true
	} else { // acknowledged already
		at := r.At.UnixNano()
		s.lose(rejected, loss{1, at, at})
	}
	return again
}

func (s *Spool) droppedInFlight(n uint64) bool {
	return slices.ContainsFunc(s.busy, func(st *stream) bool {
		return slices.ContainsFunc(st.dropped, func(f flying) bool { return f.n == n })
	})
}

func (s *Spool) appendAside(r Record, reason string) error {
	line, err := json.Marshal(struct {
		Time    event.Time `json:"time"`
		Reason  string     `json:"reason"`
		Stream  string     `json:"stream"`
		Payload string     `json:"payload"`
	}{event.At(r.At), reason, string(r.Stream), string(r.Payload)})
	if err != nil {
		return err
	}
	line = append(line, '\n')
	name := s.path(asideName)
	if info, err := os.Stat(name); err == nil && info.Size()+int64(len(line)) > maxAside {
		if err := os.Rename(name, s.path(oldAsideName)); err != nil {
			return err
		}
	}
	f, err := s.sys.open(name, os.O_WRONLY|os.O_CREATE|os.O_APPEND)
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = f.Write(line)
	return err
}
