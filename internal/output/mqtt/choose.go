package mqtt

import "slices"

// choose returns what goes next: states, and then replies and offers in turn with events.
func (p *pump) choose() (f *flight) {
	// Half of the window is kept for events, in case the broker ignores all the rest.
	controlsFit := p.controls < (p.window+1)/2
	if controlsFit {
		if f = p.chooseState(); f == nil && !p.eventsTurn {
			f = p.chooseReply()
		}
	}
	if f == nil {
		f = p.chooseEvents()
	}
	if f == nil && controlsFit && p.eventsTurn {
		f = p.chooseReply()
	}
	if p.eventsTurn = f != nil && f.batch == nil && f.state == nil; f != nil {
		f.trial = p.refusals.of(f.subject).drops >= trialAfter
	}
	return f
}

// mayGo reports whether the next message of a subject other than events may be sent now. One in trouble
// has one in flight at a time. One that was refused is not tried again at a stop, nor if it is not needed.
func (p *pump) mayGo(s subject) bool {
	if t := p.refusals.troubles[s]; t != nil {
		needless := p.stopping() || s.kind == kindCommands && p.noCommands.Load()
		if needless && t.refusals > 0 || slices.ContainsFunc(p.flights, func(f *flight) bool { return f.subject == s }) {
			return false
		}
	}
	return p.reached(p.refusals.due(s))
}

func (p *pump) mayRetain(m Message) bool {
	interval := p.options.RetainInterval
	return interval == 0 || !m.Retained || !p.conn.retains() || p.reached(p.retainedAt[m.Topic].Add(interval))
}

func (p *pump) chooseState() *flight {
	for {
		s := p.queue.takeState(func(s *state) bool { return p.mayGo(subject{kindState, s.key}) && p.mayRetain(s.Message) })
		if s == nil {
			return nil
		}
		if clears := s.Retained && len(s.Payload) == 0; !clears || p.conn.retains() {
			return &flight{subject: subject{kindState, s.key}, Message: s.Message, state: s}
		}
		p.queue.finish(s) // nothing was retained, so there is nothing to clear
		p.refusals.forget(subject{kindState, s.key})
	}
}

func (p *pump) chooseReply() *flight {
	if s, m := p.queue.takeReply(p.mayGo); m != nil {
		return &flight{subject: s, Message: *m}
	}
	return nil
}

func (p *pump) chooseEvents() *flight {
	const contentType = 32 // bytes, at most
	b, again := p.events.Next(p.now, p.conn.room(Message{})-contentType)
	if p.reached(again); b == nil {
		return nil
	}
	m := Message{Topic: b.Route.Topic, Payload: b.Payload, ContentType: b.Route.ContentType}
	return &flight{subject: subject{kindEvents, string(b.Stream)}, Message: m, batch: b}
}
