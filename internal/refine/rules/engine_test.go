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
	scans    bool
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
		NeedsSwitching: func(_ Plan, scan bool) bool { return !r.offline && r.scans != scan },
		Matched:        func(_ string, outcome Outcome, _ string) { r.outcomes[outcome]++ },
		Ran: func(f *Firing, step Step, err error) {
			if err == nil && step.switchesScanning() {
				r.scans = step.Command == startInventory
			}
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
	const endless = 100
	step := func(command string, level readers.Level, effect readers.Effect) Step {
		return Step{Command: command, Call: readers.Call{Level: level}, Effect: effect}
	}
	inventory, reboot := step("inventory", readers.Read, readers.Pauses), step("reboot", readers.Control, readers.Disconnects)
	output, beep := step("set_output", readers.Control, 0), step("beep", readers.Control, 0)
	for name, c := range map[string]struct {
		when     event.Type
		step     Step
		during   bool          // the event happens during the command, and not when it is reported
		reported time.Duration // after the command
		rounds   int
	}{
		"inventory gives a folded read":  {event.TagRead, inventory, true, time.Second, LongestChain},
		"reboot gives reader.online":     {event.ReaderOnline, reboot, false, 40 * time.Second, LongestChain},
		"an output is wired to an input": {event.ReaderInputs, output, false, 20 * time.Millisecond, LongestChain},
		"a trigger gives a barcode":      {event.BarcodeRead, step("trigger", readers.Control, 0), true, 0, LongestChain},

		"boxes pass a light barrier":      {event.ReaderInputs, output, false, 400 * time.Millisecond, endless},
		"a fast input starts scanning":    {event.ReaderInputs, step(startInventory, readers.Control, 0), true, 0, endless},
		"a fast input takes an inventory": {event.ReaderInputs, inventory, true, 0, endless},
		"a button is pressed fast":        {event.ReaderButton, inventory, true, 0, endless},
		"each barcode gets a beep":        {event.BarcodeRead, beep, true, 0, endless},
		"tags arrive while a lamp is lit": {event.TagArrived, output, true, 0, endless},
		"tags arrive between commands":    {event.TagArrived, inventory, false, time.Millisecond, endless},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, Rule{Name: name, When: c.when, Plans: map[string][]Plan{"dock": {{Reader: "dock", Steps: []Step{c.step}}}}})
			r.Offer(levels("dock", "L"))
			high := false
			next := func() *event.Event {
				if high = !high; c.when == event.ReaderInputs {
					return levels("dock", map[bool]string{true: "H", false: "L"}[high])
				}
				return at("dock", c.when)
			}
			r.Offer(next())
			rounds := 0
			for ; len(r.queue) > 0 && rounds < endless; rounds++ {
				time.Sleep(5 * time.Millisecond)
				e := next()
				r.work(nil)
				time.Sleep(c.reported)
				if !c.during {
					e.Time = event.At(time.Now())
				}
				r.Offer(e)
			}
			if rounds != c.rounds || (r.outcomes[Loop] == 1) != (rounds < endless) {
				t.Errorf("%s: %d rounds, with the outcomes %v", name, rounds, r.outcomes)
			}
			r.work(nil)
			time.Sleep(restartTime + 1)
			r.Offer(next())
			if len(r.queue) != 1 {
				t.Errorf("%s: a later event does not fire the rule", name)
			}
		})
	}
}

func TestACommandThatWasNotRunCausesNothing(t *testing.T) {
	r := newRig(t, Rule{When: event.ReaderOffline}.runs(readers.Disconnects, "reboot"))
	r.offline = true
	for range 2 * LongestChain {
		r.Offer(at("dock", event.ReaderOffline))
	}
	if r.outcomes[Loop] != 0 {
		t.Errorf("counted %v", r.outcomes)
	}
}
