//go:build linux

package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
)

const (
	warmUp, loadTime = 5 * time.Second, 15 * time.Second
	idleTime         = 30 * time.Second
	batchSize        = 100
	batchWindow      = 15 // times the window, so that it too is about a tenth of a second of reads
)

func scaled(d time.Duration) time.Duration { return time.Duration(float64(d) * *scale) }

// scenarios has the runs of each. They go in this order, and backwards in every second round.
var scenarios = map[string][]func(){
	"flood":   {floodAgent, floodNodeRED, floodCeiling},
	"batch":   {floodBatched},
	"latency": {paceAgent, paceNodeRED},
	"fleet":   {func() { fleet(25) }, func() { fleet(250) }},
	"backlog": {func() { backlog("small", 100_000) }, func() { backlog("large", 1_000_000) }},
	"idle":    {idle},
}

func compare() error {
	for round := range *repeat {
		for name := range strings.SplitSeq(*only, ",") {
			runs := slices.Clone(scenarios[name])
			if round%2 == 1 {
				slices.Reverse(runs)
			}
			for _, run := range runs {
				run()
			}
		}
	}
	printTable()
	if lost := results.total("", " lost"); lost != 0 {
		return fmt.Errorf("%.0f reads were lost", lost)
	}
	return nil
}

func (c *course) startAgent(batch int) *agent {
	a := startPublishing(c.address, batch, c.readers...)
	a.awaitReady()
	return a
}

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

// warmUpForPace starts with a flood, since a slow pace would leave Node's compiler cold.
func (c *course) warmUpForPace() {
	c.flood(c.readers[0].send, *window, scaled(warmUp))
	c.settle()
	c.pace(scaled(warmUp))
}

func (c *course) measurePace(p *process) (reads float64) {
	cpu := p.cpu()
	latencies := c.pace(scaled(loadTime))
	reads = float64(len(latencies))
	c.record("µs/read", (p.cpu()-cpu)*1e6/reads)
	c.record("p50 ms", quantile(latencies, 0.5))
	c.record("p99 ms", quantile(latencies, 0.99))
	return reads
}

func paceAgent() {
	c := newCourse("latency agent", 1).open()
	defer c.close()
	a := c.startAgent(1)
	defer a.stop()
	c.warmUpForPace()
	written := a.written()
	reads := c.measurePace(a.process)
	c.record("disk B/event", (a.written()-written)/reads)
	c.record("B/event", c.soFar().eventSize())
}

func paceNodeRED() {
	c := newCourse("latency node-red", 1).open()
	defer c.close()
	p := startNodeRED(c.address, c.readers[0])
	defer p.stop()
	c.warmUpForPace()
	c.measurePace(p)
}

func fleet(readers int) {
	c := newCourse(fmt.Sprint("fleet agent ", readers), readers).open()
	defer c.close()
	a := c.startAgent(batchSize)
	defer a.stop()
	c.measure(a.process, c.stream)
}

// backlog spools events at 100,000 a second with the broker down, and restarts the agent with it up.
func backlog(name string, events int) {
	const perMillisecond = 100
	c := newCourse("backlog agent "+name, 1)
	a := startPublishing(c.address, 1, c.readers...)
	everyMillisecond(scaled(time.Duration(events/perMillisecond)*time.Millisecond), func(int) { c.readers[0].send(perMillisecond, c.next) })
	await("the agent to take the reads", func() bool { return number(a.metrics(), "rfid_tag_reads_total") >= float64(c.sent) })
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

// idle has one reader of each protocol scan an empty field. Node-RED waits beside it, on one silent reader.
func idle() {
	c := newCourse("idle", 1).open()
	defer c.close()
	var tables []string
	for _, p := range protocols.All {
		port := sim.NewPort(demo.NewDevice(p))
		defer port.Unplug()
		address := link.HostAddress(p, must(port.ListenTCP("127.0.0.1:0")))
		tables = append(tables, fmt.Sprintf("[readers.%s]\nprotocol = %[1]q\naddress = %q\ninventory = true\n", p.Name, address))
	}
	nodeRED := startNodeRED(c.address, c.readers[0])
	defer nodeRED.stop()
	a := startAgent(c.address, tables...)
	defer a.stop()
	a.awaitReady()
	time.Sleep(scaled(2 * warmUp))

	cpu, nodeCPU, written, began := a.cpu(), nodeRED.cpu(), a.written(), time.Now()
	time.Sleep(scaled(idleTime))
	seconds := time.Since(began).Seconds()
	c.record("agent % CPU", 100*(a.cpu()-cpu)/seconds)
	c.record("agent MiB", a.rss())
	c.record("agent disk B", a.written()-written)
	c.record("node-red % CPU", 100*(nodeRED.cpu()-nodeCPU)/seconds)
	c.record("node-red MiB", nodeRED.rss())
	c.record("agent anonymous MiB", fileNumber(a.proc("status"), "RssAnon:")/1024) // the rest is the binary's own pages
	must(a.get("/readyz"))                                                         // a reader that had dropped out would have cost nothing
}
