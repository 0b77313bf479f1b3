package readers

import "time"

// ClockOffset reports how far the device's clock is ahead of the agent's, to a Sink that has a method of this name.
func (c *Conn) ClockOffset(ahead time.Duration) {
	if sink, ok := c.sink.(interface{ ClockOffset(time.Duration) }); ok {
		sink.ClockOffset(ahead)
	}
}
