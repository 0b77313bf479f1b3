//go:build linux

package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"github.com/rfid-agent/rfid-agent/topics"
)

var (
	_ = register("shelf", shelfRows,
		func() { shelfAgent("shelf agent", "") }, func() { shelfAgent("shelf agent batched", batchKeys) }, shelfNodeRED)
	_ = register("gzip", gzipRows, func() { shelfAgent("gzip agent", batchKeys+"batch_wait = '1s'\ncompress = 'gzip'\n") })
	_ = register("presence", presenceRows, shelfPresence)
	_ = register("outage", outageRows, outage)
)

const shelfTags = 400

var batchKeys = fmt.Sprintln("batch =", batchSize)

// A shelf is a course whose reader sees the same tags again and again, each with a signal that wavers.
// The broker is far away.
type shelf struct {
	*course
	link   *distantLink
	random *rand.Rand
	tags   []shelfTag
	reads  int
}

type shelfTag struct {
	serial uint32
	q, i   byte
}

func newShelf(name string) *shelf {
	s := &shelf{course: newCourse(name, 1), random: rand.New(rand.NewPCG(1, 1))}
	s.link = newDistantLink(s.address)
	for _, serial := range s.random.Perm(1_000_000)[:shelfTags] {
		s.tags = append(s.tags, shelfTag{uint32(serial), byte(30 + s.random.IntN(40)), byte(30 + s.random.IntN(40))})
	}
	return s
}

func (s *shelf) close() {
	s.link.close()
	s.shutDown()
}

// read reports the next tag. Each round of the inventory finds them in another order.
func (s *shelf) read() {
	if s.reads%shelfTags == 0 {
		s.random.Shuffle(shelfTags, func(i, j int) { s.tags[i], s.tags[j] = s.tags[j], s.tags[i] })
	}
	tag := s.tags[s.reads%shelfTags]
	s.readers[0].sendTag(tag.serial, tag.q+byte(s.random.IntN(5)), tag.i+byte(s.random.IntN(5)))
	s.reads++
}

// scan reads at the line rate for the scaled time, but for at least two rounds. It returns the seconds.
func (s *shelf) scan(d time.Duration) float64 {
	began := time.Now()
	every(time.Second/lineRate, max(scaled(d), 2*shelfTags*time.Second/lineRate), func(int) { s.read() })
	return time.Since(began).Seconds()
}

// startAgent leaves all but the given keys at their defaults.
func (s *shelf) startAgent(mqttKeys, readerKeys string) *agent {
	a := startAgent(s.link.address(), mqttKeys, s.readers[0].table("shelf"), readerKeys)
	a.awaitReady()
	await("the reader to scan", s.readers[0].device.Scanning)
	return a
}

// measure records how many tag reads get through, and their bytes. It returns the seconds that it took.
func (s *shelf) measure() (seconds float64) {
	before, wire := s.soFar(), s.link.bytes.Load()
	seconds = s.scan(loadTime)
	events := float64(s.soFar().all() - before.all())
	s.record("events/s", events/seconds)
	s.record("wire B/event", float64(s.link.bytes.Load()-wire)/events)
	return seconds
}

// eventsMade counts those that were published and those that wait.
func (a *agent) eventsMade() float64 {
	metrics := a.metrics()
	return number(metrics, "rfid_events_published_total") + number(metrics, "rfid_spool_events")
}

func shelfAgent(name, mqttKeys string) {
	s := newShelf(name)
	s.open()
	defer s.close()
	a := s.startAgent(mqttKeys, "")
	defer a.stop()
	s.scan(2 * warmUp) // until the arrivals have gone out
	before := a.eventsMade()
	seconds := s.measure()
	s.record("made/s", (a.eventsMade()-before)/seconds)
}

func shelfNodeRED() {
	s := newShelf("shelf node-red")
	s.open()
	defer s.close()
	p := startNodeRED(s.link.address(), s.readers[0])
	defer p.stop()
	s.scan(warmUp)
	s.measure()
}

func shelfPresence() {
	s := newShelf("presence agent")
	s.open()
	defer s.close()
	a := s.startAgent(batchKeys, "publish = ['presence']\n")
	defer a.stop()
	s.scan(warmUp)
	before, reads := a.eventsMade(), s.reads
	s.scan(loadTime)
	s.record("events", a.eventsMade()-before)
	s.record("reads", float64(s.reads-reads))
}

// outage fills a spool with the shelf's reads until it drops some. They come as fast as the spool
// compresses them. It then delivers them, to see that they are all there and how large they are.
func outage() {
	maxSize := max(int(*scale*32*mebibyte), 2*mebibyte)
	s := newShelf("outage agent")
	defer s.close()
	a := startWithSpool(maxSize, s.address, batchKeys, s.readers[0].table("shelf"), everyRead)
	await("the reader to scan", s.readers[0].device.Scanning)
	for number(a.metrics(), "rfid_events_dropped_total") == 0 {
		for range min(maxSize>>14, 2000) { // at most half a segment
			s.read()
		}
		await("the spool to compress", func() bool {
			metrics := a.metrics()
			return number(metrics, "rfid_tag_reads_total") >= float64(s.reads) &&
				(number(metrics, "rfid_spool_bytes") < float64(maxSize/2) || plainSegments(maxSize) <= 1)
		})
	}
	s.record("peak MiB", a.peakRSS())
	a.stop()

	s.open()
	a.start()
	defer a.stop()
	a.awaitReady()
	await("the spool to drain", func() bool { return number(a.metrics(), "rfid_spool_events") == 0 })
	got := s.soFar()
	await("the subscriber to have it all", func() bool {
		got = s.soFar()
		return time.Since(got.last) > time.Second
	})
	s.record("max_size MiB", float64(maxSize)/mebibyte)
	s.record("events", float64(got.all()))
	// The most that spool format 1 held: each event with its topic and a header of 35 bytes.
	s.record("uncompressed events", math.Floor(float64(maxSize)/(got.eventSize()+35+float64(len(tree.Reader("shelf", topics.Tags))))))
}

// plainSegments counts the spool's files that are too large to be compressed ones.
func plainSegments(maxSize int) (count int) {
	segmentSize := int64(min(maxSize/16, 4*mebibyte))
	for _, path := range must(filepath.Glob(filepath.Join(dataDir(), "spool", "*.seg"))) {
		if info, err := os.Stat(path); err == nil && info.Size() > segmentSize/4 {
			count++
		}
	}
	return count
}

func shelfRows() {
	m := results.median
	const where = "400 tags on a shelf, Mosquitto 100 ms away"
	through, made := m("shelf agent batched events/s"), m("shelf agent batched made/s")
	row(through >= 0.95*made, where+" | all get through with `batch = 100` | # of # events/s (by default: # of #) | Node-RED: # of 400",
		through, made, m("shelf agent events/s"), m("shelf agent made/s"), m("shelf node-red events/s"))
}

func gzipRows() {
	m := results.median
	size := m("gzip agent wire B/event")
	cells, values := "Bytes on the wire with gzip and batches | at most 45 a read | # B | ", []float64{size}
	if plain := m("shelf agent wire B/event"); !math.IsNaN(plain) {
		cells, values = cells+"by default: # B; Node-RED: # B", append(values, plain, m("shelf node-red wire B/event"))
	}
	row(size <= 45, cells, values...)
}

func presenceRows() {
	events := results.median("presence agent events")
	row(events == 0, "Tags that stay, with `publish = [\"presence\"]` | no events | # events from # reads | ",
		events, results.median("presence agent reads"))
}

func outageRows() {
	m := results.median
	held, plain := m("outage agent events"), m("outage agent uncompressed events")
	row(held >= 8*plain, "Events that a spool of # MiB holds in an outage | 8 times those without compression | "+
		"# (# times), in # MiB of memory | without: #",
		m("outage agent max_size MiB"), held, held/plain, m("outage agent peak MiB"), plain)
}
