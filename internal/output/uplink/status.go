package uplink

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"sync"
)

const maxNamed = 20 // refusals in a Status

// Status is the uplink's condition.
type Status struct {
	Connected  bool
	Reconnects int64
	Version    string   // of the latest connection: "5" or "3.1.1"
	Problem    string   // why it is down, holds events or gets no commands; else ""
	Refused    []string // a sentence for each other thing that the broker does not take
	Lag        string   // why the link does not keep up with the readers; else ""

	Refusals int // the topics and subscriptions that the broker refuses now
	Holding  int // those of them for which events wait, other than gap events
}

// condition is what other goroutines may learn of the uplink. It logs each problem when it starts and ends.
type condition struct {
	log *slog.Logger

	mu         sync.Mutex
	status     Status
	down       string // why there is no connection
	unchecked  string // why commands are not checked for being retained
	refused    map[subject]string
	noCommands bool // no reader allows one
}

// Status returns the condition now.
func (c *condition) Status() Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	status := c.status
	if !status.Connected {
		status.Problem = c.down
	}
	for _, s := range inOrder(c.refused) {
		if s.kind == kindCommands && c.noCommands {
			continue
		}
		status.Refusals++
		if s.kind == kindEvents {
			status.Holding++
		}
		if status.Problem == "" && (s.kind == kindEvents || s.kind == kindCommands) {
			status.Problem = c.refused[s]
		} else if !slices.Contains(status.Refused, c.refused[s]) { // several states may share a topic
			status.Refused = append(status.Refused, c.refused[s])
		}
	}
	if more := len(status.Refused) - maxNamed; more > 0 {
		status.Refused = append(status.Refused[:maxNamed], fmt.Sprintf("the broker refuses %d more topics, which the log names", more))
	}
	if c.unchecked != "" {
		status.Refused, status.Refusals = append(status.Refused, c.unchecked), status.Refusals+1
	}
	if !status.Connected {
		status.Problem = cmp.Or(status.Problem, "not connected")
	}
	return status
}

// ExpectCommands says whether any reader allows a command. If none does, a refused subscription
// to commands is no problem, and is not tried again.
func (u *Uplink) ExpectCommands(expected bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.noCommands = !expected
	signal(u.controls.ready)
}

func (c *condition) expectsCommands() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return !c.noCommands
}

func (c *condition) setConnected(version string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.status.Version != "" {
		c.status.Reconnects++
	}
	c.status.Connected, c.status.Version = true, version
}

func (c *condition) setDisconnected() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.status.Connected = false
}

func (c *condition) setRefused(problems map[subject]string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.refused = problems
}

func (c *condition) setDown(why error) { c.warnOfChange(&c.down, why) }

func (c *condition) setUnchecked(why error) { c.warnOfChange(&c.unchecked, why) }

func (c *condition) warnOfChange(problem *string, why error) {
	text := ""
	if why != nil {
		text = why.Error()
	}
	if c.swap(problem, text) != text && why != nil {
		c.log.Warn(text)
	}
}

// setLag logs only the start and the end, since the numbers change with each reading.
func (c *condition) setLag(text string) {
	switch before := c.swap(&c.status.Lag, text); {
	case before == "" && text != "":
		c.log.Warn(text)
	case before != "" && text == "":
		c.log.Info("the link keeps up again")
	}
}

func (c *condition) swap(field *string, text string) (before string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	before, *field = *field, text
	return before
}
