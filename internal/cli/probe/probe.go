// Package probe finds out which protocol and speed an unknown reader has, without changing it.
package probe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
)

// usualSpeeds are tried in turn, the likeliest first.
var usualSpeeds = []int{115200, 57600, 19200, 9600, 38400, 230400}

// Search is a place to look, and the protocols to look for.
type Search struct {
	Dialer    *link.Dialer
	Endpoint  link.Endpoint // without a Baud, each usual one is tried where the speed is ours to set
	Protocols []*readers.Protocol
	Trying    func(protocol string, baud int) // called before each attempt
	Waiting   func()                          // called when only a reader that sends text is left, which has to be shown a tag
}

// Check reports whether any of the protocols can be reached at the address.
func (s Search) Check() error {
	_, err := s.candidates()
	return err
}

// candidates returns an endpoint for each protocol that takes the address, in the order of asking.
// A device that has no serial port may speak first, and so may one that sends text. Both are spared what is meant for the others.
func (s Search) candidates() (found []link.Endpoint, err error) {
	var passive, serial []link.Endpoint
	for _, p := range s.Protocols {
		address, refusal := s.Endpoint.Address.For(p)
		e := s.Endpoint
		e.Protocol, e.Address = p, address
		switch {
		case refusal != nil && (err == nil || p.Takes(address.Kind)):
			err = refusal
		case refusal != nil:
		case p.Passive:
			passive = append(passive, e)
		case p.Takes(readers.Serial):
			serial = append(serial, e)
		default:
			found = append(found, e)
		}
	}
	if found = slices.Concat(found, passive, serial); len(found) == 0 {
		return nil, err
	}
	return found, nil
}

func (s Search) speeds() []int {
	switch a := s.Endpoint.Address; {
	case s.Endpoint.Baud != 0:
		return []int{s.Endpoint.Baud}
	case a.HasBaud() && !a.IsCAN():
		return usualSpeeds
	}
	return usualSpeeds[:1]
}

var errNoAnswer = errors.New("no reader answered")

// A round tries some protocols at one speed.
type round struct {
	baud       int
	candidates []link.Endpoint
	waits      bool // for a person to show a tag
}

// rounds listens for text first, before any byte is sent, and again for longer when nothing has answered.
func (s Search) rounds(candidates []link.Endpoint) (rounds []round) {
	const listens = 10 // of a second each
	isPassive := func(e link.Endpoint) bool { return e.Protocol.Passive }
	var last []round
	if i := slices.IndexFunc(candidates, isPassive); i >= 0 {
		text, baud := candidates[i:i+1], cmp.Or(s.Endpoint.Baud, candidates[i].Protocol.Baud)
		last = []round{{baud: baud, candidates: slices.Repeat(text, listens), waits: true}}
		if s.Endpoint.Address.HasBaud() {
			rounds, candidates = []round{{baud: baud, candidates: text}}, slices.DeleteFunc(slices.Clone(candidates), isPassive)
		}
	}
	for _, baud := range s.speeds() {
		rounds = append(rounds, round{baud: baud, candidates: candidates})
	}
	return append(rounds, last...)
}

// Known returns the reader without asking it, if only a protocol whose devices answer nothing is left.
func (s Search) Known() (Found, bool) {
	candidates, _ := s.candidates() // without any, nothing is known
	if len(candidates) != 1 || !candidates[0].Protocol.Passive {
		return Found{}, false
	}
	e := candidates[0]
	e.Baud = cmp.Or(e.Baud, e.Protocol.Baud)
	return Found{Dialer: s.Dialer, Endpoint: e, Protocol: e.Protocol, Options: defaultOptions(e.Protocol)}, true
}

func (s Search) checkOpens(ctx context.Context, e link.Endpoint) error {
	l, err := s.Dialer.Open(ctx, e)
	if err != nil {
		return err
	}
	return l.Close()
}

// Run asks until a reader answers.
func (s Search) Run(ctx context.Context) (Found, error) {
	candidates, err := s.candidates()
	if err != nil {
		return Found{}, err
	}
	if found, known := s.Known(); known && found.Endpoint.Address.Kind == readers.Input {
		return found, s.checkOpens(ctx, found.Endpoint)
	}
	for _, r := range s.rounds(candidates) {
		if r.waits {
			s.Waiting()
		}
		if found, err := s.runAt(ctx, r.baud, r.candidates); !errors.Is(err, errNoAnswer) {
			return found, err
		}
	}
	switch {
	case s.Endpoint.Address.IsCAN():
		return Found{}, fmt.Errorf("%w: check its power, the bus's termination and bit rate, and --node", errNoAnswer)
	case len(candidates) == 1:
		return Found{}, fmt.Errorf("%w: check its power and its connection", errNoAnswer)
	}
	return Found{}, fmt.Errorf("%w: check its power and cable; if you know its protocol, restart it and use --protocol; "+
		"for a CAN adapter, use slcan:// or slcan+tcp://", errNoAnswer)
}

// runAt tries each candidate at one speed. They share a connection while it lasts: Bluetooth takes
// seconds to make one, and a device that dials in may take longer.
func (s Search) runAt(ctx context.Context, baud int, candidates []link.Endpoint) (Found, error) {
	for len(candidates) > 0 {
		e := candidates[0]
		for _, other := range slices.Backward(candidates) {
			if other.Address == e.Address && other.Protocol.Takes(readers.Serial) && !other.Protocol.Passive {
				e.Protocol = other.Protocol // so that the link looks for a telnet greeting and an echo
			}
		}
		e.Baud = baud
		found, asked, err := s.askOnOneLink(ctx, e, candidates)
		if !errors.Is(err, errNoAnswer) {
			return found, err
		}
		candidates = candidates[asked:]
	}
	return Found{}, errNoAnswer
}

// askOnOneLink opens e, and asks the candidates in turn until one answers or needs a new link.
func (s Search) askOnOneLink(ctx context.Context, e link.Endpoint, candidates []link.Endpoint) (_ Found, asked int, _ error) {
	l, err := s.Dialer.Open(ctx, e)
	if err != nil {
		return Found{}, 0, err
	}
	defer l.Close()
	for i, candidate := range candidates {
		if candidate.Address != e.Address {
			return Found{}, i, errNoAnswer
		}
		e.Protocol = candidate.Protocol
		if i == 0 || e.Protocol != candidates[i-1].Protocol {
			s.Trying(e.Protocol.Name, e.Baud)
		}
		found, err := try(ctx, s.Dialer, e, l)
		switch failure := failureOf(l); {
		case err == nil || ctx.Err() != nil:
			return found, i + 1, ctx.Err()
		case readers.AsError(err).Code == readers.Busy: // the protocol is right, and another client has the reader
			return Found{}, i + 1, fmt.Errorf("%s: %w", e.Protocol.Name, err)
		case errors.Is(failure, link.ErrEcho), failure != nil && len(s.Protocols) == 1:
			return Found{}, i + 1, fmt.Errorf("%s: %w", e.Address, failure)
		case failure != nil:
			return Found{}, i + 1, errNoAnswer
		}
	}
	return Found{}, len(candidates), errNoAnswer
}

// failureOf returns why a link has ended, or nil.
func failureOf(l readers.Link) error {
	select {
	case _, open := <-l.Received():
		if !open {
			return l.Err()
		}
	default:
	}
	return nil
}

// try asks whether the device on l speaks e's protocol.
func try(ctx context.Context, d *link.Dialer, e link.Endpoint, l readers.Link) (found Found, err error) {
	found = Found{Dialer: d, Endpoint: e, Protocol: e.Protocol, Options: defaultOptions(e.Protocol)}
	found.Device, err = readers.Probe(ctx, e.Protocol, readers.Settings{Options: found.Options, Zone: time.UTC, Log: d.Log}, l)
	return found, err
}

func defaultOptions(p *readers.Protocol) any {
	options := p.Options()
	schema.Fill(options, nil, "") // every key has a default
	return options
}
