package drivertest

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/loans"
	"github.com/rfid-agent/rfid-agent/readers"
)

const (
	stopLimit = 4500 * time.Millisecond
	// afterwards is for what a device ends by itself, such as a pulse that it times.
	afterwards = 4 * time.Second
	// mostRepeats is how often a tool is interrupted at one and the same request. A poll is the same each time.
	mostRepeats = 2
)

// tools are the programs that talk to a reader. Each returns when it is done, or has been interrupted.
var tools = []struct {
	name string
	run  func(*Rig)
}{{"run", runAgent}, {"doctor", runDoctor}, {"probe", runProbe}}

// Interruptions interrupts each tool at each of its requests in turn, by a stop, a lost link and a kill. After the stop,
// and after the next run, the device and the tag must be as they were. Conformance includes it; call it directly
// for a Subject that is prepared with other settings.
func (s Subject) Interruptions(t *testing.T) {
	for _, tool := range tools {
		var sent [][]byte
		s.Run(t, tool.name, func(r *Rig) { sent = r.interrupt(tool.run, "stop", -1) })
		times := map[string]int{}
		for n, request := range sent {
			if times[string(request)]++; times[string(request)] > mostRepeats {
				continue
			}
			for _, way := range []string{"stop", "lost link", "kill"} {
				s.Run(t, fmt.Sprintf("%s, by a %s at request %d, %.12X", tool.name, way, n, request), func(r *Rig) {
					r.interrupt(tool.run, way, n)
				})
			}
		}
	}
}

// interrupt runs a tool until it has sent its nth request, counted from 0. It returns the requests.
func (r *Rig) interrupt(tool func(*Rig), way string, n int) [][]byte {
	if r.subject.SetUp != nil {
		r.subject.SetUp(r)
	}
	r.Settings.Refresh = time.Second
	stored, settings := r.storeScans(), r.Settings
	r.Device.Field().Add(r.Tag)
	state, memory := r.Device.State(), r.Tag.Memory(sim.User)
	expectAsFound := func(when string) {
		time.Sleep(afterwards)
		if now := r.Device.State(); now != state || !bytes.Equal(r.Tag.Memory(sim.User), memory) {
			r.Fatalf("%s, the tag has %X, and the device\n%s\nwant\n%s", when, r.Tag.Memory(sim.User), now, state)
		}
	}

	kill := func() {}
	if way == "kill" {
		kill = r.useDataFolder(&settings)
	}
	var stoppedAt time.Time
	r.onSend = func() {
		switch n--; {
		case n != -1:
		case way == "stop":
			stoppedAt = time.Now()
			r.cancel()
		default:
			r.Port.Unplug()
			kill()
		}
	}
	tool(r)
	err := r.Stop()
	sent := r.Sent()
	r.onSend, r.Settings = nil, settings
	if took := time.Since(stoppedAt); !stoppedAt.IsZero() && took > stopLimit {
		r.Errorf("the stop took %s", took)
	}
	if way == "stop" {
		expectAsFound(fmt.Sprintf("after the stop (%v)", err))
	}
	time.Sleep(2 * time.Second)

	if r.Examine { // what a visit has read is not published
		r.Examine = false
		r.Forget()
	}
	if err := r.Port.Plug(); err != nil {
		r.Fatal(err)
	}
	r.Connect()
	r.awaitStored(stored)
	first := r.Tag
	r.swap(1)
	r.Device.Field().Remove(r.Tag)
	r.Tag = first
	if err := r.Stop(); err != nil {
		r.Errorf("the next run stopped with %v", err)
	}
	expectAsFound("after the next run")
	if left := r.Settings.Loans.Loans(); len(left) > 0 {
		r.Errorf("%v are still noted as borrowed", left)
	}
	return sent
}

// useDataFolder has the loans noted in a file. When kill is called, next gets what a new program would find.
func (r *Rig) useDataFolder(next *readers.Settings) (kill func()) {
	open := func(dir string) *loans.Account {
		book := loans.Open(dir, r.Settings.Log)
		r.Cleanup(book.Close)
		return book.Account("reader")
	}
	dir, found := r.TempDir(), r.TempDir()
	r.Settings.Loans = open(dir)
	return func() {
		if file, err := os.ReadFile(filepath.Join(dir, loans.FileName)); err == nil {
			if err := os.WriteFile(filepath.Join(found, loans.FileName), file, 0o600); err != nil {
				r.Error(err)
			}
		}
		next.Loans, next.Memory = open(found), new(readers.Memory)
	}
}

func runAgent(r *Rig) {
	r.Start()
	r.linger(time.Second)
	r.offer("read_tag", r.span(0, 4))
	r.offer("set_output", `{"output":1,"on":true,"duration":"2s"}`)
	r.linger(time.Second)
}

func runDoctor(r *Rig) {
	r.Examine, r.Settings.SyncClock = true, false
	r.Start()
	r.offer("inventory", "{}")
	r.linger(2 * time.Second)
}

func runProbe(r *Rig) {
	r.Examine = true
	r.begin(func(ctx context.Context, l readers.Link) error {
		_, err := readers.Probe(ctx, r.subject.Protocol, r.Settings, l)
		return err
	})
	<-r.ended
}

// linger lets time pass while the conversation lasts.
func (r *Rig) linger(d time.Duration) {
	select {
	case <-time.After(d):
	case <-r.ended:
	}
}

// offer runs a command if the protocol has it, whatever comes of it.
func (r *Rig) offer(name, args string) {
	if slices.ContainsFunc(r.subject.Protocol.Commands, func(c readers.Command) bool { return c.Name == name }) {
		call, err := r.Prepare(name, args)
		if err != nil {
			r.Fatal(err)
		}
		_, _ = r.call(call)
	}
}

// silentStop stops at several moments after the device has fallen silent.
func silentStop(r *Rig) {
	for _, silence := range []time.Duration{0, 1500 * time.Millisecond, 4500 * time.Millisecond} {
		r.Connect()
		r.Port.SetFault(sim.Silent)
		time.Sleep(silence)
		began := time.Now()
		if _ = r.Stop(); time.Since(began) > stopLimit {
			r.Errorf("after a silence of %s, the stop took %s", silence, time.Since(began))
		}
		r.Port.SetFault(sim.Healthy)
	}
}
