//go:build linux

package main

// lineRate is about how many reads a second an RFE reports at 115200 baud.
const lineRate = 400

var (
	_ = register("steady", steadyRows, func() { paceAgent("steady", lineRate) }, func() { paceNodeRED("steady", lineRate) })
	_ = register("latency", latencyRows, func() { paceAgent("latency", 1000) }, func() { paceNodeRED("latency", 1000) })
)

// warmUpForPace starts with a flood, since a slow pace would leave Node's compiler cold.
func (c *course) warmUpForPace(rate int) {
	c.flood(c.readers[0].send, *window, scaled(warmUp))
	c.settle()
	c.pace(rate, scaled(warmUp))
}

func (c *course) measurePace(p *process, rate int) (reads float64) {
	cpu, wakeUps := p.cpu(), p.wakeUps()
	latencies := c.pace(rate, scaled(loadTime))
	reads = float64(len(latencies))
	c.record("µs/read", (p.cpu()-cpu)*1e6/reads)
	c.record("wake-ups/read", (p.wakeUps()-wakeUps)/reads)
	c.record("p50 ms", quantile(latencies, 0.5))
	c.record("p99 ms", quantile(latencies, 0.99))
	return reads
}

func paceAgent(name string, rate int) {
	c := newCourse(name+" agent", 1).open()
	defer c.close()
	a := c.startAgent(1)
	defer a.stop()
	c.warmUpForPace(rate)
	written := a.written()
	reads := c.measurePace(a.process, rate)
	c.record("disk B/event", (a.written()-written)/reads)
	c.record("B/event", c.soFar().eventSize())
}

func paceNodeRED(name string, rate int) {
	c := newCourse(name+" node-red", 1).open()
	defer c.close()
	p := startNodeRED(c.address, c.readers[0])
	defer p.stop()
	c.warmUpForPace(rate)
	c.measurePace(p, rate)
}

func steadyRows() {
	m := results.median
	ours, theirs := m("steady agent µs/read"), m("steady node-red µs/read")
	row(ours <= 0.4*theirs,
		"CPU per read at 400 reads/s, one by one | at most 0.4 of Node-RED's | # µs (1/#), # wake-ups | Node-RED: # µs, # wake-ups",
		ours, theirs/ours, m("steady agent wake-ups/read"), theirs, m("steady node-red wake-ups/read"))
	latencyRow("steady", "400")
}

func latencyRows() {
	latencyRow("latency", "1,000")
	diskRow("latency agent ", "at 1,000 reads/s")
}

func latencyRow(name, rate string) {
	m := results.median
	ours, theirs := m(name+" agent p99 ms"), m(name+" node-red p99 ms")
	row(ours <= theirs,
		"Last byte in to subscriber, p99 at "+rate+" reads/s | no worse than Node-RED's | # ms (median #) | Node-RED: # ms (median #)",
		ours, m(name+" agent p50 ms"), theirs, m(name+" node-red p50 ms"))
}
