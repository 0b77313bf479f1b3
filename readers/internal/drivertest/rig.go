// Package drivertest runs a driver against its simulator, on a fake clock.
package drivertest

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/link/trace"
	"github.com/rfid-agent/rfid-agent/internal/loans"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
)

// Start is the fake clock's time at the start of every test.
var Start = time.Date(2026, 3, 1, 9, 30, 0, 0, time.UTC)

// Subject is a driver and its simulator.
type Subject struct {
	Protocol  *readers.Protocol
	NewDevice func() sim.Device
	// NewTag returns the nth of a series of tags with at least 112 bytes of user memory.
	NewTag func(n int) *sim.Tag

	// Essentials are the requests without which the reader is of no use, as the simulator names them to its
	// sim.Hook. The reader's page lists the same.
	Essentials []string
	// Lateness is how late a late answer is: longer than the driver waits for most answers. The default is 3 s.
	Lateness time.Duration
	// Store has a device keep a scan as if no host was there. It is nil if the device stores none.
	Store func(device sim.Device, id []byte)
	// Preset is a command whose effect a restart undoes. It is needed only
	// by a driver that notices a restart by that.
	Preset Preset
	// NoResync is for a protocol that cannot find the next frame after noise, and ends the connection instead.
	NoResync bool
	// Prepare, if set, sets up each fresh Rig.
	Prepare func(*Rig)
	// SetUp, if set, gives the device the settings that Interruptions expects to find again. They
	// include those that the config changes for good.
	SetUp func(*Rig)
}

// Preset is a command and its JSON arguments.
type Preset = struct{ Command, Args string }

// Rig is one driver, connected to one device. Set it up, then call Connect.
type Rig struct {
	*testing.T
	*Sink
	Device   sim.Device
	Port     *sim.Port
	Tag      *sim.Tag // the first of the series; not yet in the field
	Settings readers.Settings
	Trace    *trace.Writer
	Presets  []readers.Preset
	Examine  bool // the sink is a readers.Examiner

	subject Subject
	jobs    chan readers.Job
	cancel  context.CancelFunc
	ended   chan struct{}
	err     error
	onSend  func() // called after each request

	mu   sync.Mutex
	sent [][]byte
}

// Run runs test as a subtest, on a fresh Rig.
func (s Subject) Run(t *testing.T, name string, test func(*Rig)) {
	t.Helper()
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(time.Until(Start))
			r := &Rig{T: t, Sink: &Sink{}, Device: s.NewDevice(), Tag: s.NewTag(0), subject: s, jobs: make(chan readers.Job)}
			r.Port = sim.NewPort(r.Device)
			r.Settings = readers.Settings{
				Inventory: true, Zone: time.UTC, SyncClock: true, Memory: new(readers.Memory), Log: slog.New(slog.DiscardHandler),
			}
			r.Settings.Loans = loans.InMemory()
			r.Configure(`{}`)
			defer r.Port.Unplug()
			defer func() { _ = r.Stop() }() // a test that cares has asked already
			if s.Prepare != nil {
				s.Prepare(r)
			}
			test(r)
		})
	})
}

// Configure sets the protocol's own config keys from a JSON object.
func (r *Rig) Configure(keys string) {
	r.Helper()
	r.Settings.Options = r.subject.Protocol.Options()
	if problems := schema.Fill(r.Settings.Options, r.object(keys), ""); problems != nil {
		r.Fatal(problems)
	}
}

func (r *Rig) object(text string) map[string]any {
	r.Helper()
	document, err := schema.ParseJSON([]byte(text))
	if err != nil {
		r.Fatalf("%s %v", text, err)
	}
	return document.(map[string]any)
}

// Open returns a link to the device, which records what is sent on it.
func (r *Rig) Open() readers.Link {
	r.Helper()
	dialer := link.Dialer{Identity: "test", Log: r.Settings.Log, Port: r.Port.Dial, Trace: r.Trace}
	p := r.subject.Protocol
	address := link.DeviceAddress(p, "/dev/sim")
	if !p.Takes(readers.Serial) && !p.OnBus() {
		address = link.HostAddress(p, "sim:1")
	}
	l, err := dialer.Open(r.Context(), link.Endpoint{
		Name: "reader", Protocol: p, Address: address,
		Bitrate: 250000, Node: 235, Source: 0x14,
	})
	if err != nil {
		r.Fatal(err)
	}
	return recorded{l, r}
}

// Connect starts a conversation, and waits until the reader is online.
func (r *Rig) Connect() {
	r.Helper()
	connects := r.Connects()
	r.Start()
	r.Until("the reader to be online", func() bool { return r.Connects() > connects || r.Ended() })
	if r.Ended() {
		r.Fatalf("connect: %v", r.err)
	}
}

// Start starts a conversation, which may fail.
func (r *Rig) Start() {
	r.Helper()
	var sink readers.Sink = presetter{r.Sink, r.Presets}
	if r.Examine {
		sink = examiner{r.Sink}
	}
	settings := r.Settings
	r.begin(func(ctx context.Context, l readers.Link) error {
		return readers.Serve(ctx, r.subject.Protocol, settings, l, sink, r.jobs)
	})
}

func (r *Rig) begin(converse func(context.Context, readers.Link) error) {
	r.Helper()
	l := r.Open()
	ctx, cancel := context.WithCancel(r.Context())
	r.cancel, r.ended = cancel, make(chan struct{})
	go func() {
		defer close(r.ended)
		defer l.Close()
		r.err = converse(ctx, l)
	}()
}

// Ended reports whether the conversation is over.
func (r *Rig) Ended() bool {
	select {
	case <-r.ended:
		return true
	default:
		return false
	}
}

// Stop shuts the conversation down, and returns how it ended.
func (r *Rig) Stop() error {
	if r.cancel != nil {
		r.cancel()
		<-r.ended
	}
	return r.err
}

// Until lets up to a minute pass, until done is true.
func (r *Rig) Until(what string, done func() bool) {
	r.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		if synctest.Wait(); done() {
			return
		}
		if time.Now().After(deadline) {
			r.Fatalf("gave up waiting for %s (the conversation ended: %t, %v)", what, r.Ended(), r.Stop())
		}
	}
}

// Await returns the first event of a type, once there is one.
func (r *Rig) Await(t event.Type) event.Event {
	r.Helper()
	r.Until(string(t), func() bool { return r.Events(t) != nil })
	return r.Events(t)[0]
}

// AwaitRead returns the first read of a tag, once there is one.
func (r *Rig) AwaitRead(id []byte) event.Event {
	r.Helper()
	r.Until("a read of "+event.Hex(id).String(), func() bool { return r.Reads(id) != nil })
	return r.Reads(id)[0]
}

// Prepare checks a command's JSON arguments.
func (r *Rig) Prepare(name, args string) (readers.Call, error) {
	r.Helper()
	for _, c := range r.subject.Protocol.Commands {
		if c.Name == name {
			return c.Prepare(r.object(args))
		}
	}
	r.Fatalf("there is no command %s", name)
	return readers.Call{}, nil
}

// Try runs a command at exactly the level that it asks for, and returns its result as JSON.
func (r *Rig) Try(name, args string) (string, *readers.Error) {
	r.Helper()
	call, err := r.Prepare(name, args)
	var result any
	if err == nil {
		result, err = r.call(call)
	}
	if errors.Is(err, errEnded) {
		r.Fatalf("the conversation ended before %s: %v", name, r.err)
	}
	if err != nil {
		return "", readers.AsError(err)
	}
	return r.json(result), nil
}

func (r *Rig) json(result any) string {
	text, err := json.Marshal(result)
	if err != nil {
		r.Fatal(err)
	}
	return string(text)
}

var errEnded = errors.New("the conversation has ended")

func (r *Rig) call(call readers.Call) (result any, err error) {
	done := make(chan struct{})
	job := readers.Job{Call: call, Allow: call.Level, Done: func(v any, e error) {
		result, err = v, e
		close(done)
	}}
	select {
	case r.jobs <- job:
		<-done
		return result, err
	case <-r.ended:
		return nil, errEnded
	}
}

// AddPreset adds a command to those that the next connection runs before it scans.
func (r *Rig) AddPreset(name, args string) {
	r.Helper()
	call, err := r.Prepare(name, args)
	if err != nil {
		r.Fatal(err)
	}
	r.Presets = append(r.Presets, readers.Preset{Name: name, Call: call})
}

// Do runs a command that must succeed.
func (r *Rig) Do(name, args string) string {
	r.Helper()
	result, err := r.Try(name, args)
	if err != nil {
		r.Fatalf("%s %s: %s: %v", name, args, err.Code, err)
	}
	return result
}

// Refused runs a command that must fail with code.
func (r *Rig) Refused(name, args string, code readers.Code) *readers.Error {
	r.Helper()
	result, err := r.Try(name, args)
	if err == nil {
		r.Fatalf("%s %s: got %s, want %s", name, args, result, code)
	} else if err.Code != code {
		r.Fatalf("%s %s: got %s (%v), want %s", name, args, err.Code, err, code)
	}
	return err
}

// Sent returns what the driver has sent since the last call: frames, or J1939 messages.
func (r *Rig) Sent() [][]byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	sent := r.sent
	r.sent = nil
	return sent
}

type recorded struct {
	readers.Link
	rig *Rig
}

func (l recorded) Send(p []byte) error {
	l.rig.mu.Lock()
	l.rig.sent = append(l.rig.sent, bytes.Clone(p))
	l.rig.mu.Unlock()
	if l.rig.onSend != nil {
		defer l.rig.onSend()
	}
	return l.Link.Send(p)
}
