package readers

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"time"
)

const (
	quietLimit = 4 * time.Second // without a good frame, before the device is pinged

	// A device that is there, but refuses or misses a request that it needs, is asked again before it is given up.
	mostTries  = 3
	retryDelay = 200 * time.Millisecond

	// After a command, inventory gets a turn as long as the command took, within these limits.
	leastTurnAfterPause = 200 * time.Millisecond
	longestTurn         = time.Second
)

// Job is a call waiting for its turn on a device.
type Job struct {
	Call    Call
	Allow   Level
	Expires time.Time // zero: never
	Done    func(result any, err error)
}

// Serve holds the conversation with one device, running jobs one at a time, until the link fails or ctx ends.
// In the second case it stops the inventory, gives back what was borrowed, and returns nil if that went well.
func Serve(ctx context.Context, p *Protocol, s Settings, link Link, sink Sink, jobs <-chan Job) error {
	c := newConn(p, s, link, sink)
	stoppedAt := sync.OnceValue(time.Now)
	defer context.AfterFunc(ctx, func() { stoppedAt() })()
	grace, release := after(ctx, stopGrace)
	defer release()
	c.stop, c.abort = ctx.Done(), grace
	defer c.watch(false)
	defer c.watchSilence()()
	defer c.driver.Receive(Chunk{End: true})

	device, err := c.setUp()
	if err == nil {
		sink.Online(device)
		c.watch(c.Settings.Inventory)
		err = c.converse(ctx, jobs)
	}
	switch {
	case !c.identified:
		return err
	case ctx.Err() != nil:
		return c.shutDown(stoppedAt())
	case c.presetFailed, c.failed == nil && AsError(err).Code != Offline: // the device is there, but of no use
		if failure := c.leave(); failure != nil && c.presetFailed {
			return fmt.Errorf("%w, and the reader may still scan: %w", err, failure)
		}
		if c.presetFailed {
			return fmt.Errorf("not scanning, since %w", err)
		}
	}
	return err
}

// setInventory asks again when the device refuses or misses the request, since giving up ends the connection.
func (c *Conn) setInventory(on bool) error {
	for tries := 1; ; tries++ {
		err := c.driver.SetInventory(on)
		if err == nil || tries == mostTries {
			return err
		}
		if err := c.recoverFrom(err); err != nil {
			return err
		}
		if err := c.Sleep(retryDelay); err != nil {
			return err
		}
		if c.restarted { // setUp follows, and it must come before any scanning
			return nil
		}
	}
}

// recoverFrom readies the conversation for the next request after a failed one. It returns an error if the device is gone.
func (c *Conn) recoverFrom(failure error) error {
	if errors.Is(failure, ErrTimeout) {
		return c.ping()
	}
	return c.Optional(failure)
}

func (c *Conn) converse(ctx context.Context, jobs <-chan Job) error {
	var turnEnds time.Time // until then inventory has the device, and jobs wait
	for c.failed == nil && ctx.Err() == nil {
		if err := c.tend(); err != nil {
			return err
		}
		now := time.Now()
		wait, admitted := c.untilDue(min(c.tendAt.Sub(now), c.heardAt.Add(quietLimit).Sub(now))), jobs
		if turn := turnEnds.Sub(now); turn > 0 {
			wait, admitted = min(wait, turn), nil
		}
		if c.woken {
			wait = 0
		}
		if c.restarted {
			admitted = nil
		}
		if job, ok := c.idle(ctx.Done(), wait, admitted); ok {
			began := time.Now()
			if err := c.work(job); err != nil {
				return err
			}
			turnEnds = time.Now().Add(c.turnAfter(job, time.Since(began)))
		}
	}
	return c.failed
}

// idle receives until the wait is over, the driver wakes or a job comes. Most reads arrive here,
// so a chunk costs no timer reset and no reading of the clock.
func (c *Conn) idle(done <-chan struct{}, wait time.Duration, jobs <-chan Job) (job Job, ok bool) {
	c.timer.Reset(wait)
	received := c.link.Received()
	for {
		select {
		case chunk, open := <-received:
			c.receive(chunk, open)
		case ring := <-c.alarms:
			ring()
		case job = <-jobs:
			return job, true
		case <-c.timer.C:
			return job, false
		case <-done:
			return job, false
		}
		if c.woken || c.failed != nil {
			return job, false
		}
	}
}

// tend does what is due: it ends a pulse, sets up a device that restarted, checks on
// a quiet one, or has the driver do its periodic work.
func (c *Conn) tend() error {
	if c.untilDue(time.Hour) <= 0 {
		c.Wake()
		if err := c.giveBackDue(); err != nil {
			return err
		}
	}
	switch {
	case c.restarted:
		c.watch(false)
		if _, err := c.setUp(); err != nil {
			return err
		}
		c.watch(c.Settings.Inventory)
		return nil
	case time.Since(c.heardAt) >= quietLimit:
		return c.ping()
	case !c.woken && time.Until(c.tendAt) > 0:
		return nil
	}
	c.woken = false
	wait, err := c.driver.Tend()
	if c.away {
		c.away = false
		c.watch(c.Settings.Inventory)
	}
	if err == nil {
		c.failedTends, c.tendAt = 0, time.Now().Add(wait)
		return nil
	}
	c.failedTends++
	if c.failedTends == mostTries {
		return err
	}
	c.tendAt = time.Now().Add(retryDelay)
	return c.recoverFrom(err)
}

func (c *Conn) ping() error {
	err := c.driver.Ping()
	if errors.Is(err, ErrTimeout) {
		return Offline.Errorf("the reader is silent: %v", err)
	}
	return err
}

func (c *Conn) turnAfter(job Job, took time.Duration) time.Duration {
	if !c.Settings.Inventory {
		return 0
	}
	if job.Call.effect >= Pauses {
		took = max(took, leastTurnAfterPause)
	}
	return min(took, longestTurn)
}

// work runs a job, and then puts the conversation back as it was. Its error ends the connection.
func (c *Conn) work(job Job) error {
	if err := job.expired(); err != nil {
		job.Done(nil, err)
		return nil
	}
	c.watch(false)
	paused := job.Call.effect >= Pauses && c.Settings.Inventory
	result, err := c.run(job, paused)
	job.Done(result, err)

	if errors.Is(err, ErrTimeout) {
		if err := c.ping(); err != nil {
			return err
		}
	}
	c.conceal(false) // only now, since a late answer may hold the secret
	switch {
	case job.Call.effect == Disconnects && err == nil:
		return Offline.Errorf("a command restarted or disconnected the reader")
	case c.restarted: // tend sets it up
	case job.Call.effect >= Reopens:
		if _, err := c.open(); err != nil {
			return err
		}
		if err := c.resume(false); err != nil {
			return err
		}
	case paused:
		if err := c.setInventory(true); err != nil {
			return fmt.Errorf("resume inventory: %w", err)
		}
	}
	c.watch(c.Settings.Inventory && !c.restarted)
	c.Wake()
	return nil
}

func (c *Conn) run(job Job, pause bool) (result any, err error) {
	defer func() { // the requester gets a reply even so
		if cause := recover(); cause != nil {
			c.Settings.Log.Error("driver panicked: please report this", "cause", cause, "stack", string(debug.Stack()))
			err = c.fail(errors.New("the driver failed"))
		}
	}()
	if pause {
		if err := c.driver.SetInventory(false); err != nil {
			return nil, fmt.Errorf("not run, since inventory could not be paused: %w", err)
		}
		if err := job.expired(); err != nil {
			return nil, err
		}
	}
	c.allow = job.Allow
	c.conceal(job.Call.secret)
	return job.Call.Run(c.driver)
}

func (j Job) expired() error {
	if !j.Expires.IsZero() && time.Now().After(j.Expires) {
		return Expired.Errorf("the command expired while it waited for the reader, and was not run")
	}
	return nil
}
