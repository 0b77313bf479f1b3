package agent

import (
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
)

// The limits of one reader's id memory.
const (
	idLifetime   = 10 * time.Minute
	mostIDs      = 10_000  // of commands that were admitted; past it, a new id is refused
	mostBytes    = 4 << 20 // of their replies; likewise
	mostRefusals = 1_000   // past it the oldest is forgotten, which cannot make anything run twice
	mostWaiting  = 16      // repeats of a command that is still running
)

// replyCache remembers the replies to a reader's recent commands by id, so that none runs twice.
// A command with no id passes through it.
type replyCache struct {
	mu           sync.Mutex
	entries      map[string]*cachedReply
	ran, refused []*cachedReply // answered, the oldest first
	bytes        int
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
	case e == nil && (len(c.ran) >= mostIDs || c.bytes >= mostBytes):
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

func (c *replyCache) recordReply(id string, reply []byte, admitted bool) {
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
	if admitted {
		c.ran, c.bytes = append(c.ran, e), c.bytes+len(reply)
	} else {
		c.refused = append(c.refused, e)
	}
}

func (c *replyCache) forget(now time.Time) {
	drop := func(queue []*cachedReply) []*cachedReply {
		delete(c.entries, queue[0].id)
		queue[0] = nil
		return queue[1:]
	}
	for len(c.ran) > 0 && now.Sub(c.ran[0].answered) > idLifetime {
		c.bytes -= len(c.ran[0].reply)
		c.ran = drop(c.ran)
	}
	for len(c.refused) > mostRefusals || len(c.refused) > 0 && now.Sub(c.refused[0].answered) > idLifetime {
		c.refused = drop(c.refused)
	}
}
