package agent

import (
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/rfe"
)

func TestASlowFunctionIsToldWhatItMissed(t *testing.T) {
	const offered = observerDepth + 500
	var got, missed int
	proceed := make(chan struct{})
	o := newObserver("gw1", func(e event.Event) {
		if <-proceed; e.Type == event.AgentGap {
			missed += e.Gap.Count
		} else if e.Type == event.TagRead {
			got++
		}
	})
	for range offered {
		o.offer([]byte(`{"type":"tag.read"}`))
	}
	close(proceed)
	if o.close(); got < observerDepth || missed == 0 || got+missed != offered {
		t.Errorf("of %d events, it got %d and was told of %d", offered, got, missed)
	}
}

func TestRunRefusesAProtocolThatCannotWork(t *testing.T) {
	for want, p := range map[string]*readers.Protocol{"two protocols named": rfe.Protocol, "needs a Name": {Name: "toy"}} {
		if err := Run(t.Context(), "none.toml", Options{Protocols: []*readers.Protocol{p}}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
