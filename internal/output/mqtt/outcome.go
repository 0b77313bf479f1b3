package mqtt

import (
	"errors"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/delivery"
)

const (
	// confirmAfter is how long an acceptance on MQTT 3.1.1 waits to be believed, unless another answer follows it.
	// Some brokers acknowledge a message that they refuse, and then hang up.
	confirmAfter = 50 * time.Millisecond
	// smallestLimit is the least that a size limit must allow to be evidence against one event.
	// Below it, ordinary events do not fit either.
	smallestLimit = 900
)

var (
	errHangsUpOnIt = errors.New("it closes the connection in answer (check its ACL, its size limit, and that it can retain)")
	errIgnoresIt   = errors.New("it gives no acknowledgement (check its ACL and limits)")
)

// isAnswer tells a verdict on one request from one that ended the connection.
func isAnswer(err error) bool { return codeOf(err) != 0 && !errors.Is(err, errDisconnected) }

func (p *pump) takeAnswers() {
	for len(p.answered) > 0 {
		p.hear(<-p.answered)
	}
	if p.unsure && p.conn.err() == nil && p.reached(p.last.answeredAt.Add(confirmAfter)) {
		p.confirm()
	}
	if r := p.refusals; len(r.troubles) > maxAccepted || len(r.troubles) > 0 && p.reached(r.sweepAt) {
		r.forgetOldReplies(p.now, p.queue.hasReply)
		p.reached(r.sweepAt)
	}
}

func (p *pump) hear(f *flight) {
	i := slices.Index(p.flights, f)
	if p.flights = slices.Delete(p.flights, i, i+1); i == 0 {
		p.waitedFrom = f.answeredAt
	}
	if f.batch == nil {
		p.controls--
	}
	p.confirm()
	if p.last = f; f.refusal != nil {
		p.refused(f, f.refusal)
	} else if p.unsure = true; p.conn.limits.Version == version5 || f.subscription() {
		p.confirm()
	}
}

// confirm acts on the last answer, if that is an acceptance that was not believed yet.
func (p *pump) confirm() {
	f := p.last
	if !p.unsure {
		return
	}
	p.unsure = false
	// A broker that takes a later message may still be ignoring an earlier one.
	if f.kind != kindWill && !slices.ContainsFunc(p.overtaken(), func(other *flight) bool { return other.subject == f.subject }) {
		p.refusals.accept(f.subject, f.Topic)
	}
	switch {
	case f.batch != nil:
		p.events.Done(f.batch, delivery.Outcome{Result: delivery.Accepted, At: f.answeredAt})
	case f.state != nil:
		p.queue.finish(f.state)
	case f.kind == kindCommands:
		p.inbox.listen(p.conn)
	}
	if f.Delivered != nil {
		f.Delivered()
	}
}

// overtaken returns the unanswered flights that were sent before the last to be answered.
func (p *pump) overtaken() []*flight {
	n := 0
	for p.last != nil && n < len(p.flights) && p.flights[n].number < p.last.number {
		n++
	}
	return p.flights[:n]
}

// refused acts on a flight that the broker has refused, with a reason code or by ending connections.
func (p *pump) refused(f *flight, why error) {
	c := codeOf(why)
	if f.kind == kindWill {
		p.conn.fail(errClosed) // with no DISCONNECT, the broker publishes the will itself
		return
	}
	if t := p.refusals.edit(f.subject); c.aboutPace() && !f.trial && t.refusals == 0 {
		// A trial will show whether this is a quota that a pause satisfies.
		if t.drops = max(t.drops, trialAfter); f.batch == nil {
			p.refusals.deferUntil = p.now.Add(time.Second)
		}
		p.putBack(f, delivery.Throttled)
		return
	}
	wait := p.refusals.refuse(f.subject, f.Topic, why, p.now)
	switch {
	case f.batch != nil:
		p.events.Done(f.batch, delivery.Outcome{Result: resultOf(c, f.batch), Err: describe(f.kind, f.Topic, why), RetryAfter: wait})
	case f.kind != kindReply || !dropsReply(why):
		p.putBack(f, 0)
	}
}

func resultOf(c code, b *delivery.Batch) delivery.Result {
	switch {
	case c == 0:
		return delivery.Dropped
	case c == tooLarge, c.aboutPace() && b.Events > 1: // some quotas count bytes or events
		return delivery.TooLarge
	case c.aboutPace(), c.aboutTopic():
		return delivery.Refused
	}
	return delivery.Rejected
}

// notSent acts on a flight that breaks a known limit.
func (p *pump) notSent(f *flight, why error) {
	switch {
	case f.kind == kindReply:
		p.log.Warn("the broker would not take a reply; dropped it", "topic", clip(f.Topic), "reason", why)
	case f.batch == nil:
		p.refused(f, why)
	case errors.Is(why, tooLarge) && (f.batch.Events > 1 || p.conn.room(f.Message) >= smallestLimit):
		p.events.Done(f.batch, delivery.Outcome{Result: delivery.OverLimit, Err: describe(f.kind, f.Topic, why)})
	default:
		p.events.Done(f.batch, delivery.Outcome{Result: delivery.Refused, Err: describe(f.kind, f.Topic, why)})
	}
}

// putBack arranges for a flight's message to be sent again. The result is for a batch.
func (p *pump) putBack(f *flight, result delivery.Result) {
	switch {
	case f.batch != nil:
		p.events.Done(f.batch, delivery.Outcome{Result: result})
	case f.subscription():
		p.unsubscribed = append(p.unsubscribed, f.subject)
	default:
		p.queue.putBack(f)
	}
}

// finish hands back what the connection leaves undone, and returns why it ended.
func (p *pump) finish() error {
	<-p.conn.client.ended()
	p.now = time.Now()
	p.takeAnswers()
	loss := explainLoss(p.conn.err())
	silence := errors.Is(loss, errUnacknowledged) || errors.Is(loss, errSilent)
	if silence {
		p.confirm()
	} else if p.unsure {
		p.flights = slices.Insert(p.flights, 0, p.last)
	}

	result := delivery.Interrupted
	switch {
	case silence && len(p.overtaken()) > 0: // some brokers skip what is over their rate
		result = delivery.Throttled
	case silence:
		result = delivery.TimedOut
	case codeOf(loss).aboutPace():
		result = delivery.Throttled
	}
	if p.renewing() {
		loss = errRenewal
	} else if !p.stopping() && p.blame(loss, silence) {
		loss = errRefusal
	}
	if p.staged != nil {
		p.flights = append(p.flights, p.staged)
	}
	for _, f := range slices.Backward(p.flights) {
		p.putBack(f, result)
	}
	return loss
}

// blame counts a lost connection against the messages that were on their way, and reports whether one of
// them is the likely cause. A broker takes messages in order, so that can only be the oldest.
func (p *pump) blame(loss error, silence bool) (found bool) {
	c, why := codeOf(loss), errHangsUpOnIt
	switch {
	case !c.vague() && !c.aboutMessage():
		return false
	case c.aboutMessage():
		why = loss
	case silence:
		why = errIgnoresIt
	}
	var cause *flight
	if last := p.last; last != nil && last.refusal != nil && !silence && p.now.Sub(last.answeredAt) < p.answerTime() { // it refused, and hung up too
		if cause = last; p.refusals.of(cause.subject).refusals > 0 {
			p.refusals.edit(cause.subject).drops = refusedAfter
		}
	} else if len(p.flights) > 0 && p.flights[0].trial {
		cause = p.flights[0]
		t := p.refusals.edit(cause.subject)
		if t.drops++; c.aboutMessage() || t.costly() {
			t.drops, p.flights = refusedAfter, p.flights[1:]
			p.refused(cause, why)
		}
	}
	counted := map[subject]bool{}
	for _, f := range p.flights {
		if t := p.refusals.edit(f.subject); !counted[f.subject] && t.drops < trialAfter {
			if t.drops++; c.aboutMessage() {
				t.drops = trialAfter
			}
		}
		counted[f.subject] = true
	}
	if cause != nil {
		p.refusals.blamed(cause.subject, p.now.Sub(cause.sentAt)+p.conn.roundTrip, p.now)
	}
	return cause != nil
}
