package llrp

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/llrpsim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

type rig = drivertest.Rig

const firstTag = "3074257BF7194E4000001A00"

var subject = drivertest.Subject{
	Protocol:  Protocol,
	NewDevice: func() sim.Device { return llrpsim.New() },
	NewTag:    func(n int) *sim.Tag { return sim.NewGen2(append(testenv.Bytes(firstTag)[:11], byte(n))) },
	Essentials: []string{
		"GET_READER_CAPABILITIES", "ENABLE_EVENTS_AND_REPORTS", "DELETE_ACCESSSPEC", "DELETE_ROSPEC", "ADD_ROSPEC", "ENABLE_ROSPEC",
	},
	Lateness: answerTimeout + time.Second,
	NoResync: true,
	SetUp:    func(r *rig) { reader(r).LeaveSettings() },
}

func reader(r *rig) *llrpsim.Reader { return r.Device.(*llrpsim.Reader) }

func TestConformance(t *testing.T) {
	t.Parallel()
	for name, q := range map[string]llrpsim.Quirks{"Impinj": llrpsim.LikeImpinj(), "Zebra": llrpsim.LikeZebra(), "plain": llrpsim.LikePlain()} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := subject
			s.NewDevice = func() sim.Device {
				device := llrpsim.New()
				device.SetQuirks(q)
				return device
			}
			s.Conformance(t)
			s.Encoding(t, drivertest.Abilities{TID: true, Power: true})
		})
	}
}

// present connects to a reader with these quirks and config keys, and returns the tag's first read.
func present(r *rig, q llrpsim.Quirks, keys string) event.Event {
	r.Helper()
	reader(r).SetQuirks(q)
	r.Configure(keys)
	r.Device.Field().Add(r.Tag)
	r.Connect()
	return r.AwaitRead(r.Tag.ID())
}

func wantJSON(r *rig, e event.Event, parts ...string) {
	r.Helper()
	text := string(e.AppendJSON(nil))
	for _, part := range parts {
		if unwanted, negated := strings.CutPrefix(part, "!"); strings.Contains(text, unwanted) == negated {
			r.Errorf("want %s in %s", part, text)
		}
	}
}

func wantEnd(r *rig, text string) {
	r.Helper()
	r.Until("the connection to end", r.Ended)
	if err := r.Stop(); err == nil || !strings.Contains(err.Error(), text) {
		r.Errorf("ended with %v, want %q", err, text)
	}
}

func loseLink(r *rig) {
	r.Helper()
	r.Port.Unplug()
	r.Until("the link to be given up", r.Ended)
	if err := r.Port.Plug(); err != nil {
		r.Fatal(err)
	}
}

func keepLog(r *rig) *strings.Builder {
	var log strings.Builder
	r.Settings.Log = slog.New(slog.NewTextHandler(&log, nil))
	return &log
}

func TestReadsOfDifferentReaders(t *testing.T) {
	for name, c := range map[string]struct {
		quirks llrpsim.Quirks
		keys   string
		want   []string // "!" marks what must be missing
		logs   string
	}{
		"plain": {keys: `{}`, want: []string{
			`"id":"` + firstTag, `"epc-gen2"`, `"pc":"3000"`, `"antenna":1`, `"rssi_dbm":-52.5`, `"frequency_khz":915250`, `"count":1`,
			`"device_time":"2026-03-01T09:30:00.100Z"`, `!"stored"`, `!"tid"`,
		}},
		"Zebra":             {llrpsim.Quirks{Manufacturer: llrpsim.Zebra, EmptyReports: true}, `{}`, []string{`"rssi_dbm":-53}`}, ""},
		"no extensions":     {llrpsim.Quirks{NoExtensions: true}, `{}`, []string{`"rssi_dbm":-53}`}, "without Impinj's extensions"},
		"no clock":          {llrpsim.Quirks{NoClock: true}, `{}`, []string{`"device_time":"2026-03-01T09:30:0`}, ""},
		"fixed channels":    {llrpsim.Quirks{FixedChannels: true}, `{"power_dbm":30}`, []string{`"frequency_khz":866300`}, ""},
		"only the EPC":      {llrpsim.Quirks{OnlyEPC: true}, `{}`, []string{`!antenna`, `!signal`, `!"pc"`, `!frequency`, `!device_time`}, ""},
		"EPCData":           {llrpsim.Quirks{MixesEPCData: true}, `{}`, []string{`"pc":"3000"`}, ""},
		"repeats left out":  {llrpsim.Quirks{OmitsRepeats: true, Manufacturer: llrpsim.Zebra}, `{}`, []string{`"antenna":1`, `-53`, `"pc":"3000"`}, ""},
		"nothing to delete": {llrpsim.Quirks{NothingToErase: true}, `{}`, nil, ""},
		"few abilities":     {llrpsim.Quirks{NoHolding: true, NoGPIO: true}, `{}`, nil, ""},
		"TID":               {llrpsim.Quirks{}, `{"read_tid":true}`, []string{`"tid":"E280110520004E4000001A00"`}, ""},
		"TID too short":     {llrpsim.Quirks{TIDWords: 2}, `{"read_tid":true}`, []string{`!"tid"`}, ""},
		"short TID":         {llrpsim.Quirks{TIDWords: 2}, `{"read_tid":true,"tid_words":2}`, []string{`"tid":"E2801105"`}, ""},
	} {
		subject.Run(t, name, func(r *rig) {
			log := keepLog(r)
			wantJSON(r, present(r, c.quirks, c.keys), c.want...)
			r.Do("read_tag", `{"tag":"`+firstTag+`","length":2}`)
			r.Forget()
			time.Sleep(time.Second)
			synctest.Wait()
			reads := r.Reads(r.Tag.ID())
			if len(reads) < 9 || len(reads) != len(r.Events(event.TagRead)) || r.Recorded().FrameErrors != nil {
				r.Fatalf("%d reads in a second, and frame errors %v", len(reads), r.Recorded().FrameErrors)
			}
			if name != "plain" {
				wantJSON(r, reads[len(reads)-1], c.want...)
			}
			if err := r.Stop(); err != nil || !strings.Contains(log.String(), c.logs) || strings.Contains(log.String(), "WARN") {
				r.Errorf("stopped with %v, and logged\n%s", err, log)
			}
			if s := reader(r).Status(); s.Specs != 0 || s.Holds || s.Keepalive || s.Connected ||
				s.Refusals != nil && !c.quirks.NothingToErase && !c.quirks.NoExtensions {
				r.Errorf("the reader was left as %+v", s)
			}
		})
	}
}

func TestPresenceGetsATagThatRepeats(t *testing.T) {
	for _, c := range []struct {
		name         string
		manufacturer int
		refresh      time.Duration
		keys         string
		session      int
		repeats      bool
	}{
		{"presence overrides the reader's session", llrpsim.Zebra, time.Second, `{}`, 0, true},
		{"no presence leaves it", llrpsim.Zebra, 0, `{}`, 2, false},
		{"the key is followed", llrpsim.Zebra, time.Second, `{"session":3}`, 3, false},
		{"an Impinj uses dual target", 0, time.Second, `{"session":3}`, 3, true},
	} {
		subject.Run(t, c.name, func(r *rig) {
			r.Settings.Refresh = c.refresh
			present(r, llrpsim.Quirks{Manufacturer: c.manufacturer, Session: 2}, c.keys)
			time.Sleep(10 * time.Second)
			if session, reads := reader(r).Status().Session, len(r.Reads(r.Tag.ID())); session != c.session || reads > 1 != c.repeats {
				r.Errorf("session %d gave %d reads", session, reads)
			}
			r.Do("read_tag", `{"tag":"`+firstTag+`","length":2}`) // a tag that is silent in that session is still found
		})
	}
}

func TestInventoryIsStartedAgain(t *testing.T) {
	for name, rules := range map[string][]sim.Rule{
		"after the event": {{Request: "GET_ROSPECS", Reaction: sim.Refuse}},
		"after a poll":    {{Request: "SET_READER_CONFIG NotificationSpec", Reaction: sim.Refuse}},
	} {
		subject.Run(t, name, func(r *rig) {
			r.Hook().Set(rules...)
			present(r, llrpsim.Quirks{}, `{}`)
			for range 2 * maxSetbacks {
				reader(r).StopByItself()
				if time.Sleep(10 * time.Second); !r.Device.Scanning() || r.Ended() {
					r.Fatalf("the reader does not scan: %v", r.Stop())
				}
			}
		})
	}
	subject.Run(t, "but not for ever", func(r *rig) {
		present(r, llrpsim.Quirks{}, `{}`)
		r.Until("the reader to be given up", func() bool {
			reader(r).StopByItself()
			return r.Ended()
		})
		wantEnd(r, "keeps ending its inventory")
	})
	subject.Run(t, "without the extensions, if the ROSpec is refused with them", func(r *rig) {
		r.Hook().Set(sim.Rule{Request: "ADD_ROSPEC", Reaction: sim.Refuse, Once: true})
		wantJSON(r, present(r, llrpsim.Quirks{}, `{}`), `"rssi_dbm":-53}`)
	})
}
