package spool

import (
	"cmp"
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

const (
	// gapInterval spaces the gap events of a loss that goes on.
	gapInterval = time.Second
	// After a gap event is set aside, the next one waits between these two times.
	minGapRetry, maxGapRetry = 10 * time.Second, time.Hour
)

// The lossAccount accounts for dropped events. It is saved with the cursor, not in the segments, so
// no limit can drop a gap event, and a crash cannot part a loss from its count.
type lossAccount struct {
	losses    [reasonCount]loss // not yet in a gap event
	gaps      []*gap            // not yet acknowledged, in order
	nextGapAt time.Time         // no gap event is made before it
	gapRetry  time.Duration     // the last wait after one was set aside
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
	Reason  string        `json:"reason"`
	Loss    loss          `json:"loss"`
	Stamp   int64         `json:"stamp"`
	At      int64         `json:"at"`
	Stream  output.Stream `json:"stream"`
	Payload []byte        `json:"payload"`

	seq                 uint64 // 0 until it may be handed out
	handedOut, setAside bool
}

func (g *gap) handOut() Record {
	g.handedOut = true
	return Record{g.seq, g.Stream, g.Payload, time.Unix(0, g.At), g.Stamp}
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

// needsGap reports a loss for which no earlier gap event is still on its way.
func (l *lossAccount) needsGap(why reason) bool {
	return l.losses[why].Count > 0 && !l.hasGap(why)
}

func (l *lossAccount) hasGap(why reason) bool {
	return slices.ContainsFunc(l.gaps, func(g *gap) bool { return g.Reason == Reasons[why] })
}

func (l *lossAccount) gapsOwed() int {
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
			s.plan(gapChore, max(time.Until(s.nextGapAt), 0))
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
		g := &gap{Reason: Reasons[why], Loss: s.losses[why], At: s.sys.now().UnixNano()}
		s.gaps, s.losses[why] = append(s.gaps, g), loss{}
		s.nextGapAt = time.Now().Add(gapInterval)
		s.mu.Unlock()
		name, payload := s.opts.Gap(g.Loss.event(g.Reason))
		s.mu.Lock()
		g.Stream, g.Payload = name, slices.Clone(payload)
		g.Stamp = s.stamps.next(name, g.At)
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

// ackGaps forgets the gap events that were handed out and are acknowledged. The count of one that
// was set aside goes into a later one.
func (s *Spool) ackGaps(acknowledged func(*gap) bool) {
	for i := 0; i < len(s.gaps); {
		g := s.gaps[i]
		if !g.handedOut || !acknowledged(g) {
			i++
			continue
		}
		s.gaps = slices.Delete(s.gaps, i, i+1)
		if why := slices.Index(Reasons, g.Reason); g.setAside && why >= 0 {
			s.losses[why].add(g.Loss)
			s.gapRetry = min(max(2*s.gapRetry, minGapRetry), maxGapRetry)
			s.nextGapAt = time.Now().Add(s.gapRetry)
		} else {
			s.gapRetry = 0
		}
		s.plan(saveChore, saveDelay)
		s.ready.raise() // more may have been lost meanwhile
		s.wakeUpkeep.raise()
	}
}

// recallGaps makes a stream's gap events count as not handed out.
func (s *Spool) recallGaps(name output.Stream) {
	for _, g := range s.gaps {
		if g.Stream == name {
			g.handedOut = false
		}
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
