package rules

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
	"github.com/rfid-agent/rfid-agent/readers"
)

// rig is an Engine whose one reader, dock, runs a job when the test says so.
type rig struct {
	*Engine
	t        *testing.T
	offline  bool
	queue    []readers.Job
	outcomes map[Outcome]int
	ran      []string
}

func newRig(t *testing.T, rules ...Rule) *rig {
	r := &rig{t: t, outcomes: map[Outcome]int{}}
	r.Engine = New(Host{
		Submit: func(_ Plan, job readers.Job) error {
			if r.offline {
				return readers.Offline.Errorf("offline")
			}
			r.queue = append(r.queue, job)
			return nil
		},
		Matched: func(_ string, outcome Outcome, _ *event.Event) { r.outcomes[outcome]++ },
		Ran: func(f *Firing, step Step, err error) {
			r.ran = append(r.ran, strings.TrimSuffix(fmt.Sprint(step.Command, " x", f.Count, " ", err), " <nil>"))
		},
	})
	r.Configure(rules)
	return r
}

// runs gives a rule commands for dock, and names it after the first.
func (r Rule) runs(effect readers.Effect, commands ...string) Rule {
	plan := Plan{Reader: "dock"}
	for _, command := range commands {
		plan.Steps = append(plan.Steps, Step{Command: command, Effect: effect})
	}
	r.Name, r.Plans = commands[0], map[string][]Plan{"dock": {plan}, "gate": {plan}}
	return r
}

func at(reader string, kind event.Type) *event.Event {
	return &event.Event{Type: kind, Time: event.At(time.Now()), Reader: reader}
}

func inputs(high, low []int) *event.Event {
	e := at("dock", event.ReaderInputs)
	e.Inputs = &event.Inputs{High: high, Low: low}
	return e
}

// work ends the job that waits, and reports whether there was one.
func (r *rig) work(err error) bool {
	r.t.Helper()
	if len(r.queue) > 1 {
		r.t.Fatalf("the reader's queue holds %d jobs", len(r.queue))
	}
	if len(r.queue) == 0 {
		return false
	}
	job := r.queue[0]
	r.queue = nil
	job.Done(nil, err)
	return true
}

func (r *rig) expect(want ...string) {
	r.t.Helper()
	for r.work(nil) {
	}
	if !slices.Equal(r.ran, want) {
		r.t.Fatalf("ran %q, want %q", r.ran, want)
	}
	r.ran = nil
}

func TestMatching(t *testing.T) {
	patterns := func(text string) []epc.Pattern {
		var p epc.Pattern
		if err := p.UnmarshalText([]byte(text)); err != nil {
			t.Fatal(err)
		}
		return []epc.Pattern{p}
	}
	arrival := *at("dock", event.TagArrived)
	arrival.Tag.ID, arrival.Zone = event.Hex{0xE2, 0x80}, "door"
	stored, move := arrival, arrival
	stored.Type, stored.Stored = event.TagRead, true
	move.Type, move.Zone, move.From, move.To = event.TagMoved, "", "yard", "door"
	for i, c := range []struct {
		rule  Rule
		e     event.Event
		fires int
	}{
		{Rule{When: event.TagArrived, Reader: "dock", Zone: "door", Include: patterns("E2"), Exclude: patterns("E200")}, arrival, 1},
		{Rule{When: event.TagDeparted}, arrival, 0},
		{Rule{When: event.TagArrived, Reader: "gate"}, arrival, 0},
		{Rule{When: event.TagArrived, Zone: "yard"}, arrival, 0},
		{Rule{When: event.TagArrived, Include: patterns("30")}, arrival, 0},
		{Rule{When: event.TagArrived, Exclude: patterns("E28")}, arrival, 0},
		{Rule{When: event.TagRead}, stored, 0},
		{Rule{When: event.TagMoved, Zone: "door", From: "yard"}, move, 1},
		{Rule{When: event.TagMoved, Zone: "yard"}, move, 0},
		{Rule{When: event.TagMoved, From: "door"}, move, 0},
	} {
		r := newRig(t, c.rule.runs(0, "beep"))
		r.Offer(&c.e)
		if len(r.queue) != c.fires {
			t.Errorf("case %d fired %d times", i, len(r.queue))
		}
	}
}

func TestAnInputFiresOnItsOwnEdges(t *testing.T) {
	r := newRig(t,
		Rule{When: event.ReaderInputs, Input: &Edge{1, true}}.runs(0, "start"),
		Rule{When: event.ReaderInputs, Input: &Edge{1, false}}.runs(0, "stop"))
	r.Offer(inputs([]int{1}, []int{2}))
	r.expect("start x1")
	r.Offer(inputs([]int{1, 2}, nil))
	r.expect()
	r.Offer(inputs([]int{2}, []int{1}))
	r.expect("stop x1")
	r.Offer(at("dock", event.ReaderOffline)) // after which the level is news again
	r.Offer(inputs([]int{2}, []int{1}))
	r.expect("stop x1")
	r.Offer(inputs([]int{1}, nil))
	r.Offer(inputs(nil, nil))
	r.expect("start x1", "stop x1")
}

func TestABurstTakesOnePlaceAndTheLatestEventHasTheLastWord(t *testing.T) {
	r := newRig(t, Rule{When: event.TagArrived}.runs(0, "on", "beep"), Rule{When: event.TagDeparted}.runs(0, "off"))
	for range 1000 {
		r.Offer(at("dock", event.TagArrived))
		r.Offer(at("dock", event.TagDeparted))
	}
	r.Offer(at("dock", event.TagArrived))
	r.expect("on x1", "beep x1", "off x1000", "on x1000", "beep x1000")
	if r.outcomes[Fired] != 2001 {
		t.Errorf("counted %v", r.outcomes)
	}
}

func TestFailuresAreReportedAndHoldNothingUp(t *testing.T) {
	r := newRig(t, Rule{When: event.TagArrived}.runs(0, "on", "off"))
	r.offline = true
	r.Offer(at("gate", event.TagArrived))
	r.offline = false
	r.expect("on x1 offline", "off x1 offline")
	r.Offer(at("gate", event.TagArrived))
	if job := r.queue[0]; job.Allow >= readers.Destructive || job.Expires.IsZero() {
		t.Errorf("got %+v", job)
	}
	r.work(readers.DeviceError.Errorf("refused"))
	r.expect("on x1 refused", "off x1")
}

func TestCooldownIsForEachReaderAndOutlastsAReload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rule := Rule{When: event.TagRead, Cooldown: time.Second}.runs(0, "beep")
		r := newRig(t, rule)
		r.Offer(at("dock", event.TagRead))
		r.Offer(at("gate", event.TagRead))
		r.expect("beep x1", "beep x1")
		r.Configure([]Rule{rule})
		time.Sleep(time.Second - 1)
		r.Offer(at("dock", event.TagRead))
		r.expect()
		time.Sleep(time.Nanosecond)
		r.Offer(at("dock", event.TagRead))
		r.expect("beep x1")
	})
}

func TestARuleCannotFeedItselfWithoutEnd(t *testing.T) {
	for name, c := range map[string]struct {
		when     event.Type
		effect   readers.Effect
		during   bool          // the event happens during the command, and not when it is reported
		reported time.Duration // after the command
		rounds   int
	}{
		"inventory gives a folded read":  {event.TagRead, readers.Pauses, true, time.Second, LongestChain},
		"reboot gives reader.online":     {event.ReaderOnline, readers.Disconnects, false, 40 * time.Second, LongestChain},
		"an output is wired to an input": {event.ReaderInputs, 0, false, 20 * time.Millisecond, LongestChain},

		"boxes pass a light barrier":      {event.ReaderInputs, 0, false, 400 * time.Millisecond, 100},
		"tags arrive while a lamp is lit": {event.TagArrived, 0, true, 0, 100},
		"tags arrive between commands":    {event.TagArrived, readers.Pauses, false, time.Millisecond, 100},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, Rule{When: c.when}.runs(c.effect, "command"))
			r.Offer(at("dock", c.when))
			rounds := 0
			for ; len(r.queue) > 0 && rounds < 100; rounds++ {
				time.Sleep(5 * time.Millisecond)
				e := at("dock", c.when)
				r.work(nil)
				time.Sleep(c.reported)
				if !c.during {
					e = at("dock", c.when)
				}
				r.Offer(e)
			}
			if rounds != c.rounds || (r.outcomes[Loop] == 1) != (rounds < 100) {
				t.Errorf("%s: %d rounds, with the outcomes %v", name, rounds, r.outcomes)
			}
			r.work(nil)
			time.Sleep(restartTime + 1)
			r.Offer(at("dock", c.when))
			if len(r.queue) != 1 {
				t.Errorf("%s: a later event does not fire the rule", name)
			}
		})
	}
}
