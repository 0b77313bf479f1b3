package mqtt

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/delivery"
)

const (
	renewTime = 5 * time.Second // for what is in flight when a connection is renewed
	maxWrite  = 64 << 10        // bytes of messages that are gathered for one write
)

// A flight is a publish or a subscription, from when it is chosen until its outcome is known.
type flight struct {
	subject
	Message
	state *state
	batch *delivery.Batch
	trial bool // it has the connection to itself

	number             int // in the order of sending
	sentAt, answeredAt time.Time
	refusal            error // in the answer
}

// A pump publishes on one connection, from one goroutine.
type pump struct {
	*Output
	conn    *connection
	window  int
	now     time.Time // as of this turn of the loop
	alarm   *time.Timer
	alarmAt time.Time

	answered   chan *flight
	sent       int
	flights    []*flight // unanswered, oldest first
	controls   int       // those of them that are not events
	waitedFrom time.Time // since when the first has been the first
	last       *flight   // with the latest answer
	unsure     bool      // that answer is an acceptance that is not believed yet
	staged     *flight   // a trial that waits for the others to be answered

	unsubscribed []subject
	controlsFrom time.Time        // until then only events go
	proven       map[subject]bool // streams whose first batch has gone, which at QoS 0 has a ping behind it

	drainUntil time.Time // set once stopping
	will       *flight   // set once it is sent
}

func newPump(o *Output, c *connection) *pump {
	p := &pump{Output: o, conn: c, window: c.window(), alarm: time.NewTimer(0), answered: make(chan *flight, maxWindow)}
	for _, filter := range o.options.Commands {
		p.unsubscribed = append(p.unsubscribed, subject{kind: kindCommands, name: filter})
	}
	for _, filter := range o.options.Notices {
		p.unsubscribed = append(p.unsubscribed, subject{kind: kindNotices, name: filter})
	}
	if p.proven = map[subject]bool{}; o.blamed { // or a run of refused messages would keep the events from ever going
		p.controlsFrom = time.Now().Add(p.answerTime() / 2)
	}
	o.queue.startOver()
	return p
}

// run pumps until the connection ends. Once ctx has ended, it winds the connection down.
// The agent does not say that it is online before it listens: subscriptions come first, and then ready is called.
func (p *pump) run(ctx context.Context, ready func()) {
	defer p.alarm.Stop()
	if len(p.refusals.troubles) > 0 { // a trial proves something only on a connection that has worked
		_ = p.conn.await(context.WithoutCancel(ctx), p.conn.ping) // it fails only with the connection
	}
	stop := ctx.Done()
	for p.now = time.Now(); p.conn.err() == nil; p.now = time.Now() {
		if stop != nil && ctx.Err() != nil {
			stop, p.drainUntil = nil, p.now.Add(drainTime)
			p.controlsFrom = time.Time{}
			p.events.Hurry()
		}
		p.takeAnswers()
		switch i := slices.IndexFunc(p.unsubscribed, p.mayGo); {
		case p.endIfDue():
		case i >= 0 && p.landed():
			p.subscribe(i)
		case i >= 0:
			p.sleep(stop, false, false)
		default:
			ready()
			p.conn.hold()
			bytes, idle := p.fill()
			if p.conn.release(); bytes < maxWrite {
				p.sleep(stop, bytes > 0, idle)
			}
		}
	}
}

func (p *pump) landed() bool { return len(p.flights) == 0 && !p.unsure }

func (p *pump) stopping() bool { return !p.drainUntil.IsZero() }

func (p *pump) renewing() bool {
	return !p.stopping() && !p.conn.renewAt.IsZero() && p.reached(p.conn.renewAt)
}

// reached reports whether a time has come. If it has not, the pump will wake then or sooner,
// so a deadline that keeps moving later costs no timer work.
func (p *pump) reached(t time.Time) bool {
	if p.now.Before(t) && (!p.now.Before(p.alarmAt) || t.Before(p.alarmAt)) {
		p.alarmAt = t
		p.alarm.Reset(time.Until(t))
	}
	return !p.now.Before(t)
}

// endIfDue ends the connection after a timeout, after the will, or to renew it.
func (p *pump) endIfDue() bool {
	switch {
	case len(p.flights) > 0 && p.reached(p.waitedFrom.Add(p.conn.patience)):
		p.conn.fail(errUnacknowledged)
	case p.will != nil && (p.landed() || !slices.Contains(p.flights, p.will) && p.reached(p.drainUntil.Add(drainTime/10))):
		p.conn.close()
	case p.renewing() && (p.landed() || p.reached(p.conn.renewAt.Add(renewTime))):
		p.conn.close()
	}
	return p.conn.err() != nil
}

// sleep waits for something to do. An idle pump that has just sent events does not wake for the answers,
// and takes them in with the next event. For events that come one by one, that saves a wake-up each.
func (p *pump) sleep(stop <-chan struct{}, sent, idle bool) {
	var events <-chan struct{}
	answered := p.answered
	if idle {
		events = p.events.Ready()
	}
	if idle && sent && !p.stopping() && !slices.ContainsFunc(p.flights, func(f *flight) bool { return f.batch == nil }) {
		answered = nil
		p.reached(p.now.Add(confirmAfter))
	} else if len(p.flights) > 0 {
		p.reached(p.waitedFrom.Add(p.conn.patience))
	}
	select {
	case f := <-answered:
		p.now = time.Now()
		p.hear(f)
	case <-events:
	case <-p.queue.ready:
	case <-p.alarm.C:
	case <-p.conn.alive.Done():
	case <-stop:
	}
}

// fill sends what may go, up to one write's worth. It is idle if a new event could go too.
func (p *pump) fill() (bytes int, idle bool) {
	for bytes < maxWrite && len(p.flights) < p.window && p.will == nil && !p.renewing() && p.conn.err() == nil {
		newest := p.awaited()
		switch {
		case p.staged == nil && !p.reached(p.now.Add(p.events.Wait(p.now))):
			return bytes, false
		case p.stopping() && p.reached(p.drainUntil):
			p.sendWill()
			return bytes, false
		case newest != nil && (newest.trial || p.staged != nil):
			return bytes, false
		case p.staged == nil:
			if p.staged = p.choose(); p.staged == nil {
				if p.stopping() && p.landed() {
					p.sendWill()
				}
				return bytes, p.events.Ready() != nil
			}
		}
		f := p.staged
		if f.trial = p.onTrial(f.subject); !f.trial || newest == nil {
			p.staged, bytes = nil, bytes+1+len(f.Payload)
			p.publish(f)
		}
	}
	return bytes, false
}

// answerTime is the time in which a broker answers what it is going to answer, as a rule.
func (p *pump) answerTime() time.Duration { return time.Second + 2*p.conn.roundTrip }

// awaited returns the newest flight, unless its outcome is known or it has had its time.
func (p *pump) awaited() *flight {
	if n := len(p.flights); n > 0 && !p.reached(p.flights[n-1].sentAt.Add(p.answerTime())) {
		return p.flights[n-1]
	} else if p.unsure {
		return p.last
	}
	return nil
}

func (p *pump) sendWill() {
	if will := p.options.Will; p.mayRetain(&will) {
		if p.will = (&flight{subject: subject{kind: kindWill}, Message: will}); will.Topic != "" {
			p.publish(p.will)
		}
		signal(p.queue.ready)
	}
}

// launch returns the function that takes the flight's answer.
func (p *pump) launch(f *flight) (answered func(error)) {
	p.sent++
	f.number, f.sentAt = p.sent, p.now
	if p.flights = append(p.flights, f); len(p.flights) == 1 {
		p.waitedFrom = p.now
	}
	if f.batch == nil {
		p.controls++
	}
	return func(refusal error) {
		f.refusal, f.answeredAt = refusal, time.Now()
		p.answered <- f
	}
}

func (p *pump) subscribe(i int) {
	s := p.unsubscribed[i]
	p.unsubscribed = slices.Delete(p.unsubscribed, i, i+1)
	answered := p.launch(&flight{subject: s, Message: Message{Topic: s.name}, trial: p.onTrial(s)})
	if err := p.conn.subscribe(s.name); err == nil || isAnswer(err) {
		answered(err)
	}
}

func (p *pump) publish(f *flight) {
	if err := p.conn.check(f.Message); err != nil {
		p.notSent(f, err)
		return
	}
	switch answered := p.launch(f); {
	case f.batch == nil:
		p.conn.publish(f.Message, 1, answered)
		p.events.Spend(len(f.Topic)+len(f.Payload), p.now)
		if interval := p.options.RetainInterval; f.Retained && interval > 0 {
			maps.DeleteFunc(p.retainedAt, func(_ string, at time.Time) bool { return p.now.Sub(at) > interval })
			p.retainedAt[f.Topic] = p.now
		}
	case min(p.options.QoS, p.conn.limits.MaxQoS) == 0 && p.proven[f.subject]:
		p.conn.publish(f.Message, 0, nil)
		answered(nil)
	default:
		p.proven[f.subject] = true
		p.conn.publish(f.Message, p.options.QoS, answered)
	}
}
