// Package fleet carries metrics from agents that Prometheus cannot reach. An agent publishes a report,
// and an Exporter serves the reports of all agents. docs/guides/fleet.md gives the format and the limits.
package fleet

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/klauspost/compress/gzip"
)

// ContentType marks a report in MQTT 5.
const ContentType = "application/gzip"

const (
	intervalName = "rfid_metrics_interval_seconds" // the one series that every report has

	leastBudget     = 4000 // bytes in a report
	budgetPerReader = 1000
)

// runtimeSeries are those of Go's and the process's own series that a report carries.
var runtimeSeries = []string{
	"go_goroutines", "go_memstats_heap_inuse_bytes",
	"process_cpu_seconds_total", "process_open_fds", "process_resident_memory_bytes", "process_start_time_seconds",
}

// expendable are the prefixes of the series that grow with use, in the order in which they give way to the budget.
var expendable = []string{"rfid_command_duration_seconds", "rfid_commands_total", "rfid_zone_"}

// Report turns an agent's metrics page into the payload that it publishes every interval:
// the samples in Prometheus's text format, with no comments, as a gzip stream.
func Report(page string, interval time.Duration, readers int) []byte {
	lines := []string{fmt.Sprintln(intervalName, interval.Seconds())}
	for line := range strings.Lines(page) {
		name, _, _ := strings.Cut(line, " ")
		if strings.HasPrefix(name, "rfid_") || slices.Contains(runtimeSeries, name) {
			lines = append(lines, line)
		}
	}
	report := compress(lines)
	for _, prefix := range expendable {
		if len(report) <= max(leastBudget, readers*budgetPerReader) {
			break
		}
		lines = slices.DeleteFunc(lines, func(line string) bool { return strings.HasPrefix(line, prefix) })
		report = compress(lines)
	}
	return report
}

func compress(lines []string) []byte {
	var packed bytes.Buffer
	// The other levels allocate a megabyte of tables. A valid level and a buffer cannot fail.
	w, _ := gzip.NewWriterLevel(&packed, gzip.StatelessCompression)
	_, _ = w.Write([]byte(strings.Join(lines, "")))
	w.Close()
	return packed.Bytes()
}
