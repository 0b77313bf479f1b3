package uplink

import (
	"time"

	"github.com/rfid-agent/rfid-agent/internal/spool"
)

// smallestLimit is the least that a stated size limit must allow to be evidence against one event.
// Below it, ordinary events do not fit either.
const smallestLimit = 900

// A hold is a stream whose events wait in the spool while the others flow. Its oldest event is tried again
// from time to time. Where that one event may be at fault, a later one is tried as a witness: only if the
// broker takes the witness, and then still refuses the oldest, is the oldest set aside.
type hold struct {
	oldest      uint64
	callWitness bool   // on the next try
	lastWitness uint64 // that was refused
	witnessed   bool   // a witness was accepted since the oldest was last tried
	strikes     int    // refusals of the oldest that followed an accepted witness
}

// eventsRefused narrows down what is wrong with a batch, and holds its stream if that is not its size.
func (p *pump) eventsRefused(f *flight, why error) {
	b, c := f.batch, codeOf(why)
	p.putBack(f)
	if b.events > 1 && !c.aboutTopic() {
		forItsSize := c == tooLarge || c.aboutPace()
		p.pace.batchRefused(b.size, forItsSize, p.now)
		if !forItsSize {
			b.stream.singlyUntil = b.last
		}
		p.refusals.suspect(f.subject)
		return
	}

	h := p.holds[b.stream]
	if h == nil {
		h = &hold{oldest: b.last}
		p.holds[b.stream] = h
		p.batcher.spool.Hold(b.stream.name, b.stream.done)
		if f.kind == kindEvents && !f.unsent && !c.aboutTopic() {
			p.pace.notTheCause()
		}
	}
	if f.retry && b.last != h.oldest {
		h.lastWitness, h.callWitness = b.last, false
	} else if p.provenAtFault(f, h, c) {
		p.setAside(f, why)
		return
	}
	p.refusals.refuse(f.subject, f.Topic, why, p.now)
	p.refusals.edit(f.subject).early = h.callWitness && p.witnessFor(b.stream, h) != nil
}

// provenAtFault weighs a refusal of a hold's oldest event. A gap event is never at fault: it must keep its count.
func (p *pump) provenAtFault(f *flight, h *hold, c code) bool {
	h.callWitness = f.kind == kindEvents && !c.aboutTopic() && !c.aboutPace()
	witnessed := h.witnessed
	h.witnessed = false
	switch {
	case !h.callWitness:
		return false
	case f.unsent:
		h.callWitness = false
		return p.session.room(f.Message) >= smallestLimit
	case !witnessed:
		h.strikes, h.callWitness = 0, f.retry || c.aboutPayload() // a plain second try keeps the order
		return false
	}
	h.strikes++
	return c.aboutPayload() || h.strikes >= 2 // a hang-up or silence could be chance
}

func (p *pump) setAside(f *flight, why error) {
	s := f.batch.stream
	if r, ok := p.batcher.spool.Oldest(s.name, 0); ok && r.Seq == f.batch.last {
		p.batcher.spool.SetAside(r, why.Error())
		p.batcher.spool.Hold(s.name, r.Seq)
		s.done = r.Seq
		if p.now.Sub(p.setAsideLoggedAt) > time.Minute {
			p.log.Warn("setting aside an event that the broker will never take: "+why.Error(), "topic", f.Topic)
			p.setAsideLoggedAt = p.now
		}
	}
	p.refusals.forget(f.subject)
	p.release(s)
}

func (p *pump) retryAccepted(f *flight) {
	s := f.batch.stream
	if h := p.holds[s]; f.batch.last != h.oldest {
		h.witnessed, h.callWitness = true, false // it stays in the spool, and goes again in its place
		st := p.refusals.edit(f.subject)
		st.early, st.suspect, st.failedAt = false, false, p.now
		return
	}
	p.delivered(f)
	p.batcher.spool.Hold(s.name, f.batch.last)
	p.refusals.accept(f.subject, f.Topic)
	p.release(s)
}

func (p *pump) release(s *stream) {
	delete(p.holds, s)
	p.batcher.spool.Release(s.name)
	p.rewinding = true
}

// chooseHeld returns the next try for a held stream, if one is due.
func (p *pump) chooseHeld() *flight {
	for s, h := range p.holds {
		if !p.mayGo(subjectOf(s)) {
			continue
		}
		r, ok := p.batcher.spool.Oldest(s.name, 0)
		if !ok { // the spool's limits have dropped them all
			p.refusals.forget(subjectOf(s))
			p.release(s)
			p.alarm.set(p.now)
			continue
		}
		if r.Seq != h.oldest {
			*h = hold{oldest: r.Seq}
		}
		if h.callWitness {
			if witness := p.witnessFor(s, h); witness != nil {
				r = *witness
			}
		}
		f := p.eventFlight(p.batcher.single(s, r))
		f.retry = true
		return f
	}
	return nil
}

// witnessFor returns the event after the last witness that was refused, or nil if the oldest is the only one.
func (p *pump) witnessFor(s *stream, h *hold) *spool.Record {
	for _, after := range []uint64{max(h.lastWitness, h.oldest), h.oldest} {
		if r, ok := p.batcher.spool.Oldest(s.name, after); ok {
			return &r
		}
	}
	return nil
}
