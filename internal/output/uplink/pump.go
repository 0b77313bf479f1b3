package uplink

import (
	"context"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/backoff"
)

// maxInFlight bounds the bytes that a reply waits behind, give or take one message.
const maxInFlight = 256 << 10

type kind int

const (
	kindEvents kind = iota
	kindReply
	kindState
	kindWill
	kindOffer
)

// A flight is a publish that is not yet settled.
type flight struct {
	Message
	kind  kind
	key   string // of a state
	batch *batch // of events
	tries int    // before this one, of a reply or a refused state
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

	accepted      map[string]bool // the topics on which this link has had events taken
	rewinding     bool            // after a refusal, until the events in flight are answered
	lastRefused   flight
	lastRefusedAt time.Time

	drainUntil time.Time // set once stopping
	willSent   bool
	renewing   bool
}

// run pumps until the link breaks, or until it has wound down after ctx ended.
func (p *pump) run(ctx context.Context) {
	alarm := newAlarm()
	defer alarm.timer.Stop()
	stop := ctx.Done()
	for p.link.wire.err() == nil {
		now := time.Now()
		if stop != nil && ctx.Err() != nil {
			stop, p.drainUntil = nil, now.Add(drainTime)
		}
		if at := p.link.renewAt; stop != nil && !at.IsZero() && !now.Before(at) {
			p.renewing, p.willSent = true, true
		} else if stop != nil {
			alarm.set(at)
		}
		p.settle(now)
		if len(p.flights) > 0 && now.After(p.answerBy) {
			p.link.wire.fail(errUnacknowledged)
			return
		}
		if p.willSent && len(p.flights) == 0 {
			p.link.close()
			return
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
		if len(p.refusedStates) > 0 && p.restateAt.After(now) {
			alarm.set(p.restateAt)
		}

		if len(p.flights) == p.link.window {
			gatherAcks()
		}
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
		if p.doubted[f.Topic] > 0 {
			p.doubted[f.Topic]--
			f.alone = true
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
		if f, ok = p.pickState(now); ok {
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
		if m := p.outbox.offer.Swap(nil); m != nil {
			return flight{kind: kindOffer, Message: *m}, retryAt, true
		}
		if f, ok = p.pickReply(); ok || !stopping {
			return f, retryAt, ok
		}
	}
	p.willSent = true
	return flight{kind: kindWill, Message: p.options.Will}, now, p.options.Will.Topic != "" && !p.renewing
}

func (p *pump) pickState(now time.Time) (flight, bool) {
	if len(p.refusedStates) > 0 && !now.Before(p.restateAt) {
		for key := range p.refusedStates { // any one: each try may cost the connection
			p.restateAt = now.Add(backoff.Max)
			return flight{kind: kindState, key: key, Message: p.outbox.state(key), tries: 1}, true
		}
	}
	for {
		key, m, ok := p.outbox.nextState()
		switch {
		case !ok:
			return flight{}, false
		case m.Retained && m.Payload == nil && !p.link.canRetain: // nothing was retained, so there is nothing to clear
			p.outbox.stated(key)
		case !p.refusedStates[key]:
			return flight{kind: kindState, key: key, Message: m}, true
		}
	}
}

func (p *pump) pickReply() (flight, bool) {
	r, ok := p.outbox.nextReply()
	p.replyLast = ok
	return flight{kind: kindReply, Message: r.Message, tries: r.tries}, ok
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
	// Events in flight can overtake one that is refused. So where a refusal is likely, they go alone.
	alone := p.link.version == version5 && (!p.accepted[b.route.Topic] || now.Before(p.carefulUntil))
	return flight{kind: kindEvents, Message: Message{Topic: b.route.Topic, Payload: b.payload, ContentType: b.route.ContentType}, batch: b, alone: alone}, time.Time{}, true
}
