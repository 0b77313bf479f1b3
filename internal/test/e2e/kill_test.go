//go:build linux

package e2e

import (
	"flag"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/baracodasim"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

var (
	kills = flag.Int("kills", 20, "how often the kill test kills the agent")
	seed  = flag.Uint64("seed", 1, "of the kill test's moments")
)

// scanMemory is a simulator that keeps scans until a host lets it forget them.
type scanMemory interface {
	Store(id []byte)
	Released() [][]byte
}

// intake keeps a few scans waiting in a reader.
type intake struct {
	*reader
	memory   scanMemory
	scans    []string // ids and barcodes
	stored   int
	busyRuns int // in which the reader released scans
}

func (in *intake) released() int { return len(in.memory.Released()) }

// topUp stops at a few, since an IDBLUE is only erased when its count stands still.
func (in *intake) topUp() {
	const waiting = 6
	if in.stored-in.released() >= waiting {
		return
	}
	id := in.newID()
	in.memory.Store(testenv.Bytes(id))
	in.scans, in.stored = append(in.scans, id), in.stored+1
	if scanner, ok := in.Device.(*baracodasim.Scanner); ok { // it keeps a live capture until the ACK too
		scanner.ScanBarcode("LIVE-" + id)
		in.scans = append(in.scans, "LIVE-"+id)
	}
}

func TestKillLosesNoReleasedScan(t *testing.T) {
	s := newSite(t, `spool.sync_interval = "1h"`) // only the drivers' own syncs count
	proxy := brokertest.NewProxy(t, s.broker.Addr)
	s.url = proxy.URL()
	var intakes []*intake
	for _, protocol := range storingProtocols {
		r := s.onTCP(protocol, append([]string{"inventory = false"}, everyRead...)...)
		intakes = append(intakes, &intake{reader: r, memory: r.Device.(scanMemory)})
	}
	s.run() // this leaves the Baracoda waiting for ACKs
	s.agent.stop()

	random := rand.New(rand.NewPCG(*seed, 0))
	for round := range *kills {
		killOnce(s, proxy, intakes, random, round)
		s.catchUp()
	}

	s.run()
	missing := map[string]bool{}
	for _, in := range intakes {
		s.agent.await(in.name+" to be emptied", func() bool { return in.released() == in.stored })
		for _, scan := range in.scans {
			missing[scan] = true
		}
		t.Logf("%s: %d scans, released in %d of %d runs with seed %d", in.name, len(in.scans), in.busyRuns, *kills, *seed)
		if in.busyRuns < *kills/7 {
			t.Errorf("too few kills met %s at work", in.name)
		}
	}
	intakes[slices.Index(storingProtocols, "baracoda")].Device.(*baracodasim.Scanner).ScanBarcode("THE END")
	s.await("the last event", func(m message) bool { return strings.Contains(string(m.Payload), "THE END") })
	for _, e := range s.distinct() {
		if delete(missing, e.Tag.ID.String()); e.Type == event.BarcodeRead {
			delete(missing, e.Barcode.Text)
		}
	}
	if len(missing) > 0 {
		t.Errorf("the readers have forgotten %d scans that never came: %v", len(missing), missing)
	}
	s.wantUnbroken()
	s.none("", event.AgentGap, "")
}

// killOnce runs the agent until a random time after a landmark: its start, or a reader's coming online
// or first release. Counted from the start alone, a slow machine would never get as far as the intake.
func killOnce(s *site, proxy *brokertest.Proxy, intakes []*intake, random *rand.Rand, round int) {
	var before []int
	for _, in := range intakes {
		before = append(before, in.released())
	}
	feedUntil := func(what string, done func() bool) {
		s.agent.await(what, func() bool {
			for _, in := range intakes {
				in.topUp()
			}
			return done()
		})
	}
	outage, delay := random.IntN(3), time.Duration(random.IntN(60))*time.Millisecond
	proxy.Swallow(outage == 0) // then the spool has the only copy
	s.agent = start(s.t, "run", "-c", s.config())

	switch i := round % 7 / 2; {
	case i == len(intakes):
		delay *= 3
	case round%7%2 == 0:
		feedUntil(intakes[i].name+" to release a scan", func() bool { return intakes[i].released() > before[i] })
	default:
		feedUntil(intakes[i].name+" to be online", func() bool {
			return slices.ContainsFunc(s.agent.logged("reader online"), func(l logLine) bool { return l.Reader == intakes[i].name })
		})
	}
	proxy.Swallow(outage <= 1) // or it is killed with publishes in flight
	moment := time.Now().Add(delay)
	feedUntil("the moment", func() bool { return time.Now().After(moment) })
	s.agent.kill()

	proxy.Cut()
	proxy.Swallow(false)
	for i, in := range intakes {
		if in.released() > before[i] {
			in.busyRuns++
		}
	}
}

// Each run takes in reads with the broker down, and is killed as soon as it is seen compressing them.
func TestKillDuringCompressionLosesNothing(t *testing.T) {
	const rounds, burst = 4, 100
	s := newSite(t, `spool.max_size = "1MiB"`)
	dock := s.onTCP("rfe", everyRead...)
	s.broker.Stop()
	for round := range rounds {
		s.start()
		s.metricIs(1, "rfid_reader_up")
		sent, compressing := 0, false
		for ; sent < 1500 && !compressing; sent += burst {
			dock.reportMany(burst)
			s.agent.await("the reads", func() bool {
				compressing = spoolHasDraft(s)
				return compressing || s.metric("rfid_tag_reads_total") >= float64(sent+burst)
			})
		}
		s.agent.kill()
		t.Logf("run %d was killed after %d reads; it left a draft: %v", round, sent, spoolHasDraft(s))
	}

	s.broker.Start()
	s.run()
	s.reads(dock)
	s.metricIs(0, "rfid_spool_events")
	s.catchUp()
	s.wantUnbroken()
	lost := 0
	for _, e := range s.distinct() {
		if e.Type == event.AgentGap {
			lost += e.Gap.Count
		}
	}
	// A kill may tear the last write, which counts as one event. Compression starts at 500 events or so.
	if got := len(s.distinct()); lost > rounds || got < 500 {
		t.Errorf("%d events came, and the gaps count %d", got, lost)
	}
}

func spoolHasDraft(s *site) bool {
	_, err := os.Stat(filepath.Join(s.dir, "spool", "compressing.tmp"))
	return err == nil
}
