package uplink

import (
	"errors"
	"slices"
	"time"
)

var (
	errHangsUpOnIt = errors.New("it closes the connection in answer (check its ACL, its size limit, and that it can retain)")
	errIgnoresIt   = errors.New("it gives no acknowledgement (check its ACL and limits)")
)

// abandon looks into why the session ended, hands back what it leaves undone, and returns the reason.
func (p *pump) abandon() error {
	<-p.session.ended
	p.now = time.Now()
	for len(p.answers) > 0 {
		p.hear(<-p.answers)
	}
	p.flights.removeIf(p.now, func(f *flight) bool {
		return p.concludeIf(f.answered() && f.verdict.refused() || p.flights.certain(f, time.Time{}), f)
	})

	err := explainLoss(p.session.err())
	switch {
	case p.renewing():
		err = errRenewal
	case p.stopping():
	case p.investigate(err) && !errors.Is(err, takenOver):
		err = errRefusal
	}
	if p.staged != nil {
		p.putBack(p.staged)
	}
	for _, f := range slices.Backward(p.flights.list) {
		p.putBack(f)
	}
	p.rewind()
	return err
}

// investigate finds the message that ended the session, and reports whether it has. Where it cannot tell,
// each message that was left unconfirmed is a suspect, and goes as a trial on the next session.
func (p *pump) investigate(loss error) (found bool) {
	why, timedOut := loss, errors.Is(loss, errUnacknowledged) || errors.Is(loss, errSilent)
	if timedOut {
		why = errIgnoresIt
		p.pace.timedOut()
	} else if !errors.Is(loss, errDisconnected) {
		why = errHangsUpOnIt
	}

	// A refusal that was the broker's last word explains a hang-up. Even an acceptance may.
	if last := p.flights.lastHeard; last != nil && !timedOut && p.now.Sub(last.answeredAt) < p.promptly() {
		if last.verdict.refused() && !last.void {
			p.refusals.interrupted(last.subject, last.sentAt, p.now)
			return true
		}
		if last.pingedAt.IsZero() {
			p.refusals.suspect(last.subject)
		}
	}

	sole := len(p.flights.list) == 1
	p.flights.removeIf(p.now, func(f *flight) bool {
		ignored := timedOut && f.alone && !f.pingedAt.IsZero() && p.now.Sub(f.pingedAt) >= p.promptly()
		if toBlame := ignored || f.trial && sole; f.void || !toBlame {
			return false
		}
		p.refused(f, why)
		if ignored { // it kept the reads waiting only for a moment, and now for a reconnect
			f.sentAt = p.now.Add(-p.promptly())
		}
		p.refusals.interrupted(f.subject, f.sentAt, p.now)
		found = true
		return true
	})
	p.suspectTheRest(loss, timedOut)
	return found
}

func (p *pump) suspectTheRest(loss error, timedOut bool) {
	for _, f := range p.flights.list {
		if f.answered() && timedOut {
			continue
		}
		p.refusals.suspect(f.subject)
		// Some brokers drop what is over their rate, and answer what follows it.
		skipped := timedOut && p.flights.lastHeard != nil && p.flights.lastHeard.sentAt.After(f.sentAt)
		if f.kind == kindEvents && (skipped || codeOf(loss).aboutPace()) {
			p.pace.overQuota(p.now)
		}
	}
}
