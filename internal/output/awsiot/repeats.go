package awsiot

import (
	"crypto/sha256"
	"maps"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/readers"
)

const (
	repeatWindow   = 10 * time.Second
	mostRemembered = 1000 // within the window; past it, a command with no id is refused
)

// repeatGuard keeps a command that has no id from running twice when AWS delivers it twice.
// It refuses the second one aloud, since the sender may have meant it.
type repeatGuard struct {
	mu        sync.Mutex
	protocols map[string]*readers.Protocol // by reader
	arrived   map[[sha256.Size]byte]time.Time
}

func newRepeatGuard() *repeatGuard {
	return &repeatGuard{protocols: map[string]*readers.Protocol{}, arrived: map[[sha256.Size]byte]time.Time{}}
}

func (g *repeatGuard) addReader(r output.Reader) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.protocols[r.Name] = r.Protocol
}

// check returns why a command must not run.
func (g *repeatGuard) check(c output.Command, now time.Time) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if c.ID != "" || c.Malformed != nil || !g.changesSomething(c) {
		return nil
	}
	maps.DeleteFunc(g.arrived, func(_ [sha256.Size]byte, at time.Time) bool { return now.Sub(at) >= repeatWindow })
	digest := sha256.Sum256(append([]byte(c.Reader+"/"+c.Name), envelope.JSON(c.Request)...))
	if _, seen := g.arrived[digest]; seen {
		return readers.Busy.Errorf("not run, since the same command came within the last %s, and AWS may deliver one twice; "+
			"give each command an id", repeatWindow)
	}
	if len(g.arrived) >= mostRemembered {
		return readers.Busy.Errorf("not run, since too many commands came with no id; give each command an id")
	}
	g.arrived[digest] = now
	return nil
}

func (g *repeatGuard) changesSomething(c output.Command) bool {
	protocol := g.protocols[c.Reader]
	if protocol == nil {
		return false
	}
	declared, err := catalog.Find(protocol, c.Name)
	return err == nil && declared.Level > readers.Read
}
