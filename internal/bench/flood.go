//go:build linux

package main

import (
	"fmt"
	"slices"
	"time"
)

var (
	_ = register("flood", floodRows, floodAgent, floodNodeRED, floodCeiling)
	_ = register("batch", batchRows, floodBatched)
	_ = register("versions", versionRows, func() { floodOn("5") }, func() { floodOn("3.1.1") })
)

// batchWindow multiplies the window, so that it too is about a tenth of a second of reads.
const batchWindow = 15

// agentEvent is the last event of the agent's flood, for the ceiling to copy.
var agentEvent []byte

func floodAgent() {
	c := newCourse("flood agent", 1).open()
	defer c.close()
	a := c.startAgent(1)
	defer a.stop()
	c.measure(a.process, func(d time.Duration) { c.flood(c.readers[0].send, *window, d) })
	c.locked(func() { agentEvent = slices.Clone(c.payload) })
}

func floodNodeRED() {
	c := newCourse("flood node-red", 1).open()
	defer c.close()
	p := startNodeRED(c.address, c.readers[0])
	defer p.stop()
	c.measure(p, func(d time.Duration) { c.flood(c.readers[0].send, *window, d) })
}

func floodCeiling() {
	c := newCourse("flood ceiling", 0).open()
	defer c.close()
	publisher := dial(c.address, "ceiling")
	defer publisher.Close()
	send := publisher.ceiling(agentEvent)
	c.measure(nil, func(d time.Duration) { c.flood(send, *window, d) })
}

func floodBatched() {
	c := newCourse("batch agent", 1).open()
	defer c.close()
	a := c.startAgent(batchSize)
	defer a.stop()
	c.measure(a.process, func(d time.Duration) { c.flood(c.readers[0].send, batchWindow**window, d) })
}

func floodOn(version string) {
	c := newCourse("versions agent "+version, 1).open()
	defer c.close()
	a := startPublishingWith(c.address, fmt.Sprintf("version = %q\n", version), c.readers...)
	defer a.stop()
	a.awaitReady()
	c.measure(a.process, func(d time.Duration) { c.flood(c.readers[0].send, *window, d) })
}

func floodRows() {
	m := results.median
	ours, theirs, ceiling := m("flood agent reads/s"), m("flood node-red reads/s"), m("flood ceiling reads/s")
	row(ours >= theirs, "Reads/s, one message each | at least Node-RED's | # (events of # B) | Node-RED: # (# B)",
		ours, m("flood agent B/event"), theirs, m("flood node-red B/event"))
	row(ours >= 0.9*ceiling, "Reads/s, one message each | 90% of the ceiling | # (#%) | ceiling: #", ours, 100*ours/ceiling, ceiling)
	ours, theirs = m("flood agent µs/read"), m("flood node-red µs/read")
	row(ours < theirs, "CPU per read, one message each | less than Node-RED's | # µs (1/#) | Node-RED: # µs",
		ours, theirs/ours, theirs)
	ours, theirs = m("flood agent peak MiB"), m("flood node-red peak MiB")
	row(ours <= theirs/6, "Peak memory in that run | a sixth of Node-RED's or less | # MiB (1/#) | Node-RED: # MiB",
		ours, theirs/ours, theirs)
}

func batchRows() {
	m := results.median
	ours, theirs := m("batch agent reads/s"), m("flood node-red reads/s")
	row(ours >= 10*theirs, "Reads/s, `batch = 100` | 10 times Node-RED's | # (# times) | Node-RED: #", ours, ours/theirs, theirs)
}

func versionRows() {
	m := results.median
	older, newer := m("versions agent 3.1.1 µs/read"), m("versions agent 5 µs/read")
	row(older <= 2*newer, "CPU per read on MQTT 3.1.1, in the flood | at most twice MQTT 5's | # µs (# times) | MQTT 5: # µs",
		older, older/newer, newer)
}
