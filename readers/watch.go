package readers

import "time"

// doubtLimit is the silence after which a device may be gone: it has not even answered a ping at once. It takes longer
// to give the link up, and by then every tag would have departed.
const doubtLimit = quietLimit + 500*time.Millisecond

// watch says whether the device scans. The sink is told that it does not while its link is in doubt.
func (c *Conn) watch(on bool) {
	c.watching = on
	c.sink.Watching(on && !c.inDoubt)
}

func (c *Conn) doubt(on bool) {
	if c.inDoubt != on {
		c.inDoubt = on
		c.watch(c.watching)
	}
}

// watchSilence looks for that silence, also during a wait, until stop is called.
func (c *Conn) watchSilence() (stop func() bool) {
	var alarm *time.Timer
	alarm = c.Alarm(func() {
		left := doubtLimit - time.Since(c.heardAt)
		if left <= 0 {
			c.doubt(true)
			left = doubtLimit
		}
		alarm.Reset(left)
	})
	alarm.Reset(doubtLimit)
	return alarm.Stop
}
