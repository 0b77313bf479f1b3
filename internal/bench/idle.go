//go:build linux

package main

import (
	"fmt"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
)

var _ = register("idle", idleRows, idle)

const idleTime = 30 * time.Second

// idle has four readers, each of another protocol, scan an empty field. Node-RED waits beside it, on one silent reader.
func idle() {
	c := newCourse("idle", 1).open()
	defer c.close()
	var tables []string
	for _, name := range []string{"rfe", "bluebox", "idblue", "baracoda"} {
		p := must(protocols.Find(name))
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
	// The rest is the binary's own pages.
	c.record("agent anonymous MiB", fileNumber(a.proc("status"), "RssAnon:")/1024)
	must(a.get("/readyz")) // a reader that had dropped out would have cost nothing
}

func idleRows() {
	m := results.median
	ours := m("idle agent MiB")
	row(ours <= 23, "Memory, idle with four readers | at most 23 MiB | # MiB | Node-RED, one reader: # MiB",
		ours, m("idle node-red MiB"))
	ours = m("idle agent % CPU")
	row(ours < 1, "CPU, idle with four readers | under 1% of a core | #% (# B written in # s) | Node-RED, one reader: #%",
		ours, m("idle agent disk B"), scaled(idleTime).Seconds(), m("idle node-red % CPU"))
}
