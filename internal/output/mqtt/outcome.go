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
	// A state or a reply that the broker ignores, while it goes on answering, need not cost the connection.
	for len(p.flights) > 0 && p.flights[0].batch == nil && p.conn.err() == nil &&
		p.reached(p.waitedFrom.Add(p.conn.patience)) && p.conn.silentFor() < p.conn.patience-p.answerTime() {
		f, since := p.flights[0], p.waitedFrom
		p.land(f)
		p.refused(f, errIgnoresIt)
		if len(p.flights) > 0 && p.flights[0].sentAt.Sub(since) < p.answerTime() { // the next has waited as long
			p.waitedFrom = since
		}
	}
	if p.unsure && p.conn.err() == nil && p.reached(p.last.answeredAt.Add(confirmAfter)) {
		p.confirm()
	}
}

// land removes a flight, unless it has been given up.
func (p *pump) land(f *flight) (found bool) {
	i := slices.Index(p.flights, f)
	if i < 0 {
		return false
	}
	if p.flights = slices.Delete(p.flights, i, i+1); i == 0 {
		p.waitedFrom = p.now
	}
	if f.batch == nil {
		p.controls--
	}
	return true
}

func (p *pump) hear(f *flight) {
	if !p.land(f) {
		return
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
	if f.kind != kindWill && !slices.ContainsFunc(p.overtaken(), f.owns) {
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
	switch t := p.refusals.troubles[f.subject]; {
	case f.kind == kindWill:
		p.conn.fail(errClosed) // with no DISCONNECT, the broker publishes the will itself
	case c.aboutPace() && !f.trial && t.refusals == 0: // a trial will show whether a pause satisfies this quota
		if p.refusals.setDrops(f.subject, trialAfter); f.batch == nil {
			p.controlsFrom = p.now.Add(time.Second)
		}
		p.putBack(f, delivery.Throttled)
	case f.kind == kindReply && c != 0 && !c.aboutPace():
		p.dropReply(f, why)
	case f.batch == nil:
		p.refusals.refuse(f.subject, f.Topic, why, p.now)
		p.putBack(f, 0)
	default:
		o := delivery.Outcome{Result: delivery.Rejected, Err: describe(f.subject, f.Topic, why)}
		if c == 0 || c.aboutPace() { // some quotas count bytes or events, which smaller batches satisfy
			o.Result = delivery.Dropped
		} else if c.aboutTopic() {
			o.Result = delivery.Refused
		}
		o.RetryAfter = p.refusals.refuse(f.subject, f.Topic, why, p.now)
		p.events.Done(f.batch, o)
	}
}

// notSent acts on a flight that breaks a known limit.
func (p *pump) notSent(f *flight, why error) {
	if f.batch == nil {
		p.refused(f, why)
		return
	}
	o := delivery.Outcome{Result: delivery.Refused, Err: describe(f.subject, f.Topic, why)}
	if errors.Is(why, tooLarge) && (f.batch.Events > 1 || p.conn.room(f.Message) >= smallestLimit) {
		o.Result = delivery.OverLimit
	}
	p.events.Done(f.batch, o)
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
	if codeOf(loss).aboutPace() || silence && len(p.overtaken()) > 0 { // some brokers skip what is over their rate
		result = delivery.Throttled
	} else if silence {
		result = delivery.TimedOut
	}
	p.blamed = !p.renewing() && !p.stopping() && p.blame(loss, silence)
	if p.renewing() {
		loss = errRenewal
	} else if p.blamed {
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
	if last := p.last; last != nil && last.refusal != nil && !silence && p.now.Sub(last.answeredAt) < p.answerTime() {
		if found = true; p.refusals.troubles[last.subject].refusals > 0 { // it refused, and hung up too
			p.refusals.setDrops(last.subject, refusedAfter)
		}
	} else if found = len(p.flights) > 0 && p.flights[0].trial; found {
		f := p.flights[0]
		if drops := p.refusals.troubles[f.subject].drops + 1; drops < refusedAfter && !c.aboutMessage() {
			p.refusals.setDrops(f.subject, drops)
		} else {
			p.refusals.setDrops(f.subject, refusedAfter)
			p.flights = p.flights[1:]
			p.refused(f, why)
		}
	}
	for i, f := range p.flights {
		if drops := p.refusals.troubles[f.subject].drops; drops < trialAfter && c.aboutMessage() {
			p.refusals.setDrops(f.subject, trialAfter)
		} else if drops < trialAfter && slices.IndexFunc(p.flights, f.owns) == i {
			p.refusals.setDrops(f.subject, drops+1)
		}
	}
	return found
}
