package uplink

import (
	"context"
	"fmt"
	"slices"
	"time"
)

const (
	maxInFlight = 256 << 10        // bytes; a reply waits behind no more than this and one message
	carefulFor  = 30 * time.Second // after a refusal, events go one at a time for this long
	restateIn   = 10 * time.Second // until a refused state is tried again
)

type kind int

const (
	kindEvents kind = iota
	kindReply
	kindState
	kindWill
)

// A flight is a publish that is not yet settled.
type flight struct {
	Message
	kind  kind
	batch *batch // of events
	tries int    // of a reply
	alone bool   // nothing follows it until it is answered

	id       uint16
	answered bool
	answer   code
}

// A pump publishes on one link, from one goroutine, and settles the answers in order.
type pump struct {
	*Uplink
	link *link

	flights   []flight
	inFlight  int       // bytes
	answerBy  time.Time // for the oldest flight
	replyLast bool      // replies take turns with events, so that a flood starves neither

	// Events already in flight can overtake one that is refused. So an event goes alone if its
	// topic is new to this connection, or if there has just been a refusal.
	accepted     map[string]bool
	carefulUntil time.Time
	rewinding    bool // after a refusal, until the events in flight are answered
	heldUntil    time.Time
	holds        backoff

	refusedStates map[string]bool
	restateAt     time.Time

	drainUntil time.Time // set once stopping
	willSent   bool
}

// run pumps until the link breaks, or until it has wound down after ctx ended.
func (p *pump) run(ctx context.Context) {
	defer p.abandon()
	alarm := newAlarm()
	defer alarm.timer.Stop()
	stop := ctx.Done()
	for p.link.wire.err() == nil {
		now := time.Now()
		p.settle(now)
		if len(p.flights) > 0 && now.After(p.answerBy) {
			p.link.wire.fail(errUnacknowledged)
			return
		}
		if p.willSent && len(p.flights) == 0 {
			p.link.close()
			return
		}
		if !p.restateAt.IsZero() && now.After(p.restateAt) {
			p.restateAt = time.Time{}
			for topic := range p.refusedStates {
				p.outbox.restate(topic)
			}
		}

		p.link.wire.cork(true)
		retryAt, wantsEvents := p.fill(now)
		p.link.wire.cork(false)
		if p.link.wire.err() != nil {
			return
		}
		if len(p.flights) > 0 {
			if p.flights[0].id == 0 { // QoS 0, or never sent: no ack will come
				continue
			}
			alarm.set(p.answerBy)
		}
		alarm.set(retryAt)
		alarm.set(p.restateAt)

		var events <-chan struct{}
		if wantsEvents {
			events = p.batcher.spool.Ready()
		}
		select {
		case <-p.link.acked:
		case <-events:
		case <-p.outbox.ready:
		case <-alarm.timer.C:
			alarm.at = time.Time{}
		case <-p.link.wire.alive.Done():
		case <-stop:
			stop, p.drainUntil = nil, time.Now().Add(drainTime)
		}
	}
}

// fill publishes all that it may. It returns when to try again if nothing else happens,
// and whether a new event would make a difference.
func (p *pump) fill(now time.Time) (retryAt time.Time, wantsEvents bool) {
	for p.hasRoom() && p.link.wire.err() == nil {
		if wait := p.pace.wait(now); wait > 0 {
			return now.Add(wait), false
		}
		f, retryAt, ok := p.pick(now)
		if !ok {
			return retryAt, !p.rewinding && !now.Before(p.heldUntil)
		}
		if why := p.link.check(f.Message); why.refused() {
			f.answered, f.answer = true, why
		} else {
			qos := byte(1)
			if f.kind == kindEvents {
				qos = p.options.QoS
			}
			f.id = p.link.send(f.Message, qos)
			f.answered = f.id == 0
			p.pace.take(now)
		}
		if len(p.flights) == 0 {
			p.answerBy = now.Add(p.link.wire.patience)
		}
		p.flights, p.inFlight = append(p.flights, f), p.inFlight+len(f.Payload)
	}
	return time.Time{}, false
}

func (p *pump) hasRoom() bool {
	n := len(p.flights)
	return !p.willSent && (n == 0 || n < p.link.window && p.inFlight < maxInFlight && !p.flights[n-1].alone)
}

// pick chooses what goes next: states, then replies and events in turn, and last of all the will.
func (p *pump) pick(now time.Time) (f flight, retryAt time.Time, ok bool) {
	stopping := !p.drainUntil.IsZero()
	if !stopping || now.Before(p.drainUntil) {
		if f, ok = p.pickState(); ok {
			return f, retryAt, true
		}
		if !p.replyLast {
			if f, ok = p.pickReply(); ok {
				return f, retryAt, true
			}
		}
		if f, retryAt, ok = p.pickEvents(now, stopping); ok {
			return f, retryAt, true
		}
		if f, ok = p.pickReply(); ok || !stopping {
			return f, retryAt, ok
		}
	}
	p.willSent = true
	will := Message{Topic: p.options.Will.Topic, Payload: p.options.Will.Payload, Retained: true}
	return flight{kind: kindWill, Message: will}, now, will.Topic != ""
}

func (p *pump) pickState() (flight, bool) {
	for {
		m, ok := p.outbox.nextState()
		if !ok || m.Payload != nil || p.link.canRetain {
			return flight{kind: kindState, Message: m}, ok
		}
		p.outbox.stated(m) // nothing was retained, so there is nothing to clear
	}
}

func (p *pump) pickReply() (flight, bool) {
	r, ok := p.outbox.nextReply()
	p.replyLast = ok
	// A second try goes alone, so that others are not blamed if it ends the connection again.
	return flight{kind: kindReply, Message: r.Message, tries: r.tries, alone: r.tries > 0}, ok
}

func (p *pump) pickEvents(now time.Time, hurry bool) (flight, time.Time, bool) {
	if p.rewinding {
		return flight{}, time.Time{}, false
	}
	if now.Before(p.heldUntil) {
		return flight{}, p.heldUntil, false
	}
	b, retryAt := p.batcher.next(now, hurry)
	if b == nil {
		return flight{}, retryAt, false
	}
	p.replyLast = false
	alone := p.link.version == version5 && (!p.accepted[b.topic] || now.Before(p.carefulUntil))
	return flight{kind: kindEvents, Message: Message{Topic: b.topic, Payload: b.payload}, batch: b, alone: alone}, time.Time{}, true
}

// settle takes in the acks, and finishes the flights that are answered, oldest first.
func (p *pump) settle(now time.Time) {
	for len(p.link.acks) > 0 {
		a := <-p.link.acks
		for i := range p.flights {
			if f := &p.flights[i]; f.id == a.id {
				f.answered, f.answer = true, a.code
				break
			}
		}
	}
	n := 0
	for ; n < len(p.flights) && p.flights[n].answered; n++ {
		f := &p.flights[n]
		p.inFlight -= len(f.Payload)
		p.answerBy = now.Add(p.link.wire.patience)
		switch {
		case f.kind == kindEvents:
			p.settleEvents(f, now)
		case f.kind == kindState:
			p.settleState(f, now)
		case f.answer.refused():
			p.log.Warn("the broker does not take a message; dropped it", "topic", clip(f.Topic), "reason", f.answer)
		}
	}
	p.flights = slices.Delete(p.flights, 0, n)
	p.batcher.commit()
	if p.rewinding && !slices.ContainsFunc(p.flights, func(f flight) bool { return f.kind == kindEvents }) {
		p.batcher.rewind()
		p.rewinding = false
	}
}

func (p *pump) settleEvents(f *flight, now time.Time) {
	switch {
	case p.rewinding: // it goes again, behind the one that was refused
	case !f.answer.refused():
		p.batcher.settle(f.batch)
		p.options.OnPublished(f.batch.events, max(now.Sub(f.batch.oldest), 0))
		if f.alone {
			p.accepted[f.Topic] = true
			p.holds.reset()
			p.report(&p.held, nil, "the broker takes events again")
		}
	case !f.answer.final():
		p.rewinding, p.heldUntil, p.carefulUntil = true, now.Add(p.holds.next()), now.Add(carefulFor)
		p.report(&p.held, fmt.Errorf("holding events, because the broker refuses %s: %w", f.Topic, f.answer), "")
	case f.batch.events > 1:
		p.rewinding, p.carefulUntil = true, now.Add(carefulFor)
		p.batcher.split(f.batch, f.answer)
	default:
		p.batcher.setAside(f.batch, f.answer)
	}
}

func (p *pump) settleState(f *flight, now time.Time) {
	if !f.answer.refused() {
		delete(p.refusedStates, f.Topic)
		p.outbox.stated(f.Message)
		return
	}
	if !p.refusedStates[f.Topic] {
		p.log.Warn("the broker does not take a retained state", "topic", f.Topic, "reason", f.answer)
	}
	p.refusedStates[f.Topic] = true
	if !f.answer.final() && p.restateAt.IsZero() {
		p.restateAt = now.Add(restateIn)
	}
}

// abandon hands back what the link leaves unsettled.
func (p *pump) abandon() {
	for i := range p.flights {
		if f := &p.flights[i]; f.id == 0 && !f.answer.refused() {
			f.answered = false // QoS 0, and the write may have failed
		}
	}
	p.settle(time.Now())
	var replies []reply
	for _, f := range p.flights {
		if f.kind == kindReply && !f.answered {
			replies = append(replies, reply{f.Message, f.tries})
		}
	}
	p.outbox.resend(replies)
	p.batcher.rewind()
}

// clip shortens a topic that a stranger chose, for the log.
func clip(topic string) string { return topic[:min(len(topic), 200)] }
