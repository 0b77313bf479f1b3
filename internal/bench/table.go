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

func printTable(chosen []scenario) {
	fmt.Print("| Measure | Target | rfid-agent | Compared with | Result |\n|---|---|---|---|---|\n")
	for _, s := range chosen {
		s.rows()
	}
	lost := results.total("agent", " lost")
	if sent := results.total("agent", " sent"); sent > 0 {
		row(lost == 0, "Reads lost, in all runs | none | # of #, # duplicates | the others: # lost",
			lost, sent, results.total("agent", " duplicates"), results.total("", " lost")-lost)
	}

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
