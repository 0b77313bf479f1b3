//go:build linux

package main

import (
	"fmt"
	"math"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strings"
)

// sameMargin makes "the same memory" and "linear" computable.
const sameMargin = 1.25

// row prints a line of the table, with the figures in place of its # signs. It leaves out a row
// whose first figure was not measured, and does not judge one that lacks another.
func row(met bool, cells string, values ...float64) {
	verdict := "**missed**"
	switch {
	case math.IsNaN(values[0]):
		return
	case slices.ContainsFunc(values, math.IsNaN):
		verdict = "not judged"
	case met:
		verdict = "met"
	}
	for _, value := range values {
		cells = strings.Replace(cells, "#", format(value), 1)
	}
	fmt.Printf("| %s | %s |\n", cells, verdict)
}

func printTable() {
	m := results.median
	fmt.Print("| Measure | Target | rfid-agent | Compared with | Result |\n|---|---|---|---|---|\n")

	ours, theirs, ceiling := m("flood agent reads/s"), m("flood node-red reads/s"), m("flood ceiling reads/s")
	row(ours >= theirs, "Reads/s, one message each | at least Node-RED's | # (events of # B) | Node-RED: # (# B)",
		ours, m("flood agent B/event"), theirs, m("flood node-red B/event"))
	row(ours >= 0.9*ceiling, "Reads/s, one message each | 90% of the ceiling | # (#%) | ceiling: #", ours, 100*ours/ceiling, ceiling)
	ours = m("batch agent reads/s")
	row(ours >= 10*theirs, "Reads/s, `batch = 100` | 10 times Node-RED's | # (# times) | Node-RED: #", ours, ours/theirs, theirs)
	ours, theirs = m("flood agent µs/read"), m("flood node-red µs/read")
	row(ours <= theirs/3, "CPU per read, one message each | a third of Node-RED's or less | # µs (1/#) | Node-RED: # µs", ours, theirs/ours, theirs)
	ours, theirs = m("flood agent peak MiB"), m("flood node-red peak MiB")
	row(ours <= theirs/6, "Peak memory in that run | a sixth of Node-RED's or less | # MiB (1/#) | Node-RED: # MiB", ours, theirs/ours, theirs)
	ours, theirs = m("latency agent p99 ms"), m("latency node-red p99 ms")
	row(ours <= theirs, "Last byte in to subscriber, p99 at 1,000 reads/s | no worse than Node-RED's | # ms (median #) | Node-RED: # ms (median #)",
		ours, m("latency agent p50 ms"), theirs, m("latency node-red p50 ms"))

	for _, readers := range []string{"25", "250"} {
		name := "fleet agent " + readers
		lost, behind := results.total(name+" ", " lost"), m(name+" s behind")
		row(lost == 0 && behind <= 1,
			readers+" readers at 115200 baud, batched | nothing dropped, at most 1 s behind | # reads/s, # lost, # s behind, # MiB | ",
			m(name+" reads/s"), lost, behind, m(name+" peak MiB"))
	}
	ours, theirs = m("fleet agent 250 µs/read"), m("fleet agent 25 µs/read")
	row(ours <= 1.5*theirs, "CPU per read with 250 readers | at most half more than with 25 | # µs | 25 readers: # µs", ours, theirs)

	const small, large = "backlog agent small ", "backlog agent large "
	many, few := m(large+"sent"), m(small+"sent")
	for _, phase := range []string{"building", "draining"} {
		ours, theirs = m(large+phase+" MiB"), m(small+phase+" MiB")
		row(ours <= sameMargin*theirs, "Peak memory, "+phase+" a backlog of # | the same, within # times | # MiB | # events: # MiB",
			many, sameMargin, ours, few, theirs)
	}
	ours, theirs = m(large+"drain s"), m(small+"drain s")
	row(ours/many <= sameMargin*theirs/few, "Time to drain # | linear, within # times | # s | # events: # s", many, sameMargin, ours, few, theirs)
	ours, theirs = m(large+"ready s"), m(small+"ready s")
	row(max(ours, theirs) <= 2, "Ready after a restart with # | within 2 s | # s | # events: # s", many, ours, few, theirs)
	for _, run := range [][2]string{{"latency agent ", "at 1,000 reads/s"}, {large, "into a backlog"}} {
		written, payload := m(run[0]+"disk B/event"), m(run[0]+"B/event")
		row(written <= 1.5*payload, "Bytes written to disk per event, "+run[1]+" | at most 1.5 times its payload | # B (# times) | payload: # B",
			written, written/payload, payload)
	}

	ours = m("idle agent MiB")
	row(ours < 20, "Memory, idle with four readers | under 20 MiB | # MiB | Node-RED, one reader: # MiB", ours, m("idle node-red MiB"))
	ours = m("idle agent % CPU")
	row(ours < 1, "CPU, idle with four readers | under 1% of a core | #% (# B written in # s) | Node-RED, one reader: #%",
		ours, m("idle agent disk B"), scaled(idleTime).Seconds(), m("idle node-red % CPU"))
	lost := results.total("agent", " lost")
	row(lost == 0, "Reads lost, in all runs | none | # of #, # duplicates | the others: # lost",
		lost, results.total("agent", " sent"), results.total("agent", " duplicates"), results.total("", " lost")-lost)

	fmt.Printf("\n%s\nRounds: %d, at scale %g, with a window of %d reads.\n", setting(), *repeat, *scale, *window)
	if results.total("node-red", "") > 0 {
		fmt.Printf("Node-RED %s on Node %s.\n", nodeREDVersion, output("version", "node", "--version"))
	}
	if writesUnreported {
		fmt.Println("This file system does not report writes. The disk figures are what the spool's files grew by, which is a lower bound.")
	}
}

// setting names the hardware and the versions.
func setting() string {
	processor := runtime.GOARCH
	if model := regexp.MustCompile(`(?m)^(?:model name|Model)\s*: (.*)`).FindSubmatch(must(os.ReadFile("/proc/cpuinfo"))); model != nil {
		processor = string(model[1])
	}
	help := launch("version", mosquitto(), "-h") // which fails in some versions
	<-help.exited
	broker, _, _ := strings.Cut(help.log(), "\n")
	return fmt.Sprintf("%d cores of %s, %.1f GiB, %s, spool on %s.\n%s; %s.",
		runtime.NumCPU(), processor, fileNumber("/proc/meminfo", "MemTotal:")/(1<<20), output("version", "uname", "-sr"),
		strings.Fields(output("version", "df", "--output=fstype", workDir))[1],
		output("version", *agentBinary, "version"), strings.Join(append([]string{broker}, brokerLines...), ", "))
}
