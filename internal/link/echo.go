package link

import (
	"bytes"
	"errors"
	"sync"
)

// ErrEcho ends a link on which a request came back as it was sent.
var ErrEcho = errors.New("the link echoes what is sent " +
	"(turn off the echo in the adapter or serial server, or take out a loopback plug)")

// echoCheck finds an adapter that sends our own bytes back, which a driver would take for answers.
// Many a true answer is a copy of its request, so it looks only for the one request that the protocol says is never
// answered that way. A barcode or a tag may hold the same bytes, so it looks only while the device is first identified.
type echoCheck struct {
	mu       sync.Mutex
	request  []byte // nil once the check is over
	watching bool
	followed bool   // the request came after another, which has stopped any reads, and whose copy may come first
	received []byte // since the request, as far as it may be the start of the copy
}

func newEchoCheck(e Endpoint) *echoCheck {
	if e.Protocol == nil {
		return new(echoCheck)
	}
	return &echoCheck{request: e.Protocol.Identify}
}

func (c *echoCheck) sending(p []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case len(p) > 0 && bytes.Equal(p, c.request):
		c.watching = true
	case c.watching:
		c.request, c.watching = nil, false
	default:
		c.followed = true
	}
}

// completes reports whether, with these bytes, the request has come back.
func (c *echoCheck) completes(received []byte) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.watching {
		return false
	}
	c.received = append(c.received, received...)
	if !c.followed {
		found := bytes.HasPrefix(c.received, c.request)
		if len(c.received) >= len(c.request) {
			c.request, c.watching, c.received = nil, false, nil
		}
		return found
	}
	found := bytes.Contains(c.received, c.request)
	c.received = append(c.received[:0], c.received[max(0, len(c.received)-len(c.request)):]...)
	return found
}
