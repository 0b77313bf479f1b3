// Package pace learns how long a tag goes unread while it is there, and so how long to wait for it.
package pace

import "time"

// LongestWait is the most that is waited for a tag that is read seldom.
const LongestWait = time.Minute

// MissedRounds is how many inventory commands in a row must miss a tag before it has left.
const MissedRounds = 2

const (
	gapsToWait = 4

	// A gap fades as the tag is read, to about a third over this time. Any one silence counts for at most a
	// second of it, so a tag that is read seldom is judged by its last 30 gaps or so, however long those took.
	memory = 30 * time.Second
)

// Gap is the longest recent gap between reads, in seconds.
type Gap float32

// Note takes the silence that a read has ended.
func (g *Gap) Note(silence time.Duration) {
	faded := *g * Gap(1-float64(min(silence, time.Second))/float64(memory))
	*g = max(faded, Gap(min(silence, LongestWait/gapsToWait).Seconds()))
}

// Duration returns the gap.
func (g Gap) Duration() time.Duration { return time.Duration(float64(g) * float64(time.Second)) }

// Wait returns the silence after which the tag has probably left, but no less than least.
func (g Gap) Wait(least time.Duration) time.Duration {
	return max(least, min(gapsToWait*g.Duration(), LongestWait))
}

// Steady reports whether a tag was read often throughout a stay of some length. When such a tag falls silent it
// has really left. Any other may only be slow to answer, so its Gap is worth keeping in case it comes back.
func (g Gap) Steady(stay, least time.Duration) bool { return stay >= least && g.Wait(least) == least }
