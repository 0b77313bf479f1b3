package uplink

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/backoff"
)

// carefulFor is how long events go one at a time after a refusal.
const carefulFor = 30 * time.Second

var errHungUpOnRefusal = errors.New("the broker closes the connection after refusing a message")

// refusals is what the broker has been unwilling to take. It outlives a link, because some
// brokers hang up after each refusal, and the next link must be of use to everything else.
type refusals struct {
	heldUntil    time.Time // no events until then
	heldAfter    uint64    // the record before the refused one
	holds        backoff.Backoff
	carefulUntil time.Time

	refusedStates map[string]bool
	restateAt     time.Time // when one of them is tried again
	restates      backoff.Backoff

	// doubted counts, by topic, what the last link left unanswered. As many go alone on this one,
	// so that a message that ends the connection is found, and its refusal is heard.
	doubted map[string]int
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
		if f.id != 0 && f.answer.refused() {
			p.lastRefused, p.lastRefusedAt = *f, now
		}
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
	if !p.heldUntil.IsZero() && p.batcher.acked > p.heldAfter {
		p.heldUntil, p.holds = time.Time{}, backoff.Backoff{}
		p.report(&p.held, nil, "the broker takes events again")
	}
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
		}
	case !f.answer.final():
		p.rewinding, p.carefulUntil = true, now.Add(carefulFor)
		p.heldUntil, p.heldAfter = now.Add(p.holds.Next()), f.batch.after
		p.report(&p.held, fmt.Errorf("holding events, because the broker refuses %s: %w", f.Topic, f.answer), "")
	case f.batch.events > 1:
		p.rewinding, p.carefulUntil = true, now.Add(carefulFor)
		p.batcher.split(f.batch, f.answer)
	default:
		p.batcher.setAside(f.batch, f.answer)
		p.report(&p.rejected, fmt.Errorf("setting aside events that the broker will never take: %w", f.answer), "")
	}
}

func (p *pump) settleState(f *flight, now time.Time) {
	if !f.answer.refused() {
		p.outbox.stated(f.key)
		if f.tries > 0 {
			p.log.Info("the broker takes a retained state again", "topic", f.Topic)
			delete(p.refusedStates, f.key)
			p.restateAt, p.restates = now, backoff.Backoff{} // the others may be mended too
		}
		return
	}
	if !p.refusedStates[f.key] {
		p.log.Warn("the broker does not take a retained state", "topic", f.Topic, "reason", f.answer)
	}
	p.refusedStates[f.key], p.restateAt = true, now.Add(p.restates.Next())
}

// abandon hands back what a link leaves unsettled, and returns why the link ended.
func (p *pump) abandon() error {
	for i := range p.flights {
		if f := &p.flights[i]; f.id == 0 && !f.answer.refused() {
			f.answered = false // QoS 0, and the write may have failed
		}
	}
	p.settle(time.Now())
	p.batcher.rewind()
	clear(p.doubted)
	var replies []reply
	for _, f := range p.flights {
		p.doubted[f.Topic]++
		if f.kind == kindReply && !f.answered {
			replies = append(replies, reply{f.Message, f.tries})
		}
	}
	p.outbox.resend(replies)

	err := explainLoss(p.link.wire.err())
	if !errors.Is(err, errHungUp) || time.Since(p.lastRefusedAt) > time.Second {
		return err
	}
	if p.lastRefused.kind == kindReply {
		p.outbox.shun(p.lastRefused.Topic)
	}
	return fmt.Errorf("%w: %w", errHungUpOnRefusal, p.lastRefused.answer)
}

// clip shortens a topic that a stranger chose, for the log.
func clip(topic string) string { return topic[:min(len(topic), 200)] }
