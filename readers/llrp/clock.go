package llrp

import (
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

type clockKind int

const (
	noStamp    clockKind = iota
	uptime               // counts from the reader's start
	unsetClock           // started in 1970 or 2000
	setClock
)

// stamp is a time as a reader gives it.
type stamp struct {
	kind   clockKind
	micros int64
}

func utcStamp(micros uint64) stamp {
	const year2007, year2200 = 1167609600e6, 7258118400e6 // LLRP is from 2007
	switch {
	case micros == 0 || micros >= year2200:
		return stamp{}
	case micros < year2007:
		return stamp{unsetClock, int64(micros)}
	}
	return stamp{setClock, int64(micros)}
}

func uptimeStamp(micros uint64) stamp {
	const century = 100 * 365 * 86400e6
	if micros > century {
		return stamp{}
	}
	return stamp{uptime, int64(micros)}
}

// clock measures how far the reader's time is ahead of ours, from the greeting on. A message is never
// early, so the greatest difference is the truest. Each kind of stamp is measured by itself.
type clock struct {
	latest  clockKind
	offsets [setClock + 1]offset
}

type offset struct {
	micros int64
	known  bool

	recent  int64 // the greatest since renew
	sampled bool
}

// observe takes the stamp of something that has just happened.
func (c *clock) observe(s stamp, arrived time.Time) {
	if s.kind == noStamp {
		return
	}
	ahead, o := s.micros-arrived.UnixMicro(), &c.offsets[s.kind]
	if !o.sampled || ahead > o.recent {
		o.recent, o.sampled = ahead, true
	}
	if !o.known || ahead > o.micros {
		o.micros, o.known = ahead, true
	}
	c.latest = s.kind
}

// renew forgets the older measurements, since clocks drift and are corrected.
func (c *clock) renew() {
	for i := range c.offsets {
		if o := &c.offsets[i]; o.sampled {
			o.micros, o.sampled = o.recent, false
		}
	}
}

func (c *clock) ahead() time.Duration {
	return time.Duration(c.offsets[c.latest].micros) * time.Microsecond
}

// time takes a clock that is set at its word, and puts any other stamp into our time. It is zero if that cannot be done.
func (c *clock) time(s stamp) event.Time {
	switch o := c.offsets[s.kind]; {
	case s.kind == setClock:
		return event.At(time.UnixMicro(s.micros))
	case o.known:
		return event.At(time.UnixMicro(s.micros - o.micros))
	}
	return event.Time{}
}
