//go:build unix

package mqtt

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// BenchmarkDrain publishes a backlog of 330-byte events to a local Mosquitto at QoS 1.
func BenchmarkDrain(b *testing.B) {
	for _, version := range []string{version5, version311} {
		for _, batch := range []int{1, 100} {
			b.Run(fmt.Sprintf("mqtt=%s/batch=%d", version, batch), func(b *testing.B) {
				o := options(brokertest.Mosquitto(b).URL())
				o.Version, o.Batch = version, batch
				r := newRig(b, o)
				for range b.N {
					r.addOne("rfid/gw1/dock/tags", 310)
				}
				b.ReportAllocs()
				b.ResetTimer()
				before := cpuTime(b)
				r.start()
				testenv.Eventually(b, "the backlog to drain", func() bool { return r.spool.Stats().Events == 0 })
				b.StopTimer()
				if dropped := r.spool.Stats().Dropped["memory_full"]; dropped > 0 {
					b.Logf("%d events were made faster than the disk took them", dropped)
				}
				b.ReportMetric(float64(cpuTime(b)-before)/float64(b.N), "cpu-ns/event")
				b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "events/s")
			})
		}
	}
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
