package spool

import (
	"cmp"
	"context"
	"time"
)

func (s *Spool) watchFolder(ctx context.Context) {
	for sleep(ctx, nil, time.Now().Add(s.sys.watchInterval)) {
		s.followFolder()
	}
}

// followFolder moves the spool if its path no longer leads to its folder, or never did. The folder that is
// there now may have a backlog of its own, and the waiting records are appended to that.
func (s *Spool) followFolder() {
	old := s.current()
	if old.folder.inPlace() == nil {
		return
	}
	next := newStore(s.shared, old.number+1)
	err := next.load()
	if err == nil && old.segments.size() > 0 { // they would not fit into memory
		err = next.checkpoint()
	}
	if err != nil {
		_ = next.folder.close()
		old.setFault(err)
		return
	}
	old.stop()
	old.finishSegment()
	from := old.newWalk(selection{}, false)
	moved := next.copyFrom(from, true)

	s.mu.Lock()
	moved += next.copyFrom(from, false) // what was appended a moment ago
	for reader, last := range old.queue.stamps {
		next.queue.stamps.note(reader, last)
	}
	next.ledger.takeOver(old.ledger.position(), old.ledger.stats())
	s.store = next
	s.mu.Unlock()
	from.closeFile()

	err = cmp.Or(next.writeOut(), next.checkpoint())
	old.queue.close(err)
	if err == nil { // or they would be sent again if the old folder came back
		old.ledger.settleAll()
		_ = old.checkpoint() // fails if it was deleted
	}
	_ = old.folder.close()
	s.opts.Log.Warn("the spool's folder was deleted, covered by a mount or out of reach; it now uses the one that is there",
		"dir", s.opts.Dir, "events_moved", moved)
	next.degrade(err)
	next.start()
	s.ready.raise()
	if s.opts.Replaced != nil {
		s.opts.Replaced()
	}
}

// copyFrom appends what a walk of another store finds, to a store that is not yet started. The records keep
// their times and stamps, and their age starts again. What cannot be read is counted as damaged.
func (s *store) copyFrom(w *walk, mayUseDisk bool) (count int) {
	w.skipUnreadable = true
	for {
		r, ok, _ := w.next()
		if w.atEnd {
			return count
		} else if !ok {
			continue
		}
		count++
		if crowded := s.append(string(r.stream), r.record); crowded && mayUseDisk {
			s.degrade(s.writeOut())
			_, _ = s.compressDue(context.Background()) // or a compressed backlog would not fit
		}
	}
}
