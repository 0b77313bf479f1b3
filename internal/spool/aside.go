package spool

import (
	"encoding/json"
	"os"

	"github.com/rfid-agent/rfid-agent/event"
)

const (
	asideName    = "rejected.jsonl"
	oldAsideName = "rejected.old.jsonl"
	maxAside     = 1 << 20 // bytes in each of the two
)

// SetAside keeps a copy of a record that the broker will never take. The consumer still
// acknowledges it, and then it is counted and covered by a gap event, unless it is one itself.
func (s *Spool) SetAside(r Record, reason string) {
	s.mu.Lock()
	n, at := s.numberOf(r.Seq), r.At.UnixNano()
	_, again := s.aside[n]
	switch {
	case r.Seq != s.seqOf(n):
		again = false
		s.dropped[rejected]++
	case n < s.first && len(s.droppedInFlight()) == 0: // acknowledged already
		s.lose(rejected, loss{1, at, at})
	default:
		s.aside[n] = at
		if s.fault != "" && n >= s.synced {
			s.spoil(n)
		}
	}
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

func (s *Spool) appendAside(r Record, reason string) error {
	line, err := json.Marshal(struct {
		Time    event.Time `json:"time"`
		Reason  string     `json:"reason"`
		Topic   string     `json:"topic"`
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
