package spool

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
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

// payloadOf returns the 250 bytes of event i.
func payloadOf(i int) []byte { return fmt.Appendf(nil, "%-250d", i) }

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

	appended int
	streamOf func(event int) output.Stream
	gapsMade int
	received []int // each acknowledged event
	reported []gapEvent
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
	r := &rig{t: t, disk: &disk{synced: map[string]int64{}}}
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
	s, err := open(r.options, system{r.disk.open, r.disk.remove, r.disk.now})
	must(r.t, err)
	r.Spool = s
	r.t.Cleanup(func() { s.Close() })
}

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
		r.Append(r.streamOf(r.appended), payloadOf(r.appended))
		r.appended++
	}
	pass(10 * time.Millisecond)
}

// take hands out up to n records.
func (r *rig) take(n int) (taken []Record) {
	for range n {
		rec, ok := r.Next()
		if !ok {
			break
		}
		rec.Payload = bytes.Clone(rec.Payload)
		taken = append(taken, rec)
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
	if rec.Stream != r.streamOf(i) || !bytes.Equal(rec.Payload, payloadOf(i)) {
		r.t.Fatalf("handed out a damaged record: %q %q", rec.Stream, rec.Payload)
	}
	r.received = append(r.received, i)
}

func eventOf(rec Record) int {
	i, _ := strconv.Atoi(strings.TrimSpace(string(rec.Payload)))
	return i
}

// deliver has the broker receive and acknowledge records.
func (r *rig) deliver(records ...Record) {
	r.t.Helper()
	for _, rec := range records {
		r.receive(rec)
		r.Ack(rec.Seq)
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

func (r *rig) segmentBytes() (total int64) {
	for _, name := range r.segmentFiles() {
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

// A disk passes calls on to real files, one at a time, except that it only notes an fsync.
type disk struct {
	sync.Mutex
	faults
	calls  map[string]int
	synced map[string]int64 // each file's size at its last fsync
}

type faults struct {
	full, readOnly, failSync bool
	openError                error         // for segments
	badPage                  int64         // if not 0, this page of each segment cannot be read
	holdSync, holdWrite      chan struct{} // the calls wait for these to be closed
	before                   func()        // is called before every change
	wallStep                 time.Duration
}

func (d *disk) set(f faults) {
	d.Lock()
	defer d.Unlock()
	d.faults, d.calls = f, map[string]int{}
}

func (d *disk) get() faults {
	d.Lock()
	defer d.Unlock()
	return d.faults
}

// count returns the number of calls since set.
func (d *disk) count(op string) int {
	d.Lock()
	defer d.Unlock()
	return d.calls[op]
}

func (d *disk) now() time.Time { return time.Now().Add(d.get().wallStep) }

func (d *disk) change(op, name string, call func() error) error {
	d.Lock()
	defer d.Unlock()
	if d.calls != nil {
		d.calls[op]++
	}
	if d.before != nil {
		d.before()
	}
	if d.readOnly {
		return &fs.PathError{Op: op, Path: name, Err: syscall.EROFS}
	}
	return call()
}

func (d *disk) open(name string, flag int) (file, error) {
	if err := d.get().openError; err != nil && strings.HasSuffix(name, ".seg") {
		return nil, &fs.PathError{Op: "open", Path: name, Err: err}
	}
	if flag == os.O_RDONLY {
		f, err := os.Open(name)
		return diskFile{f, d}, err
	}
	var f *os.File
	err := d.change("open", name, func() (err error) {
		f, err = os.OpenFile(name, flag, 0o600)
		return err
	})
	return diskFile{f, d}, err
}

func (d *disk) remove(name string) error {
	return d.change("remove", name, func() error { return os.Remove(name) })
}

type diskFile struct {
	*os.File
	disk *disk
}

func (f diskFile) WriteAt(b []byte, pos int64) (n int, err error) {
	if hold := f.disk.get().holdWrite; hold != nil {
		<-hold
	}
	err = f.disk.change("write", f.Name(), func() (err error) {
		// A full disk still has the block of a cursor that exists.
		if info, _ := f.Stat(); f.disk.full && (info.Size() == 0 || strings.HasSuffix(f.Name(), ".seg")) {
			if pos > 0 {
				n, _ = f.File.WriteAt(b[:len(b)/2], pos)
			}
			return &fs.PathError{Op: "write", Path: f.Name(), Err: syscall.ENOSPC}
		}
		n, err = f.File.WriteAt(b, pos)
		return err
	})
	return n, err
}

func (f diskFile) ReadAt(b []byte, pos int64) (int, error) {
	bad := f.disk.get().badPage * pageSize
	if bad == 0 || pos >= bad+pageSize || pos+int64(len(b)) <= bad {
		return f.File.ReadAt(b, pos)
	}
	n, _ := f.File.ReadAt(b[:max(bad-pos, 0)], pos)
	return n, syscall.EIO
}

func (f diskFile) Sync() error {
	if hold := f.disk.get().holdSync; hold != nil {
		<-hold
	}
	return f.disk.change("sync", f.Name(), func() error {
		if f.disk.failSync {
			return &fs.PathError{Op: "sync", Path: f.Name(), Err: syscall.EIO}
		}
		info, err := f.Stat()
		if err == nil {
			f.disk.synced[f.Name()] = info.Size()
		}
		return err
	})
}
