package readers

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// These count from the moment of the stop.
const (
	stopGrace     = 2 * time.Second // for the exchange under way
	stopLimit     = 4 * time.Second // for everything
	slowStopLimit = 8 * time.Second // for a device that is still heard; Docker kills after 10 s
)

var errStopping error = Offline.Errorf("the reader did not answer before it was shut down")

// after returns a channel that is closed d after ctx has ended, and a function that releases it.
func after(ctx context.Context, d time.Duration) (<-chan struct{}, func() bool) {
	passed := make(chan struct{})
	return passed, context.AfterFunc(ctx, func() { time.AfterFunc(d, func() { close(passed) }) })
}

// stopping reports whether the conversation has been told to end.
func (c *Conn) stopping() bool {
	select {
	case <-c.stop:
		return true
	default:
		return false
	}
}

// shutDown leaves the device at a stop, which may have cut an exchange short.
func (c *Conn) shutDown(stoppedAt time.Time) error {
	if slow, ok := c.driver.(interface{ SlowToStop() time.Duration }); ok {
		stoppedAt = stoppedAt.Add(slow.SlowToStop())
	}
	c.giveUpAt = stoppedAt.Add(slowStopLimit)
	c.abortIn(time.Until(stoppedAt.Add(stopLimit)))
	if c.failed == errStopping { //nolint:errorlint // errors.Is would match every Offline error
		c.failed = nil
		if err := c.ping(); err != nil {
			return err
		}
	}
	return c.leave()
}

func (c *Conn) abortIn(d time.Duration) {
	abort := make(chan struct{})
	c.abort = abort
	time.AfterFunc(d, func() { close(abort) })
}

// onAbort ends the conversation, unless the device is being left, and is only slow.
func (c *Conn) onAbort() {
	if wait := min(time.Until(c.heardAt.Add(stopGrace)), time.Until(c.giveUpAt)); wait > 0 {
		c.abortIn(wait)
	} else {
		c.failed = errStopping
	}
}

// leave stops the inventory, gives back what was borrowed and has the driver close.
// It goes on after a step that fails, unless the device is gone.
func (c *Conn) leave() error {
	var failure error
	if c.Settings.Inventory || c.presetFailed {
		if err := c.driver.SetInventory(false); err != nil {
			failure = fmt.Errorf("stop inventory: %w", err)
		}
	}
	if c.Optional(failure) != nil {
		return failure
	}
	failures, gone := c.giveBackEach(func(l loan) bool { return l.Setting != Scanning || !c.presetFailed })
	if gone != nil {
		return errors.Join(failure, failures)
	}
	return errors.Join(failure, failures, c.driver.Close())
}
