package location

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/pace"
)

const (
	mostTracks = 16               // of one tag; past it, the one with the fewest reads makes room
	trackLife  = 5 * time.Second  // the least silence that ends a track that is not a home, if its reader has no DepartAfter
	rateMemory = 30 * time.Second // of the usual read rate
)

// track is how one antenna hears one tag.
type track struct {
	*antenna
	heard time.Duration // on the reader's clock
	round int           // the reader's, at the last read
	gap   pace.Gap
	turns turns

	reads, seconds float64 // both fade over rateMemory; together they give the usual rate
	dBm            float64 // the mean of recent reads
	dBmReads       int     // in that mean; 0 if the reader gives no dBm

	// These are of a rival, which is any track but the home.
	streak       int      // its reads, halved at each read of the home
	lead         evidence // that it hears the tag better than the home does
	gain         evidence // that it hears the tag more often than it did
	ignoredUntil time.Duration
}

// track finds or adds the track of an antenna.
func (g *tag) track(a *antenna, now time.Duration) *track {
	if g.home != nil {
		g.tracks = slices.DeleteFunc(g.tracks, func(t *track) bool { return t != g.home && t.stale(now) })
	}
	for _, t := range g.tracks {
		if t.antenna == a {
			return t
		}
	}
	if len(g.tracks) == mostTracks {
		rivals := slices.DeleteFunc(slices.Clone(g.tracks), func(t *track) bool { return t == g.home })
		least := slices.MinFunc(rivals, func(a, b *track) int { return cmp.Compare(a.reads, b.reads) })
		g.tracks = slices.DeleteFunc(g.tracks, func(t *track) bool { return t == least })
	}
	t := &track{antenna: a, heard: a.reader.clock(now), gap: g.gap}
	if g.home != nil {
		t.seconds = g.home.seconds // it has heard nothing in that time
	}
	g.tracks = append(g.tracks, t)
	return t
}

// silence returns for how long the antenna has looked for the tag in vain.
func (t *track) silence(now time.Duration) time.Duration {
	if t.lost {
		return 0
	}
	return t.reader.clock(now) - max(t.heard, t.backAt)
}

func (t *track) hear(now time.Duration) {
	t.gap.Note(t.silence(now))
	t.heard, t.round = t.reader.clock(now), t.reader.round
}

// rate is the usual number of reads a second.
func (t *track) rate() float64 { return t.reads / max(t.seconds, 1) }

func (t *track) expired(now time.Duration) bool {
	return t.silence(now) >= t.gap.Wait(cmp.Or(t.reader.DepartAfter, trackLife))
}

// stale reports whether a rival can be forgotten. One that reads the tag seldom is remembered past
// its expiry, or its next reads would look like a gain, and it would pass for a newcomer.
func (t *track) stale(now time.Duration) bool {
	const fewTurns = 0.5
	silence := t.silence(now)
	return t.turns.usual < fewTurns && t.expired(now) && (silence >= rateMemory || t.rate()*silence.Seconds() >= enoughEvidence)
}

func (t *track) learnRate(gap time.Duration) {
	fade := math.Exp(-gap.Seconds() / rateMemory.Seconds())
	t.reads, t.seconds = t.reads*fade+1, t.seconds*fade+gap.Seconds()
}

// learnSignal takes a read into the mean of about the last few.
func (t *track) learnSignal(signal event.DBm, few int) {
	if signal.Valid {
		t.dBmReads = min(t.dBmReads+1, few)
		t.dBm += (signal.Float() - t.dBm) / float64(t.dBmReads)
	}
}

func bothGiveDBm(a, b *track) bool { return a.dBmReads > 0 && b.dBmReads > 0 }
