package thingsboard

import (
	"crypto/sha256"
	"slices"
	"sync"
	"time"
)

const (
	mostCalls = 256 // past it the oldest is forgotten
	// forgetAfter covers a repeat that crossed the answer. It is short because a ThingsBoard that has
	// restarted uses the same ids for new calls.
	forgetAfter = 30 * time.Second
)

type callDigest [sha256.Size]byte

// callMemory keeps an RPC from running twice. ThingsBoard sends a call again each time its device
// connects, until it has the answer, so a call is remembered for as long as the answer is on its way.
type callMemory struct {
	mu    sync.Mutex
	calls []*call // the oldest first
}

type call struct {
	digest    callDigest
	answer    []byte    // nil while the command runs
	delivered time.Time // when ThingsBoard first acknowledged the answer
}

// open returns the call with this digest. If it is a repeat, the answer is the first one's, or nil if there is none yet.
func (m *callMemory) open(digest callDigest, now time.Time) (c *call, answer []byte, repeated bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.calls = slices.DeleteFunc(m.calls, func(c *call) bool { return !c.delivered.IsZero() && now.Sub(c.delivered) >= forgetAfter })
	if i := slices.IndexFunc(m.calls, func(c *call) bool { return c.digest == digest }); i >= 0 {
		return m.calls[i], m.calls[i].answer, true
	}
	if len(m.calls) == mostCalls {
		m.calls = slices.Delete(m.calls, 0, 1)
	}
	c = &call{digest: digest}
	m.calls = append(m.calls, c)
	return c, nil, false
}

func (m *callMemory) answered(c *call, answer []byte) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c.answer = answer
}

func (m *callMemory) delivered(c *call, now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if c.delivered.IsZero() {
		c.delivered = now
	}
}
