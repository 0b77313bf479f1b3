package agent

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
)

func TestTheLimitsOfCommandsOverHTTP(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		budget := newHTTPBudget()
		admitted := func(answered bool) (n int) {
			for range 2 * httpBurst {
				c := output.Command{Reply: func([]byte) {}}
				err := budget.charge(&c)
				if err == nil {
					n++
				}
				if answered || err != nil {
					c.Reply(nil)
				}
			}
			return n
		}
		for _, c := range []struct {
			answered bool
			want     int
		}{{true, httpBurst}, {true, httpRate}, {false, httpInFlight}, {true, 0}} {
			if got := admitted(c.answered); got != c.want {
				t.Errorf("%d were admitted, want %d", got, c.want)
			}
			time.Sleep(time.Second)
		}
	})
}
