package spool

import (
	"cmp"
	"log/slog"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/output"
)

// Reasons lists why events are dropped.
var Reasons = []string{"max_size", "max_age", "corrupt", "memory_full", "rejected"}

// A reason is an index into Reasons.
type reason int

const (
	maxSize reason = iota
	maxAge
	corrupt
	memoryFull
	rejected
	reasonCount
)

// gapInterval spaces the gap events of a loss that goes on.
const gapInterval = time.Second

// The account is the ledger's record of dropped events. A loss adds up until a Reader asks for more, so an
// outage of any length ends in one gap event for each reason, or in two if one was already on its way.
type account struct {
	losses    [reasonCount]loss // not yet in a gap event
	gaps      []gap             // not yet acknowledged, in order; one for each reason
	made      uint64            // how many gap events there have been
	nextGapAt time.Time         // no gap event is made before it
	doubts    int               // in all streams
	dropped   [reasonCount]int64
	losing    [reasonCount]bool // the start of the loss has been logged
}

// A loss counts events, with their earliest and latest time in Unix nanoseconds, or 0 if unknown.
type loss struct {
	Count int64 `json:"count"`
	First int64 `json:"first"`
	Last  int64 `json:"last"`
}

func (l *loss) add(more loss) {
	l.Count += more.Count
	l.First = min(cmp.Or(l.First, more.First), cmp.Or(more.First, l.First))
	l.Last = max(l.Last, more.Last)
}

func (l loss) event(reason string) event.Gap {
	g := event.Gap{Count: int(l.Count), Reason: reason, Last: event.At(time.Unix(0, l.Last))}
	if l.First != 0 {
		g.First = event.At(time.Unix(0, l.First))
	}
	return g
}

// A gap is an agent.gap event.
type gap struct {
	Reason  string        `json:"reason"`
	Stamp   int64         `json:"stamp"`
	At      int64         `json:"at"`
	Stream  output.Stream `json:"stream"`
	Payload []byte        `json:"payload"`

	n uint64 // counts from 1
}

func (l *ledger) lose(why reason, lost loss) {
	if l.losses[why].Count == 0 {
		l.ready.raise()
		if !l.losing[why] {
			l.chores.save.plan(0) // after which it is logged
		}
	}
	l.losses[why].add(lost)
	l.dropped[why] += lost.Count
	l.chores.save.plan(saveDelay)
}

// refuse counts an event that never became a record.
func (l *ledger) refuse(why reason, at int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.queue.unsyncedDrops.Add(1)
	l.lose(why, loss{1, at, at})
}

func (a *account) hasGap(why reason) bool {
	return slices.ContainsFunc(a.gaps, func(g gap) bool { return g.Reason == Reasons[why] })
}

// nextGap returns the next gap event for a walk, if there is one, and asks for those that are owed.
func (l *ledger) nextGap(w *walk) (gap, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for why := range reasonCount {
		if l.losses[why].Count > 0 && !l.hasGap(why) {
			l.chores.gap.plan(time.Until(l.nextGapAt))
		}
	}
	for _, g := range l.gaps {
		if g.n > w.lastGap && w.has(g.Stream) {
			w.lastGap = g.n
			return g, true
		}
	}
	return gap{}, false
}

// makeGaps turns losses into events, and saves them at once, so that a crash does not lead to a second event for one loss.
func (s *store) makeGaps() error {
	for why := range reasonCount {
		if lost := s.ledger.owed(why); lost.Count > 0 {
			name, payload := s.opts.Gap(lost.event(Reasons[why]))
			at := s.sys.now().UnixNano()
			s.ledger.report(why, lost, gap{Reasons[why], s.queue.stamp(string(name), at), at, name, slices.Clone(payload), 0})
		}
	}
	_, err := s.save()
	return err
}

func (l *ledger) owed(why reason) loss {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.hasGap(why) {
		return loss{}
	}
	return l.losses[why]
}

// report moves a loss into its gap event. More may have been lost since.
func (l *ledger) report(why reason, lost loss, g gap) {
	l.mu.Lock()
	defer l.mu.Unlock()
	rest := loss{l.losses[why].Count - lost.Count, lost.Last, l.losses[why].Last}
	if l.losses[why] = rest; rest.Count == 0 {
		l.losses[why] = loss{}
	}
	l.addGap(g)
	l.nextGapAt = time.Now().Add(gapInterval)
	l.ready.raise()
}

func (a *account) addGap(g gap) {
	a.made++
	g.n = a.made
	a.gaps = append(a.gaps, g)
}

// unreported returns the losses for the cursor. After a crash nobody can clear a doubt, so those count.
func (l *ledger) unreported() map[string]loss {
	losses, named := l.losses, map[string]loss{}
	for _, st := range l.streams {
		for _, d := range st.doubts {
			losses[d.why].add(loss{1, d.at, d.at})
		}
	}
	for why, lost := range losses {
		if lost.Count > 0 {
			named[Reasons[why]] = lost
		}
	}
	return named
}

// takeOver goes on with what an earlier run, or an earlier store, has left unreported.
func (l *ledger) takeOver(c cursor, before Stats) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for why, name := range Reasons {
		l.losses[why].add(c.Losses[name])
		l.dropped[why] += before.Dropped[name]
	}
	for _, g := range c.Gaps {
		l.addGap(g)
	}
}

// logLosses logs when events start to be dropped, and when all of them have been reported.
func (l *ledger) logLosses(log *slog.Logger) {
	for why := range reasonCount {
		l.mu.Lock()
		was, total := l.losing[why], l.dropped[why]
		is := total > 0 && (l.losses[why].Count > 0 || l.hasGap(why))
		l.losing[why] = is
		l.mu.Unlock()
		if is && !was {
			log.Warn("the spool is dropping events", "reason", Reasons[why])
		} else if was && !is {
			log.Info("dropped events are reported in a gap event", "reason", Reasons[why], "since_start", total)
		}
	}
}
