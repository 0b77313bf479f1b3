//go:build linux

package main

import "time"

var (
	_ = register("backlog", backlogRows, func() { backlog("small", 100_000) }, func() { backlog("large", 1_000_000) })
	_ = register("drain", drainRows, drain)
)

// buildBacklog spools events at 100,000 a second while the broker is down.
func (c *course) buildBacklog(a *agent, events int) {
	const perMillisecond = 100
	d := scaled(time.Duration(events/perMillisecond) * time.Millisecond)
	every(time.Millisecond, d, func(int) { c.readers[0].send(perMillisecond, c.next) })
	await("the agent to take the reads", func() bool { return number(a.metrics(), "rfid_tag_reads_total") >= float64(c.sent) })
}

// backlog restarts an agent with a backlog, and the broker up.
func backlog(name string, events int) {
	c := newCourse("backlog agent "+name, 1)
	a := startPublishing(c.address, 1, c.readers...)
	c.buildBacklog(a, events)
	time.Sleep(2 * time.Second) // for the spool's next fsync
	written := a.written()
	c.record("building MiB", a.peakRSS())
	a.stop()

	defer c.open().close()
	began := time.Now()
	a.start()
	defer a.stop()
	a.awaitReady()
	c.record("ready s", time.Since(began).Seconds())
	got := c.settle()
	c.record("drain s", got.last.Sub(got.first).Seconds())
	c.record("draining MiB", a.peakRSS())
	c.record("disk B/event", written/float64(c.sent))
	c.record("B/event", got.eventSize())
}

// drain sends a backlog in batches to a distant broker.
func drain() {
	c := newCourse("drain agent", 1)
	link := newDistantLink(c.address)
	defer link.close()
	a := startPublishing(link.address(), batchSize, c.readers...)
	c.buildBacklog(a, 300_000)
	a.stop()

	defer c.open().close()
	a.start()
	defer a.stop()
	got := c.settle()
	// The first message had to be sent, and the last to be acknowledged.
	c.record("events/s", float64(got.unique)/(got.last.Sub(got.first)+roundTrip).Seconds())
}

func backlogRows() {
	m := results.median
	const small, large = "backlog agent small ", "backlog agent large "
	many, few := m(large+"sent"), m(small+"sent")
	for _, phase := range []string{"building", "draining"} {
		ours, theirs := m(large+phase+" MiB"), m(small+phase+" MiB")
		row(ours <= sameMargin*theirs, "Peak memory, "+phase+" a backlog of # | the same, within # times | # MiB | # events: # MiB",
			many, sameMargin, ours, few, theirs)
	}
	ours, theirs := m(large+"drain s"), m(small+"drain s")
	row(ours/many <= sameMargin*theirs/few, "Time to drain # | linear, within # times | # s | # events: # s",
		many, sameMargin, ours, few, theirs)
	ours, theirs = m(large+"ready s"), m(small+"ready s")
	row(max(ours, theirs) <= 2, "Ready after a restart with # | within 2 s | # s | # events: # s", many, ours, few, theirs)
	diskRow(large, "into a backlog")
}

func diskRow(run, when string) {
	written, payload := results.median(run+"disk B/event"), results.median(run+"B/event")
	row(written <= 1.5*payload, "Bytes written to disk per event, "+when+" | at most 1.5 times its payload | # B (# times) |"+
		" payload: # B",
		written, written/payload, payload)
}

func drainRows() {
	rate := results.median("drain agent events/s")
	row(rate >= 10_000, "Drain of a backlog over a 100 ms link, batched | at least 10,000 events/s | # events/s | ", rate)
}
