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

// SetAside is Ack for a record that will never be accepted: it keeps a copy, and counts the record in a gap
// event. A gap event cannot be set aside. Only one goroutine at a time may call it.
func (s *Spool) SetAside(r Record, reason string) {
	st := s.current()
	if r.Gap || r.Seq.store != st.number || s.closed.Load() {
		return
	}
	if st.failure() != nil { // there may be no copy
		st.queue.lost(r.Seq.n, r.Seq.n+1)
	}
	if at := r.At.UnixNano(); st.ledger.ack(r.Stream, r.Seq, loss{1, at, at}) {
		st.noteSettled()
		st.degrade(st.folder.appendAside(r, reason))
	}
}

func (f *folder) appendAside(r Record, reason string) error {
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
	if err := f.ours(); err != nil {
		return err
	}
	if info, err := f.root.Stat(asideName); err == nil && info.Size()+int64(len(line)) > maxAside {
		if err := f.root.Rename(asideName, oldAsideName); err != nil {
			return err
		}
	}
	file, err := f.open(asideName, os.O_WRONLY|os.O_CREATE|os.O_APPEND)
	if err != nil {
		return err
	}
	defer file.Close()
	_, err = file.Write(line)
	return err
}
