package spool

import (
	"slices"
	"sync"
)

// maxDoubts bounds their memory. Beyond it, a dropped record is counted at once.
const maxDoubts = 1 << 16

// A doubt is a record that a limit dropped after a Reader may have given it. An Ack clears it. It is
// confirmed as lost when a Reader of its stream passes it by, for then no later Ack speaks for it.
type doubt struct {
	n   uint64
	at  int64
	why reason
}

// The dropper is a walk that stays at the oldest waiting record, to drop it when a limit says so.
type dropper struct {
	mu     sync.Mutex
	walk   *walk
	oldest found // its payload is not valid; zero if the walk has to go on
}

func (s *store) expired(r record) bool { return s.opts.MaxAge > 0 && s.clock()-r.clock > s.opts.MaxAge }

// dropOldest drops the waiting records below keep for the given reason, and then those that are too old.
func (s *store) dropOldest(keep uint64, why reason) (err error) {
	d := &s.dropper
	d.mu.Lock()
	defer d.mu.Unlock()
	defer s.noteSettled()
	if d.walk == nil {
		d.walk = s.newWalk(selection{}, false)
		d.walk.dropping = true
	}
	defer d.walk.closeFile()
	for ; ; d.oldest = (found{}) {
		for d.oldest.in == nil {
			if d.oldest, _, err = d.walk.next(); err != nil || d.walk.atEnd {
				return err
			}
		}
		switch {
		case d.oldest.n < keep:
			s.ledger.drop(d.oldest, why)
		case s.expired(d.oldest.record):
			s.ledger.drop(d.oldest, maxAge)
		default:
			return nil
		}
	}
}

// drop gives up the oldest waiting record, unless an Ack has come first.
func (l *ledger) drop(r found, why reason) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.settle(r.in, r.seq) {
		l.queue.lost(r.n, r.n+1)
		if r.n < l.given && l.doubts < maxDoubts {
			r.in.doubts = append(r.in.doubts, doubt{r.n, r.at, why})
			l.doubts++
		} else {
			l.lose(why, loss{1, r.at, r.at})
		}
	}
	l.floor = max(l.floor, r.n+1)
}

// clearDoubts forgets those up to record n, and reports whether n was one of them.
func (l *ledger) clearDoubts(st *stream, n uint64) (included bool) {
	for len(st.doubts) > 0 && st.doubts[0].n <= n {
		included, st.doubts = st.doubts[0].n == n, st.doubts[1:]
		l.doubts--
		l.chores.save.plan(saveDelay)
	}
	return included
}

// confirmDoubts counts those from record n on as lost.
func (l *ledger) confirmDoubts(of selection, n uint64) {
	if l.doubts == 0 {
		return
	}
	for _, st := range l.streams {
		if i := slices.IndexFunc(st.doubts, func(d doubt) bool { return d.n >= n }); i >= 0 && of.has(st.name) {
			for _, d := range st.doubts[i:] {
				l.lose(d.why, loss{1, d.at, d.at})
				l.doubts--
			}
			st.doubts = slices.Clone(st.doubts[:i])
		}
	}
}
