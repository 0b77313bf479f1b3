package mqtt

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

const (
	maxNamed = 20               // refusals in a Status
	namedFor = 10 * time.Minute // a dropped reply
)

// Status is the output's condition.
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

// Status returns the condition now.
func (o *Output) Status() (status Status) {
	events := o.events.Status()
	o.mu.Lock()
	defer o.mu.Unlock()
	if status = o.status; !status.Connected {
		status.Problem = o.down
	}
	add := func(problem string, serious bool) {
		status.Refusals++
		if status.Problem == "" && serious {
			status.Problem = problem
		} else if !slices.Contains(status.Refused, problem) { // several states may share a topic
			status.Refused = append(status.Refused, problem)
		}
	}
	for _, held := range events.Held {
		if add(held.Why, !held.Gaps); !held.Gaps {
			status.Holding++
		}
	}
	for _, p := range *cmp.Or(o.refusals.problems.Load(), new([]problem)) {
		if p.kind != kindCommands || !o.noCommands.Load() {
			add(p.text, p.kind == kindCommands)
		}
	}
	if time.Since(o.droppedAt) < namedFor {
		add(o.dropped, false)
	}
	if unchecked := o.inbox.unchecked.Load(); unchecked != nil {
		add(*unchecked, false)
	}
	if more := len(status.Refused) - maxNamed; more > 0 {
		status.Refused = append(status.Refused[:maxNamed], fmt.Sprintf("the broker refuses %d more topics, which the log names", more))
	}
	if status.Lag = events.Lag; !status.Connected {
		status.Problem = cmp.Or(status.Problem, "not connected")
	}
	return status
}

// ExpectCommands says whether any reader allows a command. If none does, a refused subscription
// to commands is no problem, and is not tried again.
func (o *Output) ExpectCommands(expected bool) {
	o.noCommands.Store(!expected)
	signal(o.queue.ready)
}

// setConnection records a connection in a version of MQTT, or with "" its end.
func (o *Output) setConnection(version string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if version != "" && o.status.Version != "" {
		o.status.Reconnects++
	}
	o.status.Connected, o.status.Version = version != "", cmp.Or(version, o.status.Version)
}

// setDown says why there is no connection, unless that is no news. It logs each change.
func (o *Output) setDown(why error) {
	text := ""
	if why != nil {
		text = why.Error()
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if text != o.down && why != nil {
		o.log.Warn(text)
	}
	o.down = text
}

// dropReply follows a reply that the broker has said that it will not take.
func (o *Output) dropReply(f *flight, why error) {
	o.refusals.forget(f.subject)
	text := "dropping replies, because " + describe(f.subject, f.Topic, why).Error()
	if text != o.dropped || time.Since(o.droppedAt) >= namedFor {
		o.log.Warn(text)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.dropped, o.droppedAt = text, time.Now()
}
