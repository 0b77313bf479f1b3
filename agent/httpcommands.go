package agent

import (
	"sync/atomic"

	limit "golang.org/x/time/rate"

	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/readers"
)

// The limits of commands over HTTP. Read commands have them to themselves, and all others have them again.
const (
	httpRate     = 50 // a second
	httpBurst    = 100
	httpInFlight = 20 // each holds one of the web server's connections
)

// httpBudget is what is left of those limits.
type httpBudget struct {
	rate     *limit.Limiter
	inFlight atomic.Int32
}

func newHTTPBudget() *httpBudget { return &httpBudget{rate: limit.NewLimiter(httpRate, httpBurst)} }

// charge counts a command as in flight until its reply, and returns why it is too much, if it is.
func (b *httpBudget) charge(in *output.Command) error {
	reply := in.Reply
	in.Reply = func(payload []byte) {
		b.inFlight.Add(-1)
		reply(payload)
	}
	switch {
	case b.inFlight.Add(1) > httpInFlight:
		return readers.Busy.Errorf("not run, since %d commands over HTTP are waiting for their replies", httpInFlight)
	case !b.rate.Allow():
		return readers.Busy.Errorf("not run, since more than %d commands a second came over HTTP", httpRate)
	}
	return nil
}

// CommandOverHTTP routes a command from a client that has given the password. It never waits for a reader.
func (a *Agent) CommandOverHTTP(in output.Command, client string) {
	c := a.newCommand(in)
	c.client = client
	budget := a.httpOthers
	if c.declared.Level == readers.Read {
		budget = a.httpReads
	}
	c.Refused = budget.charge(&c.Command)
	c.route()
}
