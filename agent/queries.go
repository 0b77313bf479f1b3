package agent

import (
	"context"

	"github.com/rfid-agent/rfid-agent/readers"
)

// mostQueries is how many may wait to be answered. More are refused as busy.
const mostQueries = 256

// queries are the commands that the agent answers itself. A long answer takes milliseconds, so they
// run in turn on a goroutine of their own, and not on the one that brings the next command.
type queries chan func()

func (q queries) add(answer func()) error {
	select {
	case q <- answer:
		return nil
	default:
		return readers.Busy.Errorf("not run, since %d queries are waiting for the agent", mostQueries)
	}
}

func (q queries) answer(ctx context.Context) {
	for {
		select {
		case answer := <-q:
			answer()
		case <-ctx.Done():
			for range len(q) {
				(<-q)()
			}
			return
		}
	}
}
