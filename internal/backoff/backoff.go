// Package backoff spaces the retries of something that keeps failing.
package backoff

import (
	"math/rand/v2"
	"time"
)

// The limits of a delay.
const (
	Shortest = 100 * time.Millisecond
	Longest  = 10 * time.Second
)

// A Backoff gives growing delays, with jitter so that a fleet does not return all at once.
// The zero value starts with the shortest.
type Backoff struct{ ceiling time.Duration }

// Next returns how long to wait before the next try.
func (b *Backoff) Next() time.Duration {
	b.ceiling = min(max(b.ceiling*3/2, Shortest), Longest)
	return b.ceiling/2 + rand.N(b.ceiling/2)
}

// Reset starts again with the shortest delay.
func (b *Backoff) Reset() { b.ceiling = 0 }
