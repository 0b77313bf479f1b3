package mqtt

import "slices"

// choose returns what goes next: states, then replies, then events.
func (p *pump) choose() (f *flight) {
	// Half of the window is kept for events, in case the broker ignores all the rest.
	for f == nil && p.controls < (p.window+1)/2 && p.reached(p.controlsFrom) {
		if f = p.queue.take(func(s subject, m *Message) bool { return p.mayGo(s) && p.mayRetain(m) }); f == nil {
			break
		} else if f.state != nil && f.Retained && len(f.Payload) == 0 && !p.conn.retains() { // there is nothing to clear
			p.queue.finish(f.state)
			f = nil
		}
	}
	if f != nil {
		return f
	}
	const contentType = 32 // bytes, at most
	b, again := p.events.Next(p.now, p.conn.room(Message{})-contentType)
	if p.reached(again); b == nil {
		return nil
	}
	m := Message{Topic: b.Route.Topic, Payload: b.Payload, ContentType: b.Route.ContentType}
	return &flight{subject: subject{kind: kindEvents, name: string(b.Stream)}, Message: m, batch: b}
}

// mayGo reports whether the next message of a subject other than events may be sent now. One in trouble
// has one in flight at a time. One that was refused is not tried again at a stop, nor if it is not needed.
func (p *pump) mayGo(s subject) bool {
	t, troubled := p.refusals.troubles[s]
	needless := t.refusals > 0 && (p.stopping() || s.kind == kindCommands && p.noCommands.Load())
	return !troubled || !needless && !slices.ContainsFunc(p.flights, s.owns) && p.reached(t.retryAt)
}

func (s subject) owns(f *flight) bool { return f.subject == s }

func (p *pump) mayRetain(m *Message) bool {
	interval := p.options.RetainInterval
	return interval == 0 || !m.Retained || !p.conn.retains() || p.reached(p.retainedAt[m.Topic].Add(interval))
}

func (p *pump) onTrial(s subject) bool { return p.refusals.troubles[s].drops >= trialAfter }
