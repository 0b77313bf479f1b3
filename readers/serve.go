package readers

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

const (
	quietLimit    = 4 * time.Second // without a good frame, before the device is pinged
	shutdownGrace = 2 * time.Second // for the exchange under way
	mostMisses    = 3               // unanswered polls in a row, from a device that still answers pings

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

// Serve holds the conversation with one device, running jobs one at a time, until the link fails
// or ctx ends. In the second case it stops the inventory, and returns nil if that went well.
func Serve(ctx context.Context, p *Protocol, s Settings, link Link, sink Sink, jobs <-chan Job) error {
	c := newConn(p, s, link, sink)
	abort := make(chan struct{})
	c.abort = abort
	defer context.AfterFunc(ctx, func() { time.AfterFunc(shutdownGrace, func() { close(abort) }) })()
	defer sink.Watching(false)
	defer c.driver.Receive(Chunk{End: true})

	device, err := c.open()
	if err != nil {
		return err
	}
	sink.Online(device)
	sink.Watching(c.Settings.Inventory)
	if err := c.converse(ctx, jobs); ctx.Err() == nil {
		return err
	}
	c.abort = nil
	if c.Settings.Inventory {
		if err := c.driver.SetInventory(false); err != nil {
			return fmt.Errorf("stop inventory: %w", err)
		}
	}
	return c.driver.Close()
}

func (c *Conn) open() (event.Device, error) {
	device, err := c.driver.Open()
	if err != nil {
		return device, fmt.Errorf("identify: %w", err)
	}
	if c.Settings.Inventory || c.Settings.Stopped {
		if err := c.driver.SetInventory(c.Settings.Inventory); err != nil {
			return device, fmt.Errorf("set inventory: %w", err)
		}
	}
	return device, nil
}

func (c *Conn) converse(ctx context.Context, jobs <-chan Job) error {
	var turnEnds time.Time
	misses := 0
	for c.failed == nil && ctx.Err() == nil {
		if err := c.tend(&misses); err != nil {
			return err
		}
		wait, admitted := min(time.Until(c.tendAt), time.Until(c.heardAt.Add(quietLimit))), jobs
		if turn := time.Until(turnEnds); turn > 0 {
			wait, admitted = min(wait, turn), nil
		}
		if c.woken {
			wait = 0
		}
		c.timer.Reset(wait)
		select {
		case chunk, open := <-c.link.Received():
			c.receive(chunk, open)
		case ring := <-c.alarms:
			ring()
		case job := <-admitted:
			began := time.Now()
			if err := c.work(job); err != nil {
				return err
			}
			turnEnds = time.Now().Add(c.turnAfter(job, time.Since(began)))
		case <-c.timer.C:
		case <-ctx.Done():
		}
	}
	return c.failed
}

// tend does the driver's periodic work when it is due, and checks on a device that has gone quiet.
func (c *Conn) tend(misses *int) error {
	if time.Since(c.heardAt) >= quietLimit {
		return c.ping()
	}
	if !c.woken && time.Until(c.tendAt) > 0 {
		return nil
	}
	c.woken = false
	wait, err := c.driver.Tend()
	if c.away {
		c.away = false
		c.sink.Watching(c.Settings.Inventory)
	}
	if *misses++; errors.Is(err, ErrTimeout) && *misses < mostMisses {
		c.woken = true
		return c.ping()
	}
	*misses, c.tendAt = 0, time.Now().Add(wait)
	return err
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
	c.sink.Watching(false)
	paused := job.Call.effect >= Pauses && c.Settings.Inventory
	result, err := c.run(job, paused)
	job.Done(result, err)

	if errors.Is(err, ErrTimeout) {
		if err := c.ping(); err != nil {
			return err
		}
	}
	c.link.Conceal(false) // only now, since a late answer may hold the secret
	switch {
	case job.Call.effect == Disconnects && err == nil:
		return Offline.Errorf("a command restarted or disconnected the reader")
	case job.Call.effect >= Reopens:
		if _, err := c.open(); err != nil {
			return err
		}
	case paused:
		if err := c.driver.SetInventory(true); err != nil {
			return fmt.Errorf("resume inventory: %w", err)
		}
	}
	c.sink.Watching(c.Settings.Inventory)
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
	c.link.Conceal(job.Call.secret)
	return job.Call.Run(c.driver)
}

func (j Job) expired() error {
	if !j.Expires.IsZero() && time.Now().After(j.Expires) {
		return Expired.Errorf("the command expired while it waited for the reader, and was not run")
	}
	return nil
}
