package agent

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/topics"
)

// ids hands out event ids: a random run id and a counter.
type ids struct {
	run   string
	count atomic.Uint64
}

func newIDs() *ids {
	var run [6]byte
	_, _ = rand.Read(run[:]) // never fails
	return &ids{run: hex.EncodeToString(run[:]) + "-"}
}

func (i *ids) next() string {
	return string(strconv.AppendUint(append(make([]byte, 0, 40), i.run...), i.count.Add(1), 10))
}

// eventWriter numbers, encodes and spools events, so that they stand in the spool in the order of their ids.
type eventWriter struct {
	spool    spools
	agent    string
	ids      *ids
	observer *observer

	mu     sync.Mutex
	recent [64][]byte // the last payloads, whose buffers are used in turn
	count  int
}

func (w *eventWriter) put(stream output.Stream, e *event.Event) {
	w.mu.Lock()
	defer w.mu.Unlock()
	e.V, e.ID, e.Agent = event.Version, w.ids.next(), w.agent
	payload := &w.recent[w.count%len(w.recent)]
	*payload = e.AppendJSON((*payload)[:0])
	w.count = w.count%len(w.recent) + 1
	w.spool.Append(stream, e, *payload)
	w.observer.offer(*payload)
}

// latest returns copies of the last events, the newest first.
func (w *eventWriter) latest() []json.RawMessage {
	w.mu.Lock()
	defer w.mu.Unlock()
	events := []json.RawMessage{}
	for age := range w.recent {
		if payload := w.recent[(w.count+len(w.recent)-1-age)%len(w.recent)]; payload != nil {
			events = append(events, bytes.Clone(payload))
		}
	}
	return events
}

// gapEvents makes the spool's agent.gap events. They overtake the backlog, so they have a run id
// of their own, and within any one run id the counter still rises.
func gapEvents(agent string, offer func(*event.Event)) func(event.Gap) (output.Stream, []byte) {
	gapIDs := newIDs()
	return func(gap event.Gap) (output.Stream, []byte) {
		e := event.Event{
			V: event.Version, ID: gapIDs.next(), Type: event.AgentGap, Time: event.At(time.Now()), Agent: agent,
			Details: event.Details{Gap: &gap},
		}
		offer(&e)
		return output.NewStream("", topics.Events), e.AppendJSON(nil)
	}
}
