package spool

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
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

// The ledger accounts for dropped events. It is saved with the cursor, not in the segments, so
// no limit can drop a gap event, and a crash cannot part a loss from its count.
type ledger struct {
	losses    [reasonCount]loss // not yet in a gap event
	gaps      []*gap            // not yet acknowledged, in order
	lastGapAt time.Time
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

// A gap is a finished agent.gap event.
type gap struct {
	Reason  string `json:"reason"`
	At      int64  `json:"at"`
	Topic   string `json:"topic"`
	Payload []byte `json:"payload"`
	seq     uint64 // 0 until it may be handed out
}

func (s *Spool) lose(why reason, l loss) {
	if s.losses[why].Count == 0 {
		s.ready.raise()
		s.wakeUpkeep.raise() // to log it
	}
	s.losses[why].add(l)
	s.dropped[why] += l.Count
	s.plan(saveChore, saveDelay)
}

// refuse counts an event that Append could not take.
func (s *Spool) refuse(why reason, at int64) {
	s.lose(why, loss{1, at, at})
	s.spoil(s.next)
}

// drop counts the records from read up to end as lost, and abandons those before them.
func (s *Spool) drop(end uint64, why reason, firstAt, lastAt int64) {
	s.lose(why, loss{int64(end - s.read), firstAt, lastAt})
	maps.DeleteFunc(s.aside, func(n uint64, _ int64) bool { return s.read <= n && n < end })
	s.lastAt = lastAt
	s.abandon(end, why)
}

// abandon moves the cursor to end. The records in flight that it passes may yet be acknowledged.
func (s *Spool) abandon(end uint64, why reason) {
	if end <= s.first {
		return
	}
	for i := s.landed + len(s.droppedInFlight()); i < len(s.flight) && s.flight[i].n < end; i++ {
		s.flight[i].why = why
	}
	if end > s.synced {
		s.spoil(s.first)
	}
	s.moveCursor(end)
}

// loseUnwritten counts what is only in memory as lost, for Close.
func (s *Spool) loseUnwritten() uint64 {
	from := max(s.first, s.written)
	for n := from; n < s.next; n++ {
		at := s.queue.find(n).at
		s.lose(memoryFull, loss{1, at, at})
	}
	return s.next - from
}

// needsGap reports a loss for which no earlier gap event is still on its way.
func (l *ledger) needsGap(why reason) bool {
	return l.losses[why].Count > 0 && !l.hasGap(why)
}

func (l *ledger) hasGap(why reason) bool {
	return slices.ContainsFunc(l.gaps, func(g *gap) bool { return g.Reason == Reasons[why] })
}

func (l *ledger) gapsOwed() int {
	owed := len(l.gaps)
	for _, pending := range l.losses {
		owed += int(min(pending.Count, 1))
	}
	return owed
}

// requestGaps is called by Next. Until a consumer asks, losses only add up, so an outage of any
// length ends in one gap event for each reason.
func (s *Spool) requestGaps() {
	for why := range reasonCount {
		if s.needsGap(why) {
			s.plan(gapChore, max(time.Until(s.lastGapAt.Add(gapInterval)), 0))
		}
	}
}

// makeGaps turns losses into events, and saves them before they can be handed out.
func (s *Spool) makeGaps() error {
	s.saveMu.Lock() // a gap must not be saved without its payload
	s.mu.Lock()
	for why := range reasonCount {
		if !s.needsGap(why) {
			continue
		}
		g, lost := &gap{Reason: Reasons[why], At: s.sys.now().UnixNano()}, s.losses[why]
		s.gaps, s.losses[why], s.lastGapAt = append(s.gaps, g), loss{}, time.Now()
		s.mu.Unlock()
		topic, payload := s.opts.Gap(lost.event(g.Reason))
		s.mu.Lock()
		g.Topic, g.Payload = string(topic), slices.Clone(payload)
	}
	s.mu.Unlock()
	s.saveMu.Unlock()

	_, err := s.save()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.offerGaps() // also if unsaved: the disk's failure is what they may have to report
	return err
}

// offerGaps places new gap events after everything that has been handed out.
func (s *Spool) offerGaps() {
	for _, g := range s.gaps {
		if g.seq == 0 {
			s.highSeq = max(s.highSeq, s.seqOf(s.read-1)) + 1
			g.seq = s.highSeq
			s.ready.raise()
		}
	}
}

func (s *Spool) ackGaps(seq uint64) {
	for len(s.gaps) > 0 && s.gaps[0].seq != 0 && s.gaps[0].seq <= seq {
		s.gaps = s.gaps[1:]
		s.plan(saveChore, saveDelay)
		s.ready.raise() // more may have been lost meanwhile
		s.wakeUpkeep.raise()
	}
}

// logLosses logs when events start to be dropped, and when all of them have been reported.
func (s *Spool) logLosses() {
	for why := range reasonCount {
		s.mu.Lock()
		was, total := s.losing[why], s.dropped[why]
		is := total > 0 && (s.losses[why].Count > 0 || s.hasGap(why))
		s.losing[why] = is
		s.mu.Unlock()
		if is && !was {
			s.opts.Log.Warn("the spool is dropping events", "reason", Reasons[why])
		} else if was && !is {
			s.opts.Log.Info("dropped events are reported to the broker", "reason", Reasons[why], "since_start", total)
		}
	}
}
