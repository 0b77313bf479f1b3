package uplink

import (
	"slices"

	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/topics"
)

// choose returns what goes next: subscriptions, then states, then replies and offers in turn with events.
// Without a flight, it is idle unless events wait for an answer.
func (p *pump) choose() (f *flight, idle bool) {
	// Half of the window is kept for events, in case the broker ignores all the rest.
	controlsFit := p.flights.controls < (p.window+1)/2
	if f = p.chooseSubscription(); f != nil {
		return f, false
	}
	p.connected()
	if controlsFit {
		if f = p.chooseState(); f == nil && !p.eventsTurn {
			f = p.chooseReplyOrOffer()
		}
	}
	if f == nil {
		f, idle = p.chooseEvents()
	}
	if f == nil && controlsFit && p.eventsTurn {
		f = p.chooseReplyOrOffer()
	}
	p.eventsTurn = f != nil && f.batch == nil && f.state == nil
	return f, f == nil && idle
}

// newFlight lets a doubtful message go alone. So does the first of a stream, or of anything at QoS 0,
// since a refusal would otherwise be noticed only when more had followed.
func (p *pump) newFlight(s subject, m Message) *flight {
	st := p.refusals.of(s)
	f := &flight{subject: s, Message: m, trial: p.refusals.needsTrial(s)}
	untried := !st.accepted && st.failures == 0
	f.alone = f.trial || untried && (s.kind == kindEvents || s.kind == kindGaps || p.session.limits.MaxQoS == 0)
	return f
}

// mayGo reports whether a subject's next message may be sent now. At a stop, nothing refused is tried again.
func (p *pump) mayGo(s subject) bool {
	if p.stopping() && p.refusals.of(s).failures > 0 {
		return false
	}
	return !p.awaitsVerdict(s) && p.reached(p.refusals.due(s))
}

// awaitsVerdict reports whether a doubtful subject has a message in flight.
func (p *pump) awaitsVerdict(s subject) bool {
	if st := p.refusals.of(s); st.accepted && !st.suspect && st.failures == 0 {
		return false
	}
	return p.flights.any(func(f *flight) bool { return f.subject == s && (f.alone || f.retry) })
}

func (p *pump) chooseSubscription() *flight {
	i := slices.IndexFunc(p.unsubscribed, func(s subject) bool {
		needless := s.kind == kindCommands && p.refusals.of(s).failures > 0 && !p.expectsCommands()
		return !needless && p.mayGo(s)
	})
	if i < 0 {
		return nil
	}
	s := p.unsubscribed[i]
	p.unsubscribed = slices.Delete(p.unsubscribed, i, i+1)
	f := p.newFlight(s, Message{Topic: s.name})
	f.alone = true // so that the agent does not say that it is online before it listens
	return f
}

func (p *pump) chooseState() *flight {
	for {
		s := p.controls.takeState(func(s *state) bool { return p.mayGo(subject{kindState, s.key}) && p.mayRetain(s.Message) })
		if s == nil {
			return nil
		}
		f := p.newFlight(subject{kindState, s.key}, s.Message)
		f.state = s
		if clears := s.Retained && len(s.Payload) == 0; !clears || p.session.retains() {
			return f
		}
		p.finishState(f) // nothing was retained, so there is nothing to clear
	}
}

func (p *pump) mayRetain(m Message) bool {
	interval := p.options.RetainInterval
	return interval == 0 || !m.Retained || !p.session.retains() || p.reached(p.retainedAt[m.Topic].Add(interval))
}

func (p *pump) chooseReplyOrOffer() *flight {
	if m := p.controls.takeOffer(); m != nil && p.mayGo(subject{kindOffer, m.Topic}) {
		return p.newFlight(subject{kindOffer, m.Topic}, *m)
	}
	for {
		m, ok := p.controls.takeReply(func(topic string) bool {
			return p.refusals.dropsReplies(subject{kindReply, topic}, p.now) || p.mayGo(subject{kindReply, topic})
		})
		if !ok {
			return nil
		}
		if s := (subject{kindReply, m.Topic}); !p.refusals.dropsReplies(s, p.now) {
			return p.newFlight(s, m)
		}
	}
}

func (p *pump) chooseEvents() (f *flight, idle bool) {
	if p.rewinding {
		return nil, false
	}
	if f = p.chooseHeld(); f != nil {
		return f, false
	}
	b, due := p.batcher.peek(p.now, p.stopping())
	if b == nil {
		p.alarm.set(due)
		p.caughtUp()
		return nil, true
	}
	if p.awaitsVerdict(subjectOf(b.stream)) {
		return nil, false
	}
	p.batcher.take()
	return p.eventFlight(b), false
}

func (p *pump) eventFlight(b *batch) *flight {
	f := p.newFlight(subjectOf(b.stream), p.eventMessage(&b.stream.route))
	f.batch = b
	return f
}

// eventMessage returns a route's message, without a payload.
func (p *pump) eventMessage(r *output.Route) Message {
	m := Message{Topic: r.Topic, ContentType: r.ContentType, Delivered: r.Delivered}
	if p.options.Gzip {
		m.ContentType = gzipContentType
	}
	return m
}

func subjectOf(s *stream) subject {
	if s.name == output.NewStream("", topics.Events) {
		return subject{kindGaps, string(s.name)}
	}
	return subject{kindEvents, string(s.name)}
}
