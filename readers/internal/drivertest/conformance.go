package drivertest

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/link/trace"
	"github.com/rfid-agent/rfid-agent/readers"
)

// Conformance checks what every driver must do.
func (s Subject) Conformance(t *testing.T) {
	s.Run(t, "identifies, scans, and scans afterwards only if it did before", lifecycle)
	s.Run(t, "stays online through an idle hour", idleHour)
	s.Run(t, "notices a silent port within 10 s", silence)
	s.Run(t, "watches again after a short silence", hiccup)
	s.Run(t, "notices an unplugged port", unplugging)
	s.Run(t, "scans again after the device restarts", restart)
	s.Run(t, "reads split frames", splitFrames)
	s.Run(t, "skips noise", noise)
	s.Run(t, "keeps reporting a tag that stays", refresh)
	s.Run(t, "stays stopped", stopped)
	s.Run(t, "reads and writes bytes", memory)
	s.Run(t, "resumes after a failed command", failedCommand)
	s.Run(t, "does not mistake a late answer", lateAnswer)
	s.Run(t, "scans through a flood of commands", flood)
	s.Run(t, "probes without changing anything", probe)
	s.Run(t, "conceals secrets in the trace", conceal)
	s.Run(t, "gives the same reads from its own trace", replay)
	s.Run(t, "runs the presets before it scans", presets)
	s.Run(t, "does not scan after a preset fails", failedPreset)
	s.Run(t, "changes and erases nothing while it is examined", examination)
	s.Run(t, "stops in time when the device is silent", silentStop)
	t.Run("leaves the device as it was after", s.Interruptions)
	t.Run("has a page that lists its essential requests", s.checkPage)
	t.Run("copes with a request that is", s.Requests)
}

// present connects with the tag in the field, and waits for its first read.
func (r *Rig) present() {
	r.Helper()
	r.Device.Field().Add(r.Tag)
	r.Connect()
	r.AwaitRead(r.Tag.ID())
}

// swap replaces the tag in the field with the nth, and waits for its read.
func (r *Rig) swap(n int) {
	r.Helper()
	r.Device.Field().Remove(r.Tag)
	r.Tag = r.subject.NewTag(n)
	r.Device.Field().Add(r.Tag)
	r.AwaitRead(r.Tag.ID())
}

func (r *Rig) span(offset, length int) string {
	return fmt.Sprintf(`{"tag":"%X","offset":%d,"length":%d}`, r.Tag.ID(), offset, length)
}

func lifecycle(r *Rig) {
	scanned := r.Device.Scanning()
	r.present()
	if d := r.Recorded().Devices[0]; d.Model == "" || d.Firmware == "" {
		r.Errorf("identified as %+v", d)
	}
	if read := r.Reads(r.Tag.ID())[0]; read.Tag.Technology == event.Unknown || read.Time.Before(Start) || read.Stored {
		r.Errorf("read %+v", read)
	}
	if err := r.Stop(); err != nil || r.Device.Scanning() != scanned || r.Recorded().FrameErrors != nil {
		r.Errorf("stopped with %v, scanning: %t, frame errors: %v", err, r.Device.Scanning(), r.Recorded().FrameErrors)
	}
}

func idleHour(r *Rig) {
	r.Connect()
	time.Sleep(time.Minute)
	r.Forget()
	time.Sleep(time.Hour)
	if record := r.Recorded(); record.Events != nil || record.FrameErrors != nil {
		r.Errorf("an idle reader gave %v and %v", record.Events, record.FrameErrors)
	}
	r.swap(1)
}

func silence(r *Rig) {
	r.present()
	for _, phase := range []time.Duration{0, 700 * time.Millisecond, 1900 * time.Millisecond} {
		time.Sleep(phase)
		r.Port.SetFault(sim.Silent)
		began := time.Now()
		if time.Sleep(4900 * time.Millisecond); r.Recorded().Watching {
			r.Error("a silent reader is still shown as watching, so its tags depart")
		}
		r.Until("the link to be given up", r.Ended)
		if took := time.Since(began); took > 10*time.Second || r.Stop() == nil {
			r.Errorf("took %s, and ended with %v", took, r.Stop())
		}
		r.Port.SetFault(sim.Healthy)
		r.Connect()
	}
	r.swap(1)
}

func hiccup(r *Rig) {
	r.present()
	r.Port.SetFault(sim.Late)
	time.Sleep(4700 * time.Millisecond)
	r.Port.SetFault(sim.Healthy)
	r.Until("the reader to watch again, or to be given up", func() bool { return r.Recorded().Watching || r.Ended() })
}

func unplugging(r *Rig) {
	r.present()
	r.Port.Unplug()
	r.Until("the link to be given up", r.Ended)
	if r.Stop() == nil || r.Recorded().Watching || r.Port.Plug() != nil {
		r.Errorf("ended with %v, still watching: %t", r.Stop(), r.Recorded().Watching)
	}
	r.Connect()
	r.swap(1)
}

func restart(r *Rig) {
	r.present()
	r.Device.Restart()
	if time.Sleep(15 * time.Second); r.Ended() {
		r.Connect()
	}
	r.swap(1)
}

func splitFrames(r *Rig) {
	r.Port.SetFault(sim.Split)
	r.present()
	r.Do("read_tag", r.span(0, 8))
	if errs := r.Recorded().FrameErrors; errs != nil {
		r.Errorf("frame errors: %v", errs)
	}
}

func noise(r *Rig) {
	r.present()
	known := []string{event.Hex(r.Tag.ID()).String()}
	random := rand.NewChaCha8([32]byte{})
	for n := 1; n <= 40; n++ {
		burst := make([]byte, n)
		_, _ = random.Read(burst) // never fails
		r.Port.Inject(burst)
		if r.subject.NoResync {
			r.Until("the connection to end", r.Ended)
			r.Connect()
		}
		r.swap(n)
		known = append(known, event.Hex(r.Tag.ID()).String())
	}
	for _, e := range r.Recorded().Events {
		if e.Barcode != nil || e.Type == event.TagRead && !slices.Contains(known, e.Tag.ID.String()) {
			r.Errorf("invented %+v", e)
		}
	}
	if r.Recorded().FrameErrors == nil || r.Connects() != 1 && !r.subject.NoResync || r.Ended() {
		r.Errorf("frame errors: %v; ended: %t", r.Recorded().FrameErrors, r.Ended())
	}
}

func refresh(r *Rig) {
	r.Settings.Refresh = time.Second
	r.present()
	time.Sleep(time.Minute)
	r.CheckRefresh()
	r.Device.Field().Remove(r.Tag)
	time.Sleep(3 * time.Second)
	r.Forget()
	if time.Sleep(10 * time.Second); r.Recorded().Sightings != nil {
		r.Error("a tag that has left is still reported")
	}
}

// CheckRefresh fails if presence went without news for two refresh intervals.
func (r *Rig) CheckRefresh() {
	r.Helper()
	sightings := slices.Concat(r.Recorded().Sightings, []Sighting{{At: time.Now()}})
	if len(sightings) < 2 {
		r.Error("the tag was never reported")
	}
	for i, s := range sightings[1:] {
		if gap := s.At.Sub(sightings[i].At); gap > 2*r.Settings.Refresh {
			r.Fatalf("the tag went unreported for %s", gap)
		}
	}
}

func stopped(r *Rig) {
	r.present()
	r.Do("stop_inventory", "{}")
	r.Do("read_tag", r.span(0, 4))
	time.Sleep(5 * time.Second)
	r.Forget()
	r.Port.Unplug()
	r.Until("the link to be given up", r.Ended)
	r.Device.Restart()
	r.Settings.Inventory, r.Settings.Stopped = false, true
	if err := r.Port.Plug(); err != nil {
		r.Fatal(err)
	}
	r.Connect()
	time.Sleep(5 * time.Second)
	r.Forget()
	if time.Sleep(time.Minute); r.Device.Scanning() || r.Events(event.TagRead) != nil || r.Recorded().Watching {
		r.Error("a stopped reader scans")
	}
	r.Do("start_inventory", "{}")
	r.swap(1)
	if got := r.Recorded().Inventory; !slices.Equal(got, []bool{false, true}) {
		r.Errorf("the agent was told %v", got)
	}
}

func memory(r *Rig) {
	want := r.Tag.Memory(sim.User)
	for i := range want {
		want[i] = byte(i + 1)
	}
	if err := r.Tag.Write(sim.User, 0, want, nil); err != nil {
		r.Fatal(err)
	}
	r.present()
	for _, span := range [][2]int{{0, 4}, {5, 1}, {7, 6}, {1, len(want) - 2}} {
		offset, data := span[0], bytes.Repeat([]byte{byte(0xA0 + span[0])}, span[1])
		copy(want[offset:], data)
		result := r.Do("write_tag", fmt.Sprintf(`{"tag":"% x","offset":%d,"data":"%x"}`, r.Tag.ID(), offset, data))
		if got := r.Tag.Memory(sim.User); !bytes.Equal(got, want) || result != fmt.Sprintf(`{"written":%d}`, len(data)) {
			r.Fatalf("writing %v gave %s and\n%X, want\n%X", span, result, got, want)
		}
		if got := r.Do("read_tag", r.span(offset, len(data))); got != fmt.Sprintf(`{"data":"%X"}`, data) {
			r.Fatalf("reading %v gave %s", span, got)
		}
	}
}

func failedCommand(r *Rig) {
	r.present()
	absent := r.subject.NewTag(9).ID()
	r.Refused("read_tag", fmt.Sprintf(`{"tag":"%X","length":4}`, absent), readers.TagNotFound)
	before := r.Tag.Memory(sim.User)
	err := r.Refused("write_tag", fmt.Sprintf(`{"tag":"%X","data":"01020304"}`, absent), readers.TagNotFound)
	if err.Written == nil || *err.Written != 0 || !bytes.Equal(before, r.Tag.Memory(sim.User)) {
		r.Errorf("a write to an absent tag gave %+v, and left %X", err, r.Tag.Memory(sim.User))
	}
	r.swap(1)
}

func lateAnswer(r *Rig) {
	if err := r.Tag.Write(sim.User, 0, []byte("AAAABBBB"), nil); err != nil {
		r.Fatal(err)
	}
	r.Settings.Inventory = false
	r.Device.Field().Add(r.Tag)
	r.Connect()
	time.Sleep(1050 * time.Millisecond)
	r.Do("read_tag", r.span(0, 4))
	r.Port.SetFault(sim.Late)
	r.Refused("read_tag", r.span(0, 4), readers.Timeout)
	time.AfterFunc(50*time.Millisecond, func() { r.Port.SetFault(sim.Healthy) })
	if got := r.Do("read_tag", r.span(4, 4)); got != `{"data":"42424242"}` {
		r.Errorf("got %s", got)
	}
}

func flood(r *Rig) {
	r.Settings.Refresh = time.Second
	r.present()
	r.Forget()
	for began := time.Now(); time.Since(began) < 30*time.Second; {
		r.Do("read_tag", r.span(0, 4))
	}
	r.CheckRefresh()
}

func probe(r *Rig) {
	r.Device.Field().Add(r.Tag)
	l := r.Open()
	defer l.Close()
	device, err := readers.Probe(r.Context(), r.subject.Protocol, r.Settings, l)
	if err != nil || device.Model == "" || r.Device.Changes() != 0 {
		r.Errorf("found %+v (%v), and made %d changes", device, err, r.Device.Changes())
	}
}

func conceal(r *Rig) {
	var log strings.Builder
	r.Trace = trace.NewWriter(&log)
	r.present()
	r.Level("raw", `{"data":"7E7EC0FFEE"}`, readers.Destructive)
	_, _ = r.Try("raw", `{"data":"7E7EC0FFEE"}`) // no device knows this code
	_ = r.Stop()
	if err := r.Trace.Close(); err != nil || strings.Contains(log.String(), "C0FFEE") || !strings.Contains(log.String(), "******") {
		r.Errorf("the trace (%v) is\n%s", err, &log)
	}
}

func replay(r *Rig) {
	var log bytes.Buffer
	r.Trace = trace.NewWriter(&log)
	r.present()
	for n := 1; n <= 3; n++ {
		r.swap(n)
	}
	if err := errors.Join(r.Stop(), r.Trace.Close()); err != nil {
		r.Fatal(err)
	}
	ids := func() (ids []string) {
		for _, e := range r.Events(event.TagRead) {
			ids = append(ids, e.Tag.ID.String())
		}
		return ids
	}
	live := ids()
	r.Forget()
	if r.Replay(log.Bytes(), ""); !slices.Equal(ids(), live) {
		r.Errorf("replayed %v, live %v", ids(), live)
	}
}
