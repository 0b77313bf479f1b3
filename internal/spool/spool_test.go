package spool

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

var errPending = errors.New("still pending")

// outcome returns what a Sync has yielded once the spool has nothing more to do at this instant.
func outcome(done <-chan error) error {
	synctest.Wait()
	select {
	case err := <-done:
		return err
	default:
		return errPending
	}
}

func expectOutcome(t *testing.T, done <-chan error, want error) {
	t.Helper()
	if got := outcome(done); !errors.Is(got, want) {
		t.Fatalf("Sync: %v, want %v", got, want)
	}
}

func TestBacklogSurvivesRestarts(t *testing.T) {
	bubble(t, Options{MaxSize: 8 << 20}, func(_ *testing.T, r *rig) {
		r.append(5000)
		r.deliver(r.take(1234)...)
		r.take(10)
		r.restart()
		r.append(5000)
		r.kill()
		r.append(1)
		r.expect("", 0, 10001)
	})
}

func TestANewReaderRepeatsRecordsAndGapsAsTheyWere(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.append(2000) // more than the live tail
		r.deliver(r.take(5)...)
		before := r.take(5)
		r.Append(tagStream, make([]byte, maxRecord))
		before = append(before, r.take(1)...)
		synctest.Wait()
		before = append(before, r.take(3000)...)
		if len(before) != 1996 || before[6].Stream != gapStream {
			t.Fatalf("got %d records, the seventh on %s", len(before), before[6].Stream)
		}
		r.rewind()
		before = slices.Concat(before[6:7], before[:6], before[7:]) // a gap event goes ahead
		if !reflect.DeepEqual(r.take(3000), before) {
			t.Fatal("a new reader changed the records")
		}
	})
}

func TestAckMayArriveFromAnEarlierReader(t *testing.T) {
	bubble(t, Options{}, func(_ *testing.T, r *rig) {
		r.append(10)
		taken := r.take(4)
		r.rewind()
		r.deliver(taken...)
		r.expect("", 0, 10)
	})
}

func TestSyncWaitsForFsyncOrAck(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		expectOutcome(t, r.Sync(), nil)
		r.append(1)
		expectOutcome(t, r.Sync(), nil) // without waiting for SyncInterval

		slow := make(chan struct{})
		r.disk.set(faults{holdSync: slow})
		r.append(1)
		acked := r.Sync()
		r.append(1)
		synced := r.Sync()
		r.deliver(r.take(1)...)
		expectOutcome(t, acked, errPending)
		r.deliver(r.take(1)...)
		expectOutcome(t, acked, nil)
		expectOutcome(t, synced, errPending)
		close(slow)
		expectOutcome(t, synced, nil)

		must(t, r.Close())
		expectOutcome(t, r.Sync(), errClosed)
	})
}

func TestSteadyReadsShareTheirWrites(t *testing.T) {
	const rate = 400
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.append(1)
		r.disk.set(faults{})
		for i := range rate {
			r.Append(tagStream, payloadOf(i))
			pass(time.Second / rate)
			if waiting := i + 2 - int(r.segmentBytes())/recordBytes; waiting > rate*int(writePause)/int(time.Second) {
				t.Fatalf("%d reads are not yet written", waiting)
			}
		}
		if writes := r.disk.count("write"); writes > 55 {
			t.Errorf("a second of reads took %d writes", writes)
		}
		r.Append(tagStream, payloadOf(0))
		expectOutcome(t, r.Sync(), nil) // without waiting for the pause to end
	})
}

func TestIdleSpoolGivesDiskBackAndRests(t *testing.T) {
	bubble(t, Options{MaxAge: time.Hour}, func(t *testing.T, r *rig) {
		r.append(20000)
		r.expect("", 0, 20000)
		pass(saveDelay)
		if left := r.segmentBytes(); left != 0 || r.Stats().Bytes != 0 {
			t.Errorf("%d bytes are left on disk, with %+v", left, r.Stats())
		}
		r.disk.set(faults{})
		pass(24 * time.Hour)
		if n := r.disk.count("open") + r.disk.count("write") + r.disk.count("sync"); n != 0 {
			t.Errorf("an idle spool used the disk %d times", n)
		}

		for range 50 {
			r.append(1)
			r.drain()
			pass(time.Minute)
		}
		if n := r.disk.count("remove"); n != 0 {
			t.Errorf("lone events cost %d files", n)
		}
	})
}

func TestSetAside(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.append(4)
		for _, rec := range r.take(3) {
			r.SetAside(rec, "too large")
			r.SetAside(rec, "again")
		}
		r.expect("rejected", 3, 4)
		if len(r.reported) != 1 || r.Stats().Dropped["rejected"] != 3 {
			t.Errorf("got the gaps %+v, with %+v", r.reported, r.Stats())
		}

		kept, err := os.ReadFile(r.path(asideName))
		must(t, err)
		lines := strings.Split(strings.TrimSpace(string(kept)), "\n")
		var last struct{ Reason, Stream, Payload string }
		must(t, json.Unmarshal([]byte(lines[len(lines)-1]), &last))
		if len(lines) != 3 || last.Reason != "too large" || last.Stream != tagStream || last.Payload != string(payloadOf(2)) {
			t.Errorf("kept %s", kept)
		}
	})
}

func TestBrokerThatRejectsEverything(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.append(8000)
		for range 10 {
			for _, rec := range r.take(8001) {
				r.SetAside(rec, "no")
			}
			pass(gapInterval)
		}
		if r.gapsMade != 1 || r.Stats().Events != 1 {
			t.Errorf("made %d gaps, with %+v", r.gapsMade, r.Stats())
		}
		r.restart()
		r.expect("rejected") // a gap event is never set aside
		for _, name := range []string{asideName, oldAsideName} {
			if info, err := os.Stat(r.path(name)); err != nil || info.Size() > maxAside {
				t.Errorf("%s: %v, %v", name, info, err)
			}
		}
	})
}

func hostOptions(t testing.TB) Options {
	return Options{
		Dir: t.TempDir(), MaxSize: 1 << 30, SyncInterval: time.Second,
		Gap: func(g event.Gap) (output.Stream, []byte) { return gapStream, fmt.Append(nil, g.Count, " ", g.Reason) },
	}
}

func TestSecondOpenerIsRefused(t *testing.T) {
	o := hostOptions(t)
	s, err := Open(o)
	must(t, err)
	if _, err := Open(o); !errors.Is(err, errLocked) || !strings.Contains(err.Error(), o.Dir) {
		t.Errorf("got %v", err)
	}
	must(t, s.Close())
	s, err = Open(o)
	must(t, err)
	must(t, s.Close())
}

func TestNewerFormatIsRefused(t *testing.T) {
	for _, name := range []string{cursorNames[0], segmentName(1)} {
		o := hostOptions(t)
		must(t, os.WriteFile(filepath.Join(o.Dir, name), newFileHeader(version+1), 0o600))
		if _, err := Open(o); !errors.Is(err, errNewer) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

// This one runs on the real clock and disk, for the race detector.
func TestConcurrentProducersAndAcks(t *testing.T) {
	const producers, each = 4, 4000 // too few to fill the memory queue
	o := hostOptions(t)
	o.MaxSize = 8 << 20
	s, err := Open(o)
	must(t, err)
	defer s.Close()

	var wg sync.WaitGroup
	defer wg.Wait()
	for p := range producers {
		wg.Go(func() {
			for i := range each {
				s.Append(output.Stream(fmt.Sprint(p)), payloadOf(i))
				if i%1000 != 0 {
					continue
				}
				if err := <-s.Sync(); err != nil {
					t.Error(err)
				}
			}
		})
	}
	acks := make(chan Record, 100)
	defer close(acks)
	wg.Go(func() {
		for rec := range acks {
			s.Ack(rec.Stream, rec.Seq)
		}
	})

	counts, high := map[output.Stream]int{}, map[output.Stream]Seq{}
	reader := s.Read()
	defer func() { reader.Close() }()
	for got := 0; got < producers*each; {
		rec, ok := reader.Next()
		if !ok {
			select {
			case <-s.Ready():
			case <-time.After(testenv.Patience):
				t.Fatalf("stuck after %d events", got)
			}
			continue
		}
		if !rec.Seq.After(high[rec.Stream]) {
			continue
		}
		if string(rec.Payload) != string(payloadOf(counts[rec.Stream])) {
			t.Fatalf("producer %s: got %s, want %d", rec.Stream, rec.Payload, counts[rec.Stream])
		}
		counts[rec.Stream]++
		high[rec.Stream] = rec.Seq
		acks <- rec
		if got++; got%777 == 0 {
			reader.Close()
			reader = s.Read()
		}
	}
	testenv.Eventually(t, "an empty spool", func() bool { return s.Stats().Events == 0 })
	for why, count := range s.Stats().Dropped {
		if count > 0 {
			t.Errorf("dropped %d events for %s", count, why)
		}
	}
}
