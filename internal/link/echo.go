package link

import (
	"bytes"
	"errors"
	"sync/atomic"
)

// ErrEcho ends a link on which a request came back as it was sent.
var ErrEcho = errors.New("the link echoes what is sent " +
	"(turn off the echo in the adapter or serial server, or take out a loopback plug)")

// echoCheck finds an adapter that sends our own bytes back, which a driver would take for answers.
// Many a true answer is a copy of its request, so it looks only for the one request that the
// protocol says is never answered that way.
type echoCheck struct {
	request  []byte
	watching atomic.Bool // the request is the last thing sent
	tail     []byte      // of what came since, in case the copy is split
}

func newEchoCheck(e Endpoint) *echoCheck {
	if e.Protocol == nil {
		return new(echoCheck)
	}
	return &echoCheck{request: e.Protocol.Identify}
}

func (c *echoCheck) sending(p []byte) { c.watching.Store(len(p) > 0 && bytes.Equal(p, c.request)) }

// completes reports whether, with these bytes, the request has come back.
func (c *echoCheck) completes(received []byte) bool {
	if !c.watching.Load() {
		c.tail = nil
		return false
	}
	c.tail = append(c.tail, received...)
	found := bytes.Contains(c.tail, c.request)
	c.tail = append(c.tail[:0], c.tail[max(0, len(c.tail)-len(c.request)):]...)
	return found
}
