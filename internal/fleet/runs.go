package fleet

import (
	"slices"
	"time"
)

const (
	mostRuns = 8
	// sharedFor outlasts the turns of two gateways that keep pushing each other off the broker.
	sharedFor = 5 * time.Minute
	// clockSlack is how far a gateway's clock may be behind, for its restart to be known at once.
	clockSlack = 5 * time.Second
)

// runs tells a restart from two gateways with one id. Their counters must not be served in turn,
// since Prometheus would take each step from one to the other for reads.
type runs struct {
	starts   []float64 // of the processes that have reported, the latest to report last
	reported time.Time
	sharedAt time.Time // when a process last reported again after another one
}

// A verdict is what a report's process is taken for.
type verdict int

const (
	trusted   verdict = iota
	doubtful          // new, but not just started: its next report decides
	duplicate         // it has reported before, and another one has since
)

func (r *runs) note(started float64, now time.Time) verdict {
	last, i := r.reported, slices.Index(r.starts, started)
	r.reported = now
	switch {
	case i >= 0 && i == len(r.starts)-1:
		return trusted
	case i >= 0:
		r.starts, r.sharedAt = append(slices.Delete(r.starts, i, i+1), started), now
		return duplicate
	}
	r.starts = append(r.starts[max(len(r.starts)-mostRuns, 0):], started)
	if last.IsZero() || started >= float64(last.Add(-clockSlack).Unix()) {
		return trusted
	}
	return doubtful
}

func (r *runs) shared(now time.Time, interval time.Duration) bool {
	return !r.sharedAt.IsZero() && now.Sub(r.sharedAt) < sharedFor+missedReports*interval
}
