//go:build linux

package main

import (
	"fmt"
	"time"
)

var _ = register("fleet", fleetRows, func() { fleet(25) }, func() { fleet(250) })

func fleet(readers int) {
	c := newCourse(fmt.Sprint("fleet agent ", readers), readers).open()
	defer c.close()
	began := time.Now()
	a := c.startAgent(batchSize)
	defer a.stop()
	for _, r := range c.readers {
		r.send(1, c.next)
	}
	c.record("s to start", c.settle().last.Sub(began).Seconds())
	c.measure(a.process, c.stream)
}

func fleetRows() {
	m := results.median
	for _, readers := range []string{"25", "250"} {
		name := "fleet agent " + readers
		lost, behind := results.total(name+" ", " lost"), m(name+" s behind")
		row(lost == 0 && behind <= 1,
			readers+" readers at 115200 baud, batched | nothing dropped, at most 1 s behind | # reads/s, # lost, # s behind, # MiB | ",
			m(name+" reads/s"), lost, behind, m(name+" peak MiB"))
	}
	start, peak := m("fleet agent 250 s to start"), m("fleet agent 250 peak MiB")
	row(start <= 1, "From a start with 250 readers until all topics flow | at most 1 s | # s | ", start)
	row(peak <= 48, "Peak memory with 250 readers | at most 48 MiB | # MiB | ", peak)
	ours, theirs := m("fleet agent 250 µs/read"), m("fleet agent 25 µs/read")
	row(ours <= 1.5*theirs, "CPU per read with 250 readers | at most half more than with 25 | # µs | 25 readers: # µs", ours, theirs)
}
