package tagstate

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

const delay = 500 * time.Millisecond

// rig is a File with a stand-in for the spool, and a disk that can fail or be slow.
type rig struct {
	*File
	t    *testing.T
	path string
	log  bytes.Buffer

	mu       sync.Mutex
	present  map[string]Entry
	receipts chan error // what the spool answers; nil: that all is safe
	diskFull bool
	fsync    time.Duration
	opens    int
}

func newRig(t *testing.T, content string) (*rig, []Entry) {
	r := &rig{t: t, path: filepath.Join(t.TempDir(), "tags.state"), present: map[string]Entry{}}
	if content != "" {
		must(t, os.WriteFile(r.path, []byte(content), 0o600))
	}
	var saved []Entry
	r.File, saved = Open(Options{
		Path: r.path, Delay: delay, Sync: r.spoolSync, Snapshot: r.snapshot, Log: slog.New(slog.NewTextHandler(&r.log, nil)),
	})
	for _, e := range saved {
		r.present[string(e.ID)] = e
	}
	r.open = r.openFile
	r.Start()
	return r, saved
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (r *rig) with(change func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change()
}

func (r *rig) spoolSync() (receipt <-chan error) {
	r.with(func() { receipt = r.receipts })
	if receipt == nil {
		safe := make(chan error)
		close(safe)
		return safe
	}
	return receipt
}

func (r *rig) snapshot() (entries []Entry) {
	r.with(func() { entries = slices.Collect(maps.Values(r.present)) })
	return entries
}

type faultyFile struct {
	writer
	full  bool
	fsync time.Duration
}

func (r *rig) openFile(name string, flag int) (writer, error) {
	file, err := openOnHost(name, flag)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.opens++
	return faultyFile{file, r.diskFull, r.fsync}, err
}

func (f faultyFile) Write(b []byte) (int, error) {
	if f.full {
		n, _ := f.writer.Write(b[:10])
		return n, syscall.ENOSPC
	}
	return f.writer.Write(b)
}

func (f faultyFile) Sync() error {
	time.Sleep(f.fsync)
	return nil
}

func (r *rig) note(kind event.Type, ids ...string) {
	for _, id := range ids {
		e := &event.Event{Type: kind, Time: event.At(time.Now()), Reader: "dock", Tag: event.Tag{ID: event.Hex(id)}}
		r.with(func() {
			r.present[id] = entryOf(e)
			if kind == event.TagDeparted {
				delete(r.present, id)
			}
		})
		r.Note(e)
	}
}

func ids(entries []Entry) (all []string) {
	for _, e := range entries {
		all = append(all, string(e.ID))
	}
	slices.Sort(all)
	return all
}

// after lets time pass, and checks what a run would find if this one were killed then.
func (r *rig) after(d time.Duration, want ...string) {
	r.t.Helper()
	time.Sleep(d)
	synctest.Wait()
	entries, _ := r.load()
	if got := ids(entries); !slices.Equal(got, want) {
		r.t.Fatalf("the file has %q, want %q", got, want)
	}
}

func (r *rig) stop() { must(r.t, r.Close(func() error { return nil })) }

func TestOnlyChangesAreWritten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, _ := newRig(t, "")
		r.note(event.TagArrived, "a", "b")
		r.after(delay - 1)
		r.after(1, "a", "b")
		r.note(event.TagDeparted, "a")
		r.note(event.TagArrived, "c")
		r.after(delay, "b", "c")
		r.after(24*time.Hour, "b", "c")
		if r.opens != 2 {
			t.Errorf("%d writes", r.opens)
		}
	})
}

func TestAnAgentWithNoTagsMakesNoFile(t *testing.T) {
	r, _ := newRig(t, "")
	r.Rewrite()
	r.stop()
	if r.opens != 0 || r.log.Len() != 0 {
		t.Errorf("%d writes, and logged %s", r.opens, &r.log)
	}
}

func TestTheFileNeverRunsAheadOfTheSpool(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, _ := newRig(t, "")
		r.receipts = make(chan error)
		r.note(event.TagArrived, "a")
		r.after(time.Hour)
		r.note(event.TagArrived, "b") // which the receipt that is awaited does not cover
		r.receipts <- nil
		r.after(time.Hour, "a")
		r.receipts <- errors.New("dropped, and counted in a gap")
		r.after(0, "a", "b")
	})
}

func TestASlowDiskHoldsUpNoChangeAndMemoryIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, _ := newRig(t, "")
		r.fsync = time.Minute
		r.note(event.TagArrived, "a")
		r.after(time.Second)
		began := time.Now()
		for range mostWaiting {
			r.note(event.TagArrived, "x")
			r.note(event.TagDeparted, "x")
		}
		r.note(event.TagArrived, "b")
		r.File.mu.Lock()
		waiting := len(r.changes)
		r.File.mu.Unlock()
		if time.Since(began) > 0 || waiting > mostWaiting {
			t.Errorf("that took %s, and %d changes wait", time.Since(began), waiting)
		}
		r.after(2*time.Minute, "a", "b")
	})
}

func TestAFullDiskIsReportedOnceAndCaughtUpWith(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, _ := newRig(t, "")
		r.note(event.TagArrived, "a")
		r.after(delay, "a")
		r.with(func() { r.diskFull = true })
		r.note(event.TagArrived, "b")
		r.after(time.Minute, "a")
		r.note(event.TagDeparted, "a")
		if left, _ := filepath.Glob(r.path + ".*"); !strings.Contains(r.Stats().Problem, "no space") || left != nil {
			t.Errorf("got %+v, and the files %v", r.Stats(), left)
		}
		r.with(func() { r.diskFull = false })
		r.after(time.Minute, "b")
		if _, err := r.load(); err != nil || r.Stats().Problem != "" || strings.Count(r.log.String(), "\n") != 2 {
			t.Errorf("got %v and %+v, and logged\n%s", err, r.Stats(), &r.log)
		}
	})
}

func TestTheFileStaysSmallWhileTagsComeAndGo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, _ := newRig(t, "")
		r.note(event.TagArrived, "a")
		for n := range 3 * spareLines {
			r.note(event.TagArrived, fmt.Sprint(n))
			r.note(event.TagDeparted, fmt.Sprint(n))
			time.Sleep(time.Millisecond)
		}
		r.after(delay, "a")
		if text, _ := os.ReadFile(r.path); bytes.Count(text, []byte("\n")) > spareLines+4 {
			t.Errorf("%d lines", bytes.Count(text, []byte("\n")))
		}
	})
}

func TestCloseWritesAllUnlessTheSpoolLostIt(t *testing.T) {
	for lost, want := range map[error][]string{nil: {"a", "b"}, syscall.ENOSPC: {"a"}} {
		synctest.Test(t, func(t *testing.T) {
			r, _ := newRig(t, "")
			r.note(event.TagArrived, "a")
			r.after(delay, "a")
			r.with(func() { r.receipts = make(chan error, 1) })
			r.note(event.TagArrived, "b")
			r.after(time.Minute, "a") // a save now waits for the spool
			err := r.Close(func() error {
				r.receipts <- lost
				return lost
			})
			if !errors.Is(err, lost) {
				t.Errorf("got %v", err)
			}
			r.after(time.Minute, want...)
		})
	}
}

func fixture(t *testing.T) string {
	text, err := os.ReadFile("testdata/v1/tags.state")
	must(t, err)
	return string(text)
}

// Every later version must open this file whole.
func TestVersion1(t *testing.T) {
	r, saved := newRig(t, fixture(t))
	var got []string
	for _, e := range saved {
		got = append(got, fmt.Sprint(e.Kind, " ", e.ID, " ", e.Technology, " ", e.PC, " ", e.TID, " ", e.Reader, " ", e.Protocol, " ",
			e.Antenna, " ", e.Zone, " ", e.Labels, " ", e.FirstSeen.Format(time.TimeOnly), " ", e.LastSeen.Format(time.TimeOnly), " ", e.Count))
	}
	want := []string{
		"presence 3074257BF7194E4000001A85 epc-gen2 3000 E2801105 dock rfe 1 door map[site:Zürich] 09:30:00 09:30:05 42",
		"presence 3074257BF7194E4000001A85 epc-gen2   portal llrp 2 inside map[] 09:30:06 09:30:06 1",
		"location 3074257BF7194E4000001A85 epc-gen2   portal llrp 2 inside map[] 09:30:08 09:30:08 0",
	}
	if !slices.Equal(got, want) || r.Stats().Damaged {
		t.Errorf("got %q, and logged %s", got, &r.log)
	}
}

func TestADamagedByteCostsOnlyItsLine(t *testing.T) {
	lines := slices.Collect(strings.Lines(fixture(t)))
	for n, line := range lines {
		others := strings.Join(lines[1:max(n, 1)], "") + strings.Join(lines[n+1:], "")
		want, _, _ := replay(strings.NewReader(lines[0] + others))
		for at := range len(line) - 1 {
			spoilt := slices.Clone(lines)
			spoilt[n] = line[:at] + string([]byte{line[at] ^ 1}) + line[at+1:]
			got, damaged, err := replay(strings.NewReader(strings.Join(spoilt, "")))
			if damaged != 1 || err != nil || fmt.Sprint(got) != fmt.Sprint(want) {
				t.Fatalf("line %d, byte %d: %d damaged, %v, %v", n, at, damaged, err, got)
			}
		}
	}
}

func TestABadFileIsReportedAndReplaced(t *testing.T) {
	var newer strings.Builder
	w := bufio.NewWriter(&newer)
	writeLine(w, header{Version: version + 1})
	must(t, w.Flush())
	whole := fixture(t)
	for name, c := range map[string]struct {
		content, problem string
		kept             int
	}{
		"torn":   {whole + whole[50:70], "damaged lines: 1", 3},
		"zeroed": {strings.Repeat("\x00", 4096), "damaged lines: 1", 0},
		"newer":  {newer.String() + whole, "tags.state.newer", 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			r, saved := newRig(t, c.content)
			if len(saved) != c.kept || !r.Stats().Damaged || !strings.Contains(r.log.String(), c.problem) {
				t.Errorf("%s: kept %d, and logged %s", name, len(saved), &r.log)
			}
			time.Sleep(delay)
			synctest.Wait()
			if _, err := r.load(); err != nil {
				t.Errorf("%s: still %v", name, err)
			}
			if aside, _ := os.ReadFile(r.path + ".newer"); name == "newer" && string(aside) != c.content {
				t.Errorf("the newer file is now %q", aside)
			}
		})
	}
}

func TestAFileThatIsCutAnywhereIsReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, _ := newRig(t, "")
		r.note(event.TagArrived, "a", "b")
		r.after(delay, "a", "b")
		before, err := os.ReadFile(r.path)
		must(t, err)
		r.note(event.TagArrived, "c", "d") // which are appended
		r.after(delay, "a", "b", "c", "d")
		text, err := os.ReadFile(r.path)
		must(t, err)
		for size := range len(text) + 1 {
			_, damaged, err := replay(bytes.NewReader(text[:size]))
			if whole := size >= len(text)-len("\n"); err != nil || (damaged == 0) != whole {
				t.Fatalf("cut to %q: %d damaged, %v", text[:size], damaged, err)
			}
		}
		// A crash can come between the lines and the header.
		if entries, damaged, _ := replay(bytes.NewReader(append(before, text[len(before):]...))); len(entries) != 4 || damaged > 0 {
			t.Errorf("with the header behind: %d entries, %d damaged", len(entries), damaged)
		}
	})
}

func FuzzReplay(f *testing.F) {
	text, _ := os.ReadFile("testdata/v1/tags.state")
	f.Add(text)
	f.Fuzz(func(t *testing.T, text []byte) {
		counted := bytes.Contains(bytes.ToLower(text), []byte(`"lines"`)) // then missing lines are damaged too
		if entries, damaged, _ := replay(bytes.NewReader(text)); !counted && len(entries)+damaged > bytes.Count(text, []byte("\n"))+1 {
			t.Errorf("%d entries and %d damaged lines", len(entries), damaged)
		}
	})
}
