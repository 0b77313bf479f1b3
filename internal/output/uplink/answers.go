package uplink

import (
	"slices"
	"time"
)

func (p *pump) hear(a answer) {
	if f := p.flights.hear(a); f != nil && !a.refused() {
		target := min(2*time.Second, p.options.patience()/4) + 2*p.session.roundTrip // the most that a reply should wait
		p.pace.answered(f.behind, a.at.Sub(f.sentAt), target, a.at)
	}
}

// processAnswers takes in the broker's answers, and acts on each flight whose outcome is now known.
func (p *pump) processAnswers() {
	for len(p.answers) > 0 {
		p.hear(<-p.answers)
	}
	p.flights.removeIf(p.now, func(f *flight) bool { return p.concludeIf(p.flights.certain(f, p.now), f) })
	p.batcher.commit()
	if p.rewinding && !p.flights.any(func(f *flight) bool { return f.batch != nil && !f.retry }) {
		p.rewind()
	}
	if len(p.refusals.replies) > 0 && p.reached(p.sweepAt) {
		p.refusals.forgetOldReplies(p.now)
		p.sweepAt = p.now.Add(time.Minute)
		p.alarm.set(p.sweepAt)
	}
}

func (p *pump) rewind() {
	if p.staged != nil && p.staged.batch != nil {
		p.staged = nil
	}
	p.batcher.rewind()
	p.rewinding = false
}

// concludeIf acts on a flight if its outcome is known, and reports whether it is.
func (p *pump) concludeIf(known bool, f *flight) bool {
	switch {
	case !known:
	case f.void || f.kind == kindWill:
	case !f.verdict.refused():
		p.accepted(f)
	case f.verdict.aboutPace() && !f.trial && p.refusals.of(f.subject).failures == 0:
		p.overQuota(f)
	default:
		p.refused(f, f.verdict)
	}
	return known
}

func (p *pump) accepted(f *flight) {
	switch {
	case f.retry:
		p.retryAccepted(f)
		return
	case f.batch != nil:
		p.delivered(f)
	case f.Delivered != nil:
		f.Delivered()
	}
	p.refusals.accept(f.subject, f.Topic)
	if f.state != nil {
		p.finishState(f)
	}
}

func (p *pump) delivered(f *flight) {
	f.batch.markDelivered()
	p.pace.largestAccepted = max(p.pace.largestAccepted, f.batch.size)
	p.lag.delivered(f)
	p.options.OnPublished(f.batch.events, max(f.answeredAt.Sub(f.batch.oldest), 0))
	if f.Delivered != nil {
		f.Delivered()
	}
}

func (p *pump) finishState(f *flight) {
	if p.controls.finishState(f.state) {
		p.refusals.forget(f.subject)
	}
}

// overQuota sends a message again as a trial, which shows whether the quota is one that a pause satisfies.
// Only reads set the pace, so that nothing else can slow them down.
func (p *pump) overQuota(f *flight) {
	if f.kind == kindEvents {
		p.pace.overQuota(p.now)
	} else {
		p.refusals.rest(quotaPause/2, p.now)
	}
	p.refusals.suspect(f.subject)
	p.putBack(f)
}

// refused acts on a flight that the broker has refused, in whatever way.
func (p *pump) refused(f *flight, why error) {
	switch {
	case f.batch != nil:
		p.eventsRefused(f, why)
	case f.kind == kindReply && f.unsent:
		p.log.Warn("the broker would not take a reply; dropped it", "topic", clip(f.Topic), "reason", why)
	case f.kind == kindReply:
		p.refusals.refuse(f.subject, f.Topic, why, p.now)
	default:
		p.refusals.refuse(f.subject, f.Topic, why, p.now)
		p.putBack(f)
	}
}

// putBack arranges for a flight's message to be sent again.
func (p *pump) putBack(f *flight) {
	switch {
	case f.kind == kindCommands || f.kind == kindNotices:
		p.unsubscribed = append(p.unsubscribed, f.subject)
	case f.kind == kindState:
		p.controls.returnState(f.state)
	case f.kind == kindReply:
		p.controls.returnReply(f.Message)
	case f.batch != nil && !f.retry:
		p.rewinding = true
		for _, later := range append(slices.Clip(p.flights.list), p.staged) {
			if later != nil && later != f && later.subject == f.subject {
				later.void = true
			}
		}
	}
}
