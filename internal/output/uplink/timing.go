package uplink

import (
	"time"

	"golang.org/x/time/rate"
)

// A pace spaces publishes so that no one second holds more than its rate. The zero value has no limit.
type pace struct{ limiter *rate.Limiter }

func newPace(perSecond int) pace {
	if perSecond <= 0 {
		return pace{}
	}
	// The burst makes up for late timers. The rest of the 5% is for jitter on the way to the broker.
	return pace{rate.NewLimiter(rate.Limit(perSecond)*0.95, 1+perSecond/50)}
}

// wait is how long until the next publish may go.
func (p pace) wait(now time.Time) time.Duration {
	if p.limiter == nil {
		return 0
	}
	return time.Duration((1 - p.limiter.TokensAt(now)) / float64(p.limiter.Limit()) * float64(time.Second))
}

func (p pace) take(now time.Time) {
	if p.limiter != nil {
		p.limiter.ReserveN(now, 1)
	}
}

// An alarm rings at the earliest time that it was set to, so a deadline that keeps moving
// later costs no timer work. Whoever hears it clears at.
type alarm struct {
	timer *time.Timer
	at    time.Time
}

func newAlarm() *alarm {
	a := &alarm{timer: time.NewTimer(time.Hour)}
	a.timer.Stop()
	return a
}

// set ignores the zero time.
func (a *alarm) set(at time.Time) {
	if !at.IsZero() && (a.at.IsZero() || at.Before(a.at)) {
		a.at = at
		a.timer.Reset(time.Until(at))
	}
}
