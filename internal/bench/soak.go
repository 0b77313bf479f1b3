//go:build linux

package main

import (
	"errors"
	"fmt"
	"log"
	"strings"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
)

// A gauge must stay flat: its median over the last third of the soak may exceed that over the
// first third by no more than its margin.
type gauge struct {
	name    string
	margin  float64
	read    func(a *agent, metrics string) float64
	samples []float64 // one a second
}

var gauges = []*gauge{
	{name: "RSS, MiB", margin: 3, read: func(a *agent, _ string) float64 { return a.rss() }},
	{name: "Go heap, MiB", margin: 1.5, read: func(_ *agent, m string) float64 {
		return number(m, "go_memstats_heap_inuse_bytes") / mebibyte
	}},
	{name: "Goroutines", margin: 5, read: func(_ *agent, m string) float64 { return number(m, "go_goroutines") }},
	{name: "Descriptors", margin: 3, read: func(a *agent, _ string) float64 { return a.descriptors() }},
}

// soak runs a reader of each protocol under commands and faults. A further reader, the belt, sees
// 100 new tags a second, so that dedupe and presence have much to forget.
func soak() error {
	site := newSite()
	belt := newReader()
	tables := []string{"keep_alive = '5s'\n", belt.table("belt")}
	for _, p := range protocols.All {
		r := must(demo.Simulate(p, freeAddress(), ""))
		site.readers = append(site.readers, r)
		tables = append(tables, r.Table(p.Name), "dedupe = '1s'\ndepart_after = '5s'\n")
	}
	consumer := newConsumer(site.address)
	a := startAgent(site.proxy.Addr, tables...)
	a.awaitReady()

	var load sync.WaitGroup
	end := time.Now().Add(*duration)
	until := func(pause time.Duration, step func()) {
		load.Go(func() {
			for ; time.Now().Before(end); time.Sleep(pause) {
				step()
			}
		})
	}
	var tags counter
	until(100*time.Millisecond, func() { belt.send(10, tags.next) })
	until(500*time.Millisecond, consumer.command)
	until(5*time.Second, site.readerFaults())
	until(20*time.Second, site.brokerFaults())
	watch(a)
	load.Wait()

	log.Print("waiting for the agent to recover and deliver")
	a.awaitReady()
	var metrics string
	await("the spool to drain", func() bool {
		metrics = a.metrics()
		return number(metrics, "rfid_spool_events") == 0
	})
	fmt.Printf("\n%s of seed %d: %d reader faults and %d broker faults; %s reader and %s broker reconnects.\n", *duration, *seed,
		site.readerFaultCount, site.brokerFaultCount,
		format(number(metrics, "rfid_reader_reconnects_total")), format(number(metrics, "rfid_mqtt_reconnects_total")))
	problems := []error{consumer.audit(int(number(metrics, "rfid_events_published_total")))}
	if dropped := number(metrics, "rfid_events_dropped_total"); dropped > 0 {
		problems = append(problems, fmt.Errorf("the agent dropped %.0f events", dropped))
	}
	fmt.Print("\n| Median | First third | Last third | Margin | Result |\n|---|---|---|---|---|\n")
	for _, g := range gauges {
		third := len(g.samples) / 3
		first, last := median(g.samples[:third]), median(g.samples[len(g.samples)-third:])
		flat := last <= first+g.margin
		row(flat, g.name+" | # | # | #", first, last, g.margin)
		if !flat {
			problems = append(problems, fmt.Errorf("%s: grew from %s to %s", g.name, format(first), format(last)))
		}
	}
	fmt.Printf("\n%s\n", setting())
	return errors.Join(problems...)
}

// watch samples the gauges for the length of the soak, and prints each minute's medians.
func watch(a *agent) {
	fmt.Print("| Minute |")
	for _, g := range gauges {
		fmt.Printf(" %s |", g.name)
	}
	fmt.Printf(" Events so far |\n%s|\n", strings.Repeat("|---", len(gauges)+2))
	began, seconds := time.Now(), int(duration.Seconds())
	for second := range seconds {
		time.Sleep(time.Until(began.Add(time.Duration(second+1) * time.Second)))
		metrics := a.metrics()
		for _, g := range gauges {
			g.samples = append(g.samples, g.read(a, metrics))
		}
		if second%60 == 59 || second == seconds-1 {
			fmt.Print("| ", second/60+1)
			for _, g := range gauges {
				fmt.Print(" | ", format(median(g.samples[second/60*60:])))
			}
			fmt.Println(" |", format(number(metrics, "rfid_events_published_total")), "|")
		}
	}
}
