package agent

import (
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output/uplink"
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

// ledger remembers the replies to a reader's recent commands by id, so that none runs twice.
// A command with no id passes through it.
type ledger struct {
	mu           sync.Mutex
	entries      map[string]*entry
	ran, refused []*entry // settled, the oldest first
	bytes        int
	retainedOn   map[string]bool // by command name
}

type entry struct {
	id      string
	settled time.Time
	reply   []byte // nil while the command runs
	waiting []func(reply []byte)
}

// open reports whether this is the first command with its id; if so, settle must follow.
// If not, and there is no error, repeat gets the first one's reply, now or when there is one.
func (l *ledger) open(id string, now time.Time, repeat func(reply []byte)) (first bool, err error) {
	if id == "" {
		return true, nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.forget(now)
	switch e := l.entries[id]; {
	case e == nil && (len(l.ran) >= mostIDs || l.bytes >= mostBytes):
		return false, readers.Busy.Errorf("not run, since the memory of command ids is full; each is kept for %s", idLifetime)
	case e == nil:
		if l.entries == nil {
			l.entries = map[string]*entry{}
		}
		l.entries[id] = &entry{id: id}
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

func (l *ledger) settle(id string, reply []byte, admitted bool) {
	if id == "" {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	e := l.entries[id]
	for _, repeat := range e.waiting {
		repeat(reply)
	}
	e.reply, e.settled, e.waiting = reply, time.Now(), nil
	if admitted {
		l.ran, l.bytes = append(l.ran, e), l.bytes+len(reply)
	} else {
		l.refused = append(l.refused, e)
	}
}

func (l *ledger) forget(now time.Time) {
	drop := func(queue []*entry) []*entry {
		delete(l.entries, queue[0].id)
		queue[0] = nil
		return queue[1:]
	}
	for len(l.ran) > 0 && now.Sub(l.ran[0].settled) > idLifetime {
		l.bytes -= len(l.ran[0].reply)
		l.ran = drop(l.ran)
	}
	for len(l.refused) > mostRefusals || len(l.refused) > 0 && now.Sub(l.refused[0].settled) > idLifetime {
		l.refused = drop(l.refused)
	}
}

// retained reports whether m is a retained command, or clears one. MQTT 3.1.1 delivers the clearing
// as a plain empty message, which would otherwise pass for the command without arguments.
func (l *ledger) retained(command string, m uplink.Message) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(m.Payload) == 0 {
		defer delete(l.retainedOn, command)
		return m.Retained || l.retainedOn[command]
	}
	if m.Retained {
		if l.retainedOn == nil {
			l.retainedOn = map[string]bool{}
		}
		l.retainedOn[command] = true
	}
	return m.Retained
}
