//go:build linux

package main

import (
	"slices"
	"syscall"
	"time"

	"github.com/rfid-agent/rfid-agent/topics"
)

// A sender sends reads at once, numbered by next.
type sender func(reads int, next func() uint32)

// A counter numbers reads from 0.
type counter struct{ sent int }

func (c *counter) next() uint32 {
	c.sent++
	return uint32(c.sent - 1)
}

// A course is what one contestant runs on: readers at one end, a broker and a subscriber at the other.
type course struct {
	counter
	tally
	name       string // starts the names of its figures
	readers    []*reader
	address    string // of the broker
	broker     *process
	subscriber *client
}

// newCourse leaves the broker down until open.
func newCourse(name string, readers int) *course {
	c := &course{name: name, address: freeAddress()}
	for range readers {
		c.readers = append(c.readers, newReader())
	}
	return c
}

func (c *course) open() *course {
	c.broker = startBroker(c.address)
	c.subscriber = dial(c.address, "subscriber")
	c.subscriber.follow(tree.Reader("+", topics.Tags), c.receive)
	return c
}

func (c *course) startAgent(batch int) *agent {
	a := startPublishing(c.address, batch, c.readers...)
	a.awaitReady()
	return a
}

// shutDown follows the contestant's stop.
func (c *course) shutDown() {
	c.subscriber.Close()
	c.broker.stop()
	for _, r := range c.readers {
		r.listener.Close()
	}
}

// close is shutDown for a course on which every read should have arrived.
func (c *course) close() {
	c.shutDown()
	a := c.soFar()
	c.record("sent", float64(c.sent))
	c.record("lost", float64(c.sent-a.unique))
	c.record("duplicates", float64(a.duplicates))
}

func (c *course) record(figure string, value float64) { results.add(c.name+" "+figure, value) }

// settle waits until every read has arrived, or none has for so long that the rest count as lost.
func (c *course) settle() arrivals {
	const silence = 15 * time.Second
	for began := time.Now(); ; time.Sleep(10 * time.Millisecond) {
		a := c.soFar()
		if a.unique >= c.sent || min(time.Since(began), time.Since(a.last)) > silence || time.Since(began) > 10*patience {
			return a
		}
	}
}

// flood sends as fast as the subscriber receives, at most window reads ahead of it.
func (c *course) flood(send sender, window int, d time.Duration) {
	const piece = 100
	for end := time.Now().Add(d); time.Now().Before(end); {
		if room := window - (c.sent - c.soFar().unique); room >= piece {
			send(room, c.next)
		} else {
			time.Sleep(time.Millisecond)
		}
	}
}

// every calls step once for each period in d, and catches up if it falls behind.
func every(period, d time.Duration, step func(i int)) {
	began := time.Now()
	for i := range int(max(d/period, 1)) {
		// time.Sleep is itself only good to a millisecond.
		for due := began.Add(time.Duration(i) * period); time.Now().Before(due); {
			_ = syscall.Nanosleep(new(syscall.NsecToTimespec(int64(time.Until(due)))), nil) // a signal only cuts it short
		}
		step(i)
	}
}

// pace sends reads one by one, at a rate per second. It returns their latencies in milliseconds, sorted.
func (c *course) pace(rate int, d time.Duration) (latencies []float64) {
	sentAt := make(map[uint32]time.Time, d.Milliseconds())
	c.locked(func() { c.times = make(map[uint32]time.Time, d.Milliseconds()) })
	every(time.Second/time.Duration(rate), d, func(int) {
		sentAt[uint32(c.sent)] = time.Now()
		c.readers[0].send(1, c.next)
	})
	c.settle()
	c.locked(func() {
		for n, at := range sentAt {
			if arrived, ok := c.times[n]; ok {
				latencies = append(latencies, arrived.Sub(at).Seconds()*1e3)
			}
		}
	})
	slices.Sort(latencies)
	return latencies
}

// stream has every reader send at 115200 baud, as a serial server passes it on: a piece every
// 16 ms, cut anywhere in a frame, and the readers out of step.
func (c *course) stream(d time.Duration) {
	const bytesPerSecond, period = 11520, 16
	every(time.Millisecond, d, func(ms int) {
		size := (ms+period)*bytesPerSecond/1000 - ms*bytesPerSecond/1000
		for i := ms % period; i < len(c.readers); i += period {
			c.readers[i].sendBytes(size, c.next)
		}
	})
	for _, r := range c.readers {
		r.finish()
	}
}

// measure warms the contestant up, and then records how it takes the load. The ceiling has no process.
func (c *course) measure(p *process, load func(time.Duration)) {
	load(scaled(warmUp))
	before, cpu := c.settle(), 0.0
	if p != nil {
		cpu = p.cpu()
	}
	began := time.Now()
	load(scaled(loadTime))
	after := c.settle()
	reads, took := float64(after.unique-before.unique), after.last.Sub(began)
	c.record("reads/s", reads/took.Seconds())
	c.record("s behind", (took - scaled(loadTime)).Seconds())
	c.record("B/event", after.eventSize())
	if p != nil {
		c.record("µs/read", (p.cpu()-cpu)*1e6/reads)
		c.record("peak MiB", p.peakRSS())
	}
}
