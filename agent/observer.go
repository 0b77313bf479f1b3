package agent

import (
	"bytes"
	"encoding/json"
	"sync/atomic"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

// observerDepth is how many events wait for a program's function. Further ones are counted, and left out.
const observerDepth = 10_000

// observer calls a program's function with each event, on a goroutine of its own, so that no reader waits for it.
// A nil observer does nothing.
type observer struct {
	payloads chan []byte
	missed   atomic.Int64
	done     chan struct{}
}

func newObserver(agent string, onEvent func(event.Event)) *observer {
	o := &observer{payloads: make(chan []byte, observerDepth), done: make(chan struct{})}
	gapIDs := newIDs()
	reportMissed := func() {
		if n := o.missed.Swap(0); n > 0 {
			onEvent(event.Event{
				V: event.Version, ID: gapIDs.next(), Type: event.AgentGap, Time: event.At(time.Now()), Agent: agent,
				Details: event.Details{Gap: &event.Gap{Count: int(n), Reason: "memory_full"}},
			})
		}
	}
	go func() {
		defer close(o.done)
		for payload := range o.payloads {
			var e event.Event
			_ = json.Unmarshal(payload, &e) // it was encoded from this type
			onEvent(e)
			reportMissed()
		}
	}()
	return o
}

func (o *observer) offer(payload []byte) {
	if o == nil {
		return
	}
	select {
	case o.payloads <- bytes.Clone(payload):
	default:
		o.missed.Add(1)
	}
}

// close waits for the function to take what is queued. Nothing may be offered any more.
func (o *observer) close() {
	if o != nil {
		close(o.payloads)
		<-o.done
	}
}
