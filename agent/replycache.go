package agent

import (
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
)

// The limits of one reader's id memory.
const (
	idLifetime   = 10 * time.Minute
	mostIDs      = 10_000  // of commands that may have changed something; past it, a new id is refused
	mostHarmless = 1_000   // of refusals and read commands; past it, the oldest is forgotten
	mostBytes    = 4 << 20 // of the replies of each sort; likewise
	mostWaiting  = 16      // repeats of a command that is still running
)

// replyCache remembers the replies to a reader's recent commands by id, so that none runs twice.
// A command with no id passes through it.
type replyCache struct {
	mu                sync.Mutex
	entries           map[string]*cachedReply
	changes, harmless answered
}

// answered lists replies, the oldest first.
type answered struct {
	replies []*cachedReply
	bytes   int
}

type cachedReply struct {
	id       string
	answered time.Time
	reply    []byte // nil while the command runs
	waiting  []func(reply []byte)
}

// open reports whether this is the first command with its id; if so, recordReply must follow.
// If not, and there is no error, repeat gets the first one's reply, now or when there is one.
func (c *replyCache) open(id string, now time.Time, repeat func(reply []byte)) (first bool, err error) {
	if id == "" {
		return true, nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.forget(now)
	switch e := c.entries[id]; {
	case e == nil && (len(c.changes.replies) >= mostIDs || c.changes.bytes >= mostBytes):
		return false, readers.Busy.Errorf("not run, since the memory of command ids is full; each is kept for %s", idLifetime)
	case e == nil:
		if c.entries == nil {
			c.entries = map[string]*cachedReply{}
		}
		c.entries[id] = &cachedReply{id: id}
		return true, nil
	case e.reply != nil:
		repeat(e.reply)
	case len(e.waiting) < mostWaiting:
		e.waiting = append(e.waiting, repeat)
	default:
		return false, readers.Busy.Errorf("a command with this id is still running")
	}
	return false, nil
}

func (c *replyCache) recordReply(id string, reply []byte, mayHaveChanged bool) {
	if id == "" {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.entries[id]
	for _, repeat := range e.waiting {
		repeat(reply)
	}
	e.reply, e.answered, e.waiting = reply, time.Now(), nil
	list := &c.harmless
	if mayHaveChanged {
		list = &c.changes
	}
	list.replies, list.bytes = append(list.replies, e), list.bytes+len(reply)
	c.forget(e.answered)
}

func (c *replyCache) forget(now time.Time) {
	for _, list := range []*answered{&c.changes, &c.harmless} {
		for len(list.replies) > 0 {
			oldest := list.replies[0]
			crowded := list == &c.harmless && (len(list.replies) > mostHarmless || list.bytes > mostBytes)
			if !crowded && now.Sub(oldest.answered) <= idLifetime {
				break
			}
			delete(c.entries, oldest.id)
			list.replies[0] = nil
			list.replies, list.bytes = list.replies[1:], list.bytes-len(oldest.reply)
		}
	}
}
