package uplink

import (
	"context"
	"maps"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/rawio"
)

const (
	maxFlights = maxWindow + 32 // some are answered, and wait to be confirmed or for an earlier one
	renewTime  = 5 * time.Second

	// gatherTime follows the write that fills the window, so that a nearby broker's answers are read together
	// and not one by one. In a flood that saves a fifth of the agent's CPU.
	gatherTime = 30 * time.Microsecond
)

// A pump publishes on one session, from one goroutine.
type pump struct {
	*Uplink
	session   *session
	window    int
	connected func() // is called once the subscriptions have had their turn

	now     time.Time // as of this turn of the loop
	alarm   *alarm
	answers chan answer
	flights flights
	staged  *flight // chosen, and waiting for the connection to be quiet
	sweepAt time.Time

	unsubscribed []subject
	eventsTurn   bool // replies and offers take turns with events, so that a flood starves neither
	rewinding    bool // after a refusal, until the events in flight are answered

	drainUntil time.Time // set once stopping
	will       *flight   // set once it is chosen
}

func newPump(u *Uplink, s *session, connected func()) *pump {
	p := &pump{Uplink: u, session: s, window: s.window(), connected: connected, alarm: newAlarm(), answers: make(chan answer, 2*maxFlights)}
	for _, filter := range u.options.Commands {
		p.unsubscribed = append(p.unsubscribed, subject{kindCommands, filter})
	}
	for _, filter := range u.options.Notices {
		p.unsubscribed = append(p.unsubscribed, subject{kindNotices, filter})
	}
	u.controls.startOver()
	u.refusals.resume(2*u.options.patience(), time.Now())
	u.batcher.room = func(r *output.Route) int { return min(s.room(p.eventMessage(r)), u.pace.batchSize(p.now)) }
	return p
}

// run pumps until the session ends. Once ctx has ended, it winds the session down.
func (p *pump) run(ctx context.Context) {
	defer p.alarm.timer.Stop()
	stop := ctx.Done()
	for p.session.err() == nil {
		p.now = time.Now()
		if stop != nil && ctx.Err() != nil {
			stop, p.drainUntil = nil, p.now.Add(drainTime)
			p.alarm.set(p.drainUntil)
		}
		p.processAnswers()
		if p.endIfDue() {
			return
		}
		sent, idle := p.fill()
		if sent > 0 {
			p.session.flush()
		}
		if sent > 0 && p.flights.unanswered >= p.window {
			rawio.Pause(gatherTime)
		}
		if !p.answerLocally() {
			p.sleep(stop, sent > 0, idle)
		}
	}
}

func (p *pump) stopping() bool { return !p.drainUntil.IsZero() }

func (p *pump) renewing() bool {
	return !p.stopping() && !p.session.renewAt.IsZero() && p.reached(p.session.renewAt)
}

// reached reports whether a time has come. If it has not, the pump will wake then.
func (p *pump) reached(t time.Time) bool {
	if p.now.Before(t) {
		p.alarm.set(t)
		return false
	}
	return true
}

// endIfDue ends the session after a timeout, after the will, or to renew the login.
func (p *pump) endIfDue() bool {
	landed := len(p.flights.list) == 0
	switch {
	case !landed && p.reached(p.flights.waitedFrom.Add(p.options.patience())):
		p.session.fail(errUnacknowledged)
	case p.will != nil && p.will.verdict.refused():
		p.session.fail(errClosed) // with no DISCONNECT, the broker publishes the will itself
	case p.will != nil && (landed || p.willConfirmed() && p.reached(p.drainUntil.Add(drainTime/10))):
		p.session.close()
	case p.renewing() && (landed || p.reached(p.session.renewAt.Add(renewTime))):
		p.session.close()
	}
	return p.session.err() != nil
}

func (p *pump) willConfirmed() bool { return p.will.Topic == "" || p.flights.certain(p.will, p.now) }

// sleep waits for something to do. An idle pump that has just sent does not wake for the answers, and takes
// them in with the next event. For events that come one by one, that saves one wake-up in three.
func (p *pump) sleep(stop <-chan struct{}, sent, idle bool) {
	var events <-chan struct{}
	answers := p.answers
	if idle {
		events = p.batcher.spool.Ready()
	}
	if idle && sent && !p.stopping() {
		answers = nil
		p.alarm.set(p.now.Add(confirmAfter))
	} else if len(p.flights.list) > 0 {
		p.alarm.set(p.flights.waitedFrom.Add(p.options.patience()))
		p.alarm.set(p.flights.nextCertain(p.now))
	}
	select {
	case a := <-answers:
		p.hear(a)
	case <-events:
	case <-p.controls.ready:
	case <-p.alarm.timer.C:
		p.alarm.at = time.Time{}
	case <-p.session.alive.Done():
	case <-stop:
	}
}

// fill sends all that may go. It is idle if a new event could go too.
func (p *pump) fill() (sent int, idle bool) {
	for ; p.will == nil && !p.renewing() && p.session.err() == nil; sent++ {
		if by := p.bottleneck(); by != noBottleneck {
			p.heldBack(by)
			break
		}
		if p.stopping() && p.reached(p.drainUntil) {
			return sent + p.sendWill(), false
		}
		if p.exclusive() {
			break
		}
		if p.staged == nil {
			p.staged, idle = p.choose()
		}
		if p.staged == nil && idle && p.stopping() && p.flights.unanswered == 0 {
			return sent + p.sendWill(), false
		}
		if p.staged == nil || p.staged.alone && !p.quiet() {
			return sent, idle
		}
		p.send(p.staged)
		p.staged = nil
	}
	return sent, false
}

func (p *pump) bottleneck() bottleneck {
	switch fs := &p.flights; {
	case fs.unanswered >= p.window, len(fs.list) >= maxFlights:
		return byWindow
	case fs.unanswered > 0 && fs.bytes >= p.pace.budget:
		return byLink
	}
	wait, by := p.pace.wait(p.now)
	if wait > 0 {
		p.alarm.set(p.now.Add(wait))
	}
	return by
}

// promptly is the time in which a broker answers what it is going to answer, as a rule.
func (p *pump) promptly() time.Duration { return time.Second + 2*p.session.roundTrip }

// exclusive reports whether a flight has the connection to itself. One that the broker ignores, though
// it has answered the ping behind it, soon loses that right.
func (p *pump) exclusive() bool {
	f := p.flights.newest()
	if f == nil || !f.alone {
		return false
	}
	if f.answered() { // on MQTT 5 an answer can be taken at its word, and only a trial waits for more
		return f.trial || f.verdict.refused() || f.id == 0 || p.session.limits.Version == version311 && f.batch != nil
	}
	if f.pingID != 0 || !p.reached(f.pingedAt.Add(p.promptly())) {
		return true
	}
	p.refusals.rest(p.promptly(), f.pingedAt.Add(p.promptly()))
	return false
}

// quiet reports whether all in flight is answered, or has had its time.
func (p *pump) quiet() bool {
	return !p.flights.any(func(f *flight) bool { return !f.answered() && !p.reached(f.sentAt.Add(p.promptly())) })
}

func (p *pump) sendWill() (sent int) {
	p.will = &flight{subject: subject{kind: kindWill}, Message: p.options.Will}
	if p.will.Topic == "" {
		return 1
	}
	if !p.mayRetain(p.will.Message) {
		p.will = nil
		return 0
	}
	p.send(p.will)
	return 1
}

func (p *pump) send(f *flight) {
	if f.kind == kindCommands || f.kind == kindNotices {
		f.id = p.session.subscribe(f.name, p.answers)
	} else {
		p.publish(f)
	}
	if f.alone && !f.unsent {
		f.pingID = p.session.ping(p.answers)
	}
	p.flights.add(f, p.now)
}

func (p *pump) publish(f *flight) {
	m, qos := f.Message, byte(1)
	if f.batch != nil {
		defer p.batcher.recycle(f.batch)
		m.Payload, qos = f.batch.payload, p.options.QoS
		if p.options.Gzip {
			m.Payload = p.compressor.compress(m.Payload)
		}
	}
	f.verdict.code = p.session.check(m)
	if f.unsent = f.verdict.refused(); f.unsent {
		return
	}
	const framing = 10 // about
	f.id, f.size = p.session.publish(m, qos, p.answers), framing+len(m.Topic)+len(m.Payload)
	p.pace.sent(f.size, p.now)
	if m.Retained && p.options.RetainInterval > 0 {
		maps.DeleteFunc(p.retainedAt, func(_ string, at time.Time) bool { return p.now.Sub(at) > p.options.RetainInterval })
		p.retainedAt[m.Topic] = p.now
	}
}

// answerLocally answers the flights that the broker will not: those at QoS 0, which are now written,
// and those that were never sent. It reports whether there were any.
func (p *pump) answerLocally() (found bool) {
	for _, f := range p.flights.list {
		if f.id == 0 && !f.answered() && p.session.err() == nil {
			p.flights.markAnswered(f, f.verdict, p.now)
			found = true
		}
	}
	return found
}
