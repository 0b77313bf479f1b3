package fleet

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/topics"
)

const (
	upName        = "rfid_agent_up"
	duplicateName = "rfid_agent_duplicate"

	// DefaultMaxAgents is how many agents an exporter carries unless it is told otherwise.
	DefaultMaxAgents = 20_000
	// bytesPerAgent, times the most agents, bounds the samples of all agents together.
	// An agent of four readers needs about a quarter of it.
	bytesPerAgent = 16 << 10
	maxStatus     = 4 << 10 // bytes

	missedReports = 3 // in a row, before an agent counts as down
	grace         = 10 * time.Second
)

// lasting names what is still served of an agent that is down. Events are dropped during outages,
// and an alert can only see the counter rise if it has its value from before.
var lasting = []string{"rfid_agent_info", "rfid_events_dropped_total", "rfid_webhook_events_dropped_total"}

var errFull = errors.New("the exporter is full: raise --max-agents")

// An Exporter keeps the latest report of each agent, and serves them as one metrics page.
type Exporter struct {
	tree      topics.Tree
	maxAgents int
	log       *slog.Logger
	complain  rate.Sometimes

	mu            sync.Mutex
	agents        map[string]*agent
	bytes         int // of all snapshots
	connected     bool
	invalid, full int // refused messages
}

type agent struct {
	snapshot
	status  envelope.AgentStatus // the last one heard
	offline bool                 // by its status, and no report has come since
	heard   time.Time
	runs    runs
}

func (a *agent) isUp(now time.Time) bool {
	quiet := a.interval > 0 && now.Sub(a.heard) > missedReports*a.interval+grace
	return !a.offline && !quiet
}

// NewExporter returns an exporter for the agents of a tree, whose agent may be "+".
func NewExporter(tree topics.Tree, maxAgents int, log *slog.Logger) *Exporter {
	return &Exporter{
		tree: tree, maxAgents: maxAgents, log: log, agents: map[string]*agent{}, complain: rate.Sometimes{Interval: 10 * time.Second},
	}
}

// Receive takes a report or a status. An agent's name comes only from the topic, which the broker's ACL guards.
func (e *Exporter) Receive(m output.Message) {
	name, leaf, _ := strings.Cut(strings.TrimPrefix(m.Topic, e.tree.Prefix+"/"), "/")
	var err error
	switch {
	case !topics.ValidName(name):
		err = errors.New("that is not the name of an agent")
	case leaf == topics.Status && len(m.Payload) == 0:
		e.forget(name)
	case leaf == topics.Status:
		err = e.takeStatus(name, m.Payload)
	case leaf == topics.Metrics && !m.Retained: // a retained one could be of any age
		err = e.takeReport(name, m.Payload)
	}
	if err == nil {
		return
	}
	e.complain.Do(func() { e.log.Warn("refused a message", "topic", fmt.Sprintf("%.200s", m.Topic), "reason", err) })
	e.mu.Lock()
	defer e.mu.Unlock()
	if errors.Is(err, errFull) {
		e.full++
	} else {
		e.invalid++
	}
}

func (e *Exporter) takeStatus(name string, payload []byte) error {
	var status envelope.AgentStatus
	if len(payload) > maxStatus || json.Unmarshal(payload, &status) != nil ||
		!slices.Contains([]string{envelope.Online, envelope.Offline}, status.State) {
		return errors.New("it is not an agent's status")
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	a, err := e.find(name)
	if err != nil {
		return err
	}
	if status.State == a.status.State && status.Started.Equal(a.status.Started.Time) {
		return nil // the broker's copy again, which says nothing new
	}
	if !a.isUp(time.Now()) { // its old readers must not come up with it
		e.replace(a, a.lastingPart())
	}
	a.status, a.offline, a.heard = status, status.State == envelope.Offline, time.Now()
	a.interval = asInterval(status.MetricsInterval)
	return nil
}

func (e *Exporter) takeReport(name string, report []byte) error {
	s, err := parseReport(report)
	if err != nil {
		return err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	a, err := e.find(name)
	if err != nil {
		return err
	}
	if grown := s.bytes - a.bytes; grown > 0 && e.bytes+grown > max(e.maxAgents*bytesPerAgent, maxText) {
		return errFull
	}
	switch a.runs.note(s.started, time.Now()) {
	case duplicate:
		e.complain.Do(func() { e.log.Warn("two gateways report under one id: give each its own agent.id", "agent", name) })
	case trusted:
		e.replace(a, s)
	}
	if a.offline {
		a.offline, a.status.State = false, envelope.Online // so that its next will is news
	}
	a.heard = time.Now()
	return nil
}

// find returns an agent, and adds it if it is new.
func (e *Exporter) find(name string) (*agent, error) {
	if e.agents[name] == nil {
		if len(e.agents) >= e.maxAgents {
			return nil, errFull
		}
		e.agents[strings.Clone(name)] = &agent{offline: true}
	}
	return e.agents[name], nil
}

func (e *Exporter) replace(a *agent, s snapshot) {
	e.bytes += s.bytes - a.bytes
	a.snapshot = s
}

func (e *Exporter) forget(name string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if a := e.agents[name]; a != nil {
		e.replace(a, snapshot{})
		delete(e.agents, name)
	}
}

func (s snapshot) lastingPart() snapshot {
	part := snapshot{interval: s.interval}
	for _, f := range s.families {
		if slices.Contains(lasting, f.name.Value()) {
			part.families, part.bytes = append(part.families, f), part.bytes+len(f.tails)
		}
	}
	return part
}
