//go:build linux

package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	reports "github.com/rfid-agent/rfid-agent/internal/fleet"
	"github.com/rfid-agent/rfid-agent/internal/output/mqtt"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/spool"
	"github.com/rfid-agent/rfid-agent/metrics"
)

var _ = register("exporter", exporterRows, func() { exporter(1000) }, func() { exporter(10000) })

// exporter has each of many agents report once a minute for two minutes, and then times five scrapes.
func exporter(agents int) {
	const publishAtQoS0, noProperties = 0x30, 0
	name, brokerAddress := fmt.Sprint("exporter ", agents), freeAddress()
	defer startBroker(brokerAddress).stop()
	e := &agent{http: freeAddress()}
	e.process = start("exporter", *agentBinary, "exporter", "--url", "mqtt://"+brokerAddress, "--listen", e.http)
	defer e.stop()
	await("the exporter to connect", func() bool { return strings.Contains(e.log(), "connected to the broker") })

	c, report, cpu := dial(brokerAddress, "agents"), typicalReport(), e.cpu()
	defer c.Close()
	period := scaled(time.Minute) / time.Duration(agents)
	every(period, 2*time.Duration(agents)*period, func(i int) {
		c.put(publishAtQoS0, slices.Concat(prefixed(fmt.Sprintf("rfid/gateway-%05d/metrics", i%agents)), []byte{noProperties}, report))
		check(c.flush())
	})
	results.add(name+" µs/report", (e.cpu()-cpu)*1e6/float64(2*agents))

	var page string
	var seconds []float64
	for range 5 {
		began := time.Now()
		page = e.metrics()
		seconds = append(seconds, time.Since(began).Seconds())
	}
	slices.Sort(seconds)
	results.add(name+" scrape ms", 1000*quantile(seconds, 0.5))
	results.add(name+" peak MiB", e.peakRSS())
	results.add(name+" series", float64(strings.Count(page, "\n")))
	results.add(name+" lost", float64(agents)-number(page, "rfid_agent_up"))
	results.add("exporter report bytes", float64(len(report)))
}

// typicalReport is that of four readers with two antennas each, which have had a command.
func typicalReport() []byte {
	set := metrics.New("v1.0.0", func() spool.Stats { return spool.Stats{} }, func() mqtt.Status { return mqtt.Status{Connected: true} })
	for _, p := range protocols.All[:4] {
		reader := set.Reader(p.Name, p.Name)
		reader.Identify(event.Device{Model: p.Name, Firmware: "1.0"})
		reader.TagRead(1)
		reader.TagRead(2)
		set.Command(p.Name, "get_info", "ok", time.Millisecond)
	}
	return reports.Report(set.Page(), time.Minute, 4)
}

func exporterRows() {
	m := results.median
	size := m("exporter report bytes")
	row(size <= 4000, "A report of four readers | at most 4 KB | # B | ", size)
	for _, measure := range []struct{ label, figure, unit string }{
		{"Peak memory", "peak MiB", "MiB"}, {"Scrape time", "scrape ms", "ms"}, {"CPU for a report", "µs/report", "µs"},
	} {
		many, few := m("exporter 10000 "+measure.figure), m("exporter 1000 "+measure.figure)
		row(many <= 10*1.25*few, fmt.Sprintf("%s of an exporter with 10,000 agents | linear | # %s | 1,000 agents: # %[2]s", measure.label, measure.unit), many, few)
	}
}
