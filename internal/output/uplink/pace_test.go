package uplink

import (
	"testing"
	"time"
)

func TestPaceKeepsEverySecondWithinTheRate(t *testing.T) {
	for _, limit := range []int{1, 7, 100, 5000} {
		p, now := newPace(Options{MaxRate: limit}), time.Now()
		var sent []time.Time
		for len(sent) < 10*limit {
			if wait, _ := p.wait(now); wait > 0 {
				now = now.Add(wait + time.Millisecond) // timers are late
				continue
			}
			p.sent(1, now)
			sent = append(sent, now)
		}
		for i := limit; i < len(sent); i++ {
			if span := sent[i].Sub(sent[i-limit]); span <= time.Second {
				t.Fatalf("%d publishes within %v", limit+1, span)
			}
		}
		if took := now.Sub(sent[0]); took > 11*time.Second {
			t.Errorf("at %d a second, ten seconds' worth took %v", limit, took)
		}
	}
}
