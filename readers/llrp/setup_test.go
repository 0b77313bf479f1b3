package llrp

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/llrpsim"
	"github.com/rfid-agent/rfid-agent/internal/link/trace"
	"github.com/rfid-agent/rfid-agent/readers"
)

// passBy has a tag be read while no client is connected.
func passBy(r *rig, n int) []byte {
	tag := subject.NewTag(n)
	r.Device.Field().Add(tag)
	reader(r).Scan()
	r.Device.Field().Remove(tag)
	return tag.ID()
}

func TestHeldReportsComeAsStored(t *testing.T) {
	for name, q := range map[string]llrpsim.Quirks{
		"before the deletion that would erase them": {DeleteErases: true},
		"among live ones":     {SlowRelease: true},
		"that name no ROSpec": {OnlyEPC: true},
	} {
		subject.Run(t, name, func(r *rig) {
			present(r, q, `{}`)
			loseLink(r)
			missed := passBy(r, 1)
			time.Sleep(time.Minute)
			r.Forget()
			r.Connect()
			held := r.AwaitRead(missed)
			if !held.Stored || !q.OnlyEPC && (time.Since(held.DeviceTime.Time) < time.Minute || held.FrequencyKHz == 0) {
				r.Errorf("got %s", held.AppendJSON(nil))
			}
			time.Sleep(20 * time.Second)
			if reads := r.Reads(r.Tag.ID()); reads[len(reads)-1].Stored || len(r.Reads(missed)) != 1 || r.Ended() {
				r.Errorf("the last live read is %+v, and the held one came %d times", reads[len(reads)-1], len(r.Reads(missed)))
			}
		})
	}
	subject.Run(t, "unless holding is off", func(r *rig) {
		if present(r, llrpsim.Quirks{}, `{"hold_reports":false}`); reader(r).Status().Holds {
			r.Error("the reader is set to hold reports")
		}
	})
	subject.Run(t, "with the overflow that cut them short", func(r *rig) {
		reader(r).SetQuirks(llrpsim.LikePlain())
		r.Connect()
		loseLink(r)
		for range 20001 {
			reader(r).Play(nil)
		}
		r.Connect()
		faults := r.Events(event.ReaderFault)
		if len(faults) != 2 {
			r.Fatalf("got %+v", faults)
		}
		wantJSON(r, faults[0], "90% full", `"stored":true`)
		wantJSON(r, faults[1], "overflowed, and reads were lost")
	})
}

// The conformance suite runs without held reports, since a reader that has some cannot show a tag to an examination.
func TestHeldReportsOutlastAFailedSetUp(t *testing.T) {
	t.Parallel()
	held := subject.NewTag(1).ID()
	afterALostLink := func(r *rig, rules ...sim.Rule) {
		reader(r).LeaveROSpec()
		reader(r).Hold(held)
		r.Hook().Set(rules...)
		r.Start()
	}
	var requests []string
	subject.Run(t, "answered", func(r *rig) {
		afterALostLink(r)
		r.Until("the inventory", func() bool { return r.Recorded().Watching })
		if requests = r.Hook().Requests(); !slices.Contains(requests, "GET_REPORT") {
			r.Errorf("the requests are %q", requests)
		}
	})
	for _, request := range requests {
		for _, reaction := range []sim.Reaction{sim.Refuse, sim.Ignore, sim.Delay} {
			subject.Run(t, request+" "+reaction.String(), func(r *rig) {
				afterALostLink(r, sim.Rule{Request: request, Reaction: reaction, Lateness: subject.Lateness})
				r.Device.Field().Add(r.Tag)
				r.Until("a read, or the end", func() bool { return r.Ended() || r.Reads(r.Tag.ID()) != nil })
				if r.Ended() {
					if !slices.Contains(subject.Essentials, request) {
						r.Fatalf("the connection ended: %v", r.Stop())
					}
					if request != "ENABLE_EVENTS_AND_REPORTS" { // the driver gets around that one by itself
						r.Hook().Set()
					}
					r.Connect()
					r.AwaitRead(r.Tag.ID())
				}
				if reads := r.Reads(held); len(reads) != 1 || !reads[0].Stored {
					r.Errorf("the held read came as %+v", reads)
				}
			})
		}
	}
}

func TestAnAnswerMayWaitBehindHeldReports(t *testing.T) {
	subject.Run(t, "for half a minute", func(r *rig) {
		const seconds, perSecond = 30, 100
		r.Hook().Set(sim.Rule{Request: "SET_READER_CONFIG KeepaliveSpec", Reaction: sim.Delay, Lateness: seconds * time.Second})
		done := make(chan struct{})
		go func() {
			defer close(done)
			for range seconds - 1 {
				time.Sleep(time.Second)
				r.Port.Inject(bytes.Repeat(llrpsim.Report(r.Tag.ID(), 1, 0), perSecond))
			}
		}()
		r.Connect()
		<-done
		if reads := r.Reads(r.Tag.ID()); len(reads) != (seconds-1)*perSecond || r.Recorded().FrameErrors != nil {
			r.Errorf("%d reads, and frame errors %v", len(reads), r.Recorded().FrameErrors)
		}
	})
}

func TestLeftoversAreCollectedNamedAndDeleted(t *testing.T) {
	subject.Run(t, "of another program", func(r *rig) {
		var traced strings.Builder
		log := keepLog(r)
		r.Trace = trace.NewWriter(&traced)
		reader(r).SetQuirks(llrpsim.Quirks{DeleteErases: true})
		reader(r).LeaveROSpec()
		gathered := passBy(r, 1)
		reader(r).LeaveAccessSpec(0x5EC2E700, []byte("no"))
		r.Connect()
		r.Device.Field().Add(r.Tag)
		wantJSON(r, r.AwaitRead(gathered), `"stored":true`)
		wantJSON(r, r.AwaitRead(r.Tag.ID()), `!"stored"`)
		if specs := reader(r).Status().Specs; specs != 1 || r.Stop() != nil || !strings.Contains(log.String(), "ROSpec 1, AccessSpec 1") {
			r.Errorf("%d specs, and the log is\n%s", specs, log)
		}
		if err := r.Trace.Close(); err != nil || strings.Contains(traced.String(), "5EC2E700") {
			r.Errorf("the AccessSpec's password is in the trace (%v)", err)
		}
	})
	subject.Run(t, "or else nothing is scanned", func(r *rig) {
		reader(r).LeaveAccessSpec(0, []byte("no"))
		r.Device.Field().Add(r.Tag)
		r.Hook().Set(sim.Rule{Request: "DELETE_ACCESSSPEC", Reaction: sim.Refuse})
		r.Start()
		if wantEnd(r, "refused DELETE_ACCESSSPEC"); r.Device.Scanning() || r.Tag.Memory(sim.User)[0] != 0 {
			r.Error("the leftover AccessSpec was set off")
		}
	})
}

func TestOneClient(t *testing.T) {
	subject.Run(t, "the other came first", func(r *rig) {
		reader(r).SetQuirks(llrpsim.Quirks{OtherClient: true})
		r.Start()
		if wantEnd(r, "another client is connected"); readers.AsError(r.Stop()).Code != readers.Busy || r.Sent() != nil {
			r.Errorf("ended with %v", r.Stop())
		}
	})
	subject.Run(t, "the other comes second", func(r *rig) {
		r.Connect()
		second := sim.NewPort(r.Device)
		defer second.Unplug()
		if _, err := second.Dial(r.Context()); err != nil {
			r.Fatal(err)
		}
		wantJSON(r, r.Await(event.ReaderFault), "another client tried to connect")
		r.Device.Field().Add(r.Tag)
		r.AwaitRead(r.Tag.ID())
	})
	subject.Run(t, "the reader hangs up", func(r *rig) {
		r.Connect()
		reader(r).HangUp()
		wantEnd(r, "closed the connection")
	})
	subject.Run(t, "nothing greets", func(r *rig) {
		r.Port.SetFault(sim.Silent)
		r.Start()
		wantEnd(r, "no LLRP greeting came")
	})
}

func TestEvents(t *testing.T) {
	subject.Run(t, "antennas", func(r *rig) {
		present(r, llrpsim.Quirks{Manufacturer: llrpsim.Plain, Antennas: 4}, `{"use_antennas":[1,2,3]}`)
		reader(r).SetAntenna(2, false, true)
		reader(r).SetAntenna(4, true, true)
		time.Sleep(time.Second)
		announced := antennaEvents(r)
		reader(r).SetAntenna(2, true, false)
		time.Sleep(2 * pollInterval)
		if announced != "1 connected, 2 connected, 3 lost, 2 lost" || antennaEvents(r) != announced+", 2 connected" {
			r.Errorf("got %q, and then %q", announced, antennaEvents(r))
		}
	})
	subject.Run(t, "inputs", func(r *rig) {
		reader(r).SetInput(4, true)
		r.Connect()
		wantJSON(r, r.Await(event.ReaderInputs), `"inputs":{"high":[4],"low":[1,2,3]}`)
		r.Forget()
		reader(r).SetInput(2, true)
		wantJSON(r, r.Await(event.ReaderInputs), `"inputs":{"high":[2,4],"low":[1,3]}`, "device_time", `!"stored"`)
	})
	subject.Run(t, "an exception", func(r *rig) {
		r.Connect()
		reader(r).Exception("high reflected power", 2)
		wantJSON(r, r.Await(event.ReaderFault), "reader exception: high reflected power (antenna 2)")
	})
	subject.Run(t, "temperature", func(r *rig) {
		r.Connect()
		reader(r).SetTemperature(-7)
		if time.Sleep(pollInterval + time.Second); !slices.Equal(r.Recorded().Celsius, []float64{38, -7}) {
			r.Errorf("got %v", r.Recorded().Celsius)
		}
	})
}

func TestExaminationAdvises(t *testing.T) {
	for _, c := range []struct {
		quirks     llrpsim.Quirks
		keys       string
		assumption *readers.Assumption
		setting    string
	}{
		{llrpsim.Quirks{Antennas: 4}, `{}`, antennasConnected, "use_antennas = [1, 2]"},
		{llrpsim.Quirks{Manufacturer: llrpsim.Zebra}, `{"session":2}`, tagsRepeat, "session = 0"},
		{llrpsim.Quirks{TIDWords: 2}, `{"read_tid":true}`, tidLength, "tid_words = 2"},
		{llrpsim.Quirks{UnsetClock: true}, `{}`, clockIsRight, ""},
		{llrpsim.Quirks{ClockAhead: time.Hour}, `{}`, clockIsRight, ""},
		{llrpsim.Quirks{NoExtensions: true}, `{}`, makerExtends, ""},
		{llrpsim.Quirks{Manufacturer: llrpsim.Zebra, NoExtensions: true}, `{}`, makerExtends, ""},
	} {
		subject.Run(t, c.assumption.Text, func(r *rig) {
			reader(r).SetQuirks(c.quirks)
			r.Configure(c.keys)
			r.Settings.Refresh = time.Second
			wrong := slices.DeleteFunc(r.Examination(), func(f readers.Finding) bool { return f.Holds })
			other := func(f readers.Finding) bool { return f.Assumption != c.assumption || f.Setting != c.setting }
			if len(wrong) == 0 || slices.ContainsFunc(wrong, other) {
				r.Errorf("got %+v", wrong)
			}
		})
	}
}

func TestExaminationLeavesAnOccupiedReaderAlone(t *testing.T) {
	held := subject.NewTag(1).ID()
	for found, occupy := range map[string]func(*llrpsim.Reader){
		"ROSpec 1":                    (*llrpsim.Reader).LeaveROSpec,
		"AccessSpec 1":                func(d *llrpsim.Reader) { d.LeaveAccessSpec(0, []byte("no")) },
		"the setting to hold reports": func(d *llrpsim.Reader) { d.Hold(held) },
	} {
		subject.Run(t, found, func(r *rig) {
			occupy(reader(r))
			saved := reader(r).State()
			named := slices.ContainsFunc(r.Examination(), func(f readers.Finding) bool {
				return f.Assumption == soleClient && !f.Holds && strings.Contains(f.Evidence, found)
			})
			if !named || r.Device.Changes() != 0 || reader(r).State() != saved || r.Events(event.TagRead) != nil {
				r.Errorf("named: %t; %d changes; %d reads", named, r.Device.Changes(), len(r.Events(event.TagRead)))
			}
			if r.Connect(); strings.Contains(found, "hold") {
				r.AwaitRead(held)
			}
		})
	}
}
