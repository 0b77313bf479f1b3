package spool

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/output"
)

const (
	tagStream  = "dock/tags"
	doorStream = "door/tags"
	gapStream  = "events"
	year       = 365 * 24 * time.Hour
)

// payloadOf returns the 250 bytes of event i: its number, and letters that hardly compress.
func payloadOf(i int) []byte {
	const size = 250
	start := i * 7919 % (len(letters) - size)
	return append(fmt.Appendf(make([]byte, 0, size), "%-8d", i), letters[start:start+size-8]...)
}

var letters = func() []byte {
	random := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(random) // never fails
	return base64.StdEncoding.AppendEncode(nil, random)
}()

// paddedPayloadOf is like payloadOf, but compresses well. The fixtures hold these.
func paddedPayloadOf(i int) []byte { return fmt.Appendf(nil, "%-250d", i) }

const recordBytes = recordHeader + len(tagStream) + 250

// tb is what testing.T and rapid.T share.
type tb interface {
	Helper()
	Fatalf(format string, args ...any)
	Cleanup(func())
}

func must(t tb, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// A rig is a spool on a faulty disk, with a producer of numbered events and a broker.
// It runs in a synctest bubble.
type rig struct {
	*Spool
	t       tb
	options Options
	disk    *disk
	log     lockedBuffer

	watchInterval time.Duration
	reader        *Reader
	held          map[output.Stream]bool // take passes over these streams

	appended  int
	payloadOf func(event int) []byte
	streamOf  func(event int) output.Stream
	gapsMade  int
	received  []int // each acknowledged event
	reported  []gapEvent
}

type gapEvent struct {
	ID int
	event.Gap
}

func bubble(t *testing.T, o Options, test func(t *testing.T, r *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, o)
		r.open()
		test(t, r)
	})
}

func newRig(t tb, o Options) *rig {
	r := &rig{t: t, payloadOf: payloadOf, disk: &disk{synced: map[string]int64{}}, watchInterval: 100 * year}
	r.streamOf = func(int) output.Stream { return tagStream }
	if o.Dir == "" {
		o.Dir = tempDir(t)
	}
	if o.MaxSize == 0 {
		o.MaxSize = 64 << 20
	}
	o.SyncInterval = time.Second
	o.Log = slog.New(slog.NewTextHandler(&r.log, nil))
	o.Gap = func(g event.Gap) (output.Stream, []byte) {
		r.gapsMade++
		payload, _ := json.Marshal(gapEvent{r.gapsMade, g})
		return gapStream, payload
	}
	r.options = o
	return r
}

func tempDir(t tb) string {
	dir, err := os.MkdirTemp("", "spool")
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

func (r *rig) open() {
	r.t.Helper()
	s, err := open(r.options, system{r.disk.open, r.disk.remove, r.disk.rename, r.disk.now, r.watchInterval})
	must(r.t, err)
	r.Spool, r.held = s, map[output.Stream]bool{}
	r.rewind()
	r.t.Cleanup(func() { s.Close() })
}

// rewind starts a new reader, as a new connection does.
func (r *rig) rewind() {
	if r.reader != nil {
		r.reader.Close()
	}
	r.reader = r.Read()
}

func (r *rig) release(name output.Stream) {
	delete(r.held, name)
	r.rewind()
}

func (r *rig) path(name string) string { return filepath.Join(r.options.Dir, name) }

func (r *rig) restart() {
	r.t.Helper()
	must(r.t, r.Close())
	r.open()
}

// kill goes on with the folder as kill -9 would leave it.
func (r *rig) kill() {
	synctest.Wait()
	dir := copyDir(r.t, r.options.Dir)
	r.Close()
	r.options.Dir = dir
	r.open()
}

func copyDir(t tb, from string) string {
	to := tempDir(t)
	must(t, os.CopyFS(to, os.DirFS(from)))
	return to
}

// pass lets time pass, and the spool finish what falls due.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// append adds n events at one instant, and lets the writer write them.
func (r *rig) append(n int) {
	for range n {
		r.Append(r.streamOf(r.appended), r.payloadOf(r.appended))
		r.appended++
	}
	pass(2 * writePause)
}

// take reads up to n records of the streams that are not held.
func (r *rig) take(n int) []Record { return takeFrom(r.reader, n, r.held) }

func takeFrom(reader *Reader, n int, ignored map[output.Stream]bool) (taken []Record) {
	for len(taken) < n {
		rec, ok := reader.Next()
		if !ok {
			break
		}
		if rec.Payload = bytes.Clone(rec.Payload); !ignored[rec.Stream] {
			taken = append(taken, rec)
		}
	}
	return taken
}

// receive has the broker take a record.
func (r *rig) receive(rec Record) {
	r.t.Helper()
	if rec.Stream == gapStream {
		var g gapEvent
		must(r.t, json.Unmarshal(rec.Payload, &g))
		r.reported = append(r.reported, g)
		return
	}
	i := eventOf(rec)
	if rec.Stream != r.streamOf(i) || !bytes.Equal(rec.Payload, r.payloadOf(i)) {
		r.t.Fatalf("handed out a damaged record: %q %q", rec.Stream, rec.Payload)
	}
	r.received = append(r.received, i)
}

func eventOf(rec Record) int {
	i, _ := strconv.Atoi(strings.TrimSpace(string(rec.Payload[:8])))
	return i
}

// deliver has the broker receive and acknowledge records.
func (r *rig) deliver(records ...Record) {
	r.t.Helper()
	for _, rec := range records {
		r.receive(rec)
		r.Ack(rec.Stream, rec.Seq)
	}
}

// drain delivers everything, as a consumer that relies on Ready.
func (r *rig) drain() {
	r.t.Helper()
	for r.Stats().Events > 0 {
		if taken := r.take(100); len(taken) > 0 {
			r.deliver(taken...)
		} else if r.Stats().Events > 0 {
			select {
			case <-r.Ready():
			case <-time.After(time.Minute):
				r.t.Fatalf("Ready was not signalled, with %+v", r.Stats())
			}
		}
	}
}

// expect drains the spool. The broker must then have the events from and below each pair of
// bounds, in order and once, and gaps for the given reason that count all other events.
func (r *rig) expect(why string, bounds ...int) {
	r.t.Helper()
	r.drain()
	if got := runs(r.received); fmt.Sprint(got) != fmt.Sprint(bounds) {
		r.t.Fatalf("received the events %v, want %v", got, bounds)
	}
	for _, g := range r.reported {
		if g.Reason != why {
			r.t.Fatalf("got the gap %+v, want the reason %q", g, why)
		}
	}
	if want := r.appended - len(r.received); r.lost() != want {
		r.t.Fatalf("the gaps count %d events, want %d: %+v", r.lost(), want, r.reported)
	}
}

func (r *rig) lost() (count int) {
	for _, g := range r.reported {
		count += g.Count
	}
	return count
}

// runs turns 0 1 2 5 6 into 0 3 5 7.
func runs(events []int) (bounds []int) {
	for _, i := range events {
		if n := len(bounds); n > 0 && bounds[n-1] == i {
			bounds[n-1]++
		} else {
			bounds = append(bounds, i, i+1)
		}
	}
	return bounds
}

func (r *rig) segmentFiles() []string {
	names, err := filepath.Glob(filepath.Join(r.options.Dir, "*.seg"))
	must(r.t, err)
	return names
}

// segmentBytes includes a segment that is being compressed.
func (r *rig) segmentBytes() (total int64) {
	for _, name := range append(r.segmentFiles(), r.path(draftName)) {
		if info, err := os.Stat(name); err == nil {
			total += info.Size()
		}
	}
	return total
}

func (r *rig) expectLogged(text string, times int) {
	r.t.Helper()
	r.log.Lock()
	defer r.log.Unlock()
	if got := strings.Count(r.log.text.String(), text); got != times {
		r.t.Fatalf("logged %q %d times, want %d:\n%s", text, got, times, &r.log.text)
	}
}

type lockedBuffer struct {
	sync.Mutex
	text bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	return b.text.Write(p)
}
