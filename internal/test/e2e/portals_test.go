//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/llrpsim"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
)

// carry walks tags past an LLRP simulator's antennas.
func (r *reader) carry(past []int, tags ...*sim.Tag) {
	sim.Walk{Past: past, Step: 1500 * time.Millisecond, Noise: 1}.Carry(r.Field(), r.Device.(sim.Placer), nil, tags...)
}

// holdAt has one antenna alone hear a tag, until the agent has had some reads of it.
func (s *site) holdAt(r *reader, antenna int, tag *sim.Tag) {
	s.t.Helper()
	reads := func() float64 { return max(0, s.metric("rfid_tag_reads_total", fmt.Sprint("antenna=", antenna))) }
	before := reads()
	r.Device.(sim.Placer).Place(tag, sim.Signals{antenna: -50})
	if r.Field().Find(tag.ID()) == nil {
		r.Field().Add(tag)
	}
	s.agent.await("reads", func() bool { return reads() >= before+8 })
}

// passedTags lists the tags that have passed so far, each with where it went.
func (f feed) passedTags() (passes []string) {
	for _, e := range f.distinct() {
		if e.Type == event.TagPassed {
			passes = append(passes, e.Tag.ID.String()+" "+e.To)
		}
	}
	return passes
}

func TestTheDockDoorGuide(t *testing.T) {
	s, simulators := guideSite(t, "dock-door", 0)
	dock := simulators["dock"]
	device := dock.Device.(*llrpsim.Reader)
	pallet := []*sim.Tag{newTag(dock.newID()), newTag(dock.newID()), newTag("E28011700000020F12345678")}
	for _, way := range []struct {
		past []int
		to   string
	}{{[]int{1, 2}, "truck"}, {[]int{1, 2}, "truck"}, {[]int{2, 1}, "warehouse"}} {
		later := s.now()
		device.SetInput(1, true)
		s.agent.await("scanning", dock.Scanning)
		dock.carry(way.past, pallet...)
		device.SetInput(1, false)
		pass := later.event("dock", event.PortalPassed, "")
		if got := fmt.Sprint(pass.To, " ", pass.Total, *pass.GTINs, pass.Other.Value); got != way.to+" 3 map[80614141123458:2] 1" {
			t.Errorf("got %s", pass.AppendJSON(nil))
		}
		for _, tag := range pallet {
			if got := later.events("dock", event.TagPassed, idOf(tag)); len(got) != 1 || got[0].Pass != pass.Pass {
				t.Errorf("%s passed as %+v", idOf(tag), got)
			}
		}
		// The lamp has to go out before the next load, which also lets this one leave.
		if way.to == "truck" {
			s.agent.await("the lamp", func() bool { return slices.Contains(device.Status().OutputsOn, 1) })
			s.agent.await("the lamp to go out", func() bool { return device.Status().OutputsOn == nil })
		}
	}
	s.metricIs(2, "rfid_rule_firings_total", "rule=loaded")
	s.metricIs(2, "rfid_portal_passes_total", "portal=door", "from=warehouse", "to=truck")
	s.metricIs(9, "rfid_portal_tags_total")
	s.none("", event.TagRead, "")
	_, page := s.get("/overview.json")
	if latest := parse[envelope.Overview](t, []byte(page)).Passes; len(latest) != 3 || latest[0].To != "warehouse" {
		t.Errorf("the overview has %+v", latest)
	}
}

func TestTheExitAlarmGuide(t *testing.T) {
	s, simulators := guideSite(t, "dock-door", 1)
	exit := simulators["exit"]
	s.agent.await("scanning", exit.Scanning)
	shown, brought, stolen := newTag(exit.newID()), newTag(exit.newID()), newTag(exit.newID())
	exit.Device.(sim.Placer).Place(shown, sim.Signals{1: -55, 2: -62})
	exit.Field().Add(shown)
	exit.carry([]int{2, 1}, brought)
	s.event("exit", event.PortalPassed, "")
	s.metricIs(0, "rfid_rule_firings_total")

	exit.carry([]int{1, 2}, stolen)
	s.agent.await("the siren", func() bool { return exit.Device.(*llrpsim.Reader).Status().OutputsOn != nil })
	s.event("exit", event.TagPassed, idOf(stolen))
	wantSame(t, "passes", s.passedTags(), []string{idOf(brought) + " shop", idOf(stolen) + " street"})
}

func TestTheFinishLineGuide(t *testing.T) {
	s, simulators := guideSite(t, "finish-line", 0)
	line := simulators["line"]
	s.agent.await("scanning", line.Scanning)
	runner, bystander := newTag("B1B000000000000000000042"), newTag("B1B000000000000000000043")
	line.Device.(sim.Placer).Place(bystander, sim.Signals{1: -78})
	line.Field().Add(bystander)
	line.carry([]int{1}, runner, newTag(line.newID()))

	s.event("line", event.PortalPassed, "")
	wantSame(t, "passes", s.passedTags(), []string{idOf(runner) + " "})
	e := s.event("line", event.TagPassed, "")
	if !e.PeakTime.After(e.FirstSeen.Time) || !e.PeakTime.Before(e.LastSeen.Time) || e.DeviceTime.IsZero() || e.Signal.RSSI.Float() < -45 {
		t.Errorf("got %s", e.AppendJSON(nil))
	}
}

func TestAPassOutlastsAReloadALostLinkAndAStopButNotAKill(t *testing.T) {
	// Nothing here waits for quiet: each stop reports what has crossed.
	s := newSite(t, `portals.door = { zones = ["in", "out"], quiet = "1m" }`)
	dock := s.onTCP("llrp", `antennas = { 1 = "in", 2 = "out" }`)
	s.run()
	var want []string
	for _, trouble := range []struct {
		cause  func()
		passes bool
	}{
		{func() {}, true},
		{func() {
			dock.keys = append(dock.keys, `labels = { door = "7" }`)
			s.reload()
		}, true},
		{func() {
			later := s.now()
			dock.Device.(*llrpsim.Reader).HangUp()
			later.event("llrp", event.ReaderOnline, "")
		}, true},
		{func() {
			s.agent.kill()
			s.run()
		}, false},
	} {
		tag := newTag(dock.newID())
		s.holdAt(dock, 1, tag)
		dock.Field().Remove(tag)
		trouble.cause()
		s.holdAt(dock, 2, tag)
		dock.Field().Remove(tag)
		s.agent.stop()
		s.run()
		if trouble.passes {
			want = append(want, idOf(tag)+" out")
		}
	}
	s.reads(dock)
	if wantSame(t, "passes", s.passedTags(), want); len(s.events("", event.PortalPassed, "")) < len(want) {
		t.Error("a pass was not summed up")
	}
}

func TestAReplayOfWhatWatchPrintedGivesWhatTheAgentGave(t *testing.T) {
	s := newSite(t, `portals.door = { zones = ["in", "out"], quiet = "2s" }`)
	dock := s.onTCP("llrp", `antennas = { 1 = "in", 2 = "out" }`, `dedupe = "0s"`, `depart_after = "2s"`)
	s.run()
	watch := start(t, "watch", "--json", "-c", s.config())
	marker := dock.show()
	watch.prints(idOf(marker))
	dock.Field().Remove(marker)
	tag := newTag(dock.newID())
	dock.carry([]int{1, 2}, tag)
	watch.prints(`"portal.passed"`)
	watch.prints(`"tag.departed".*` + idOf(tag))

	recording := filepath.Join(t.TempDir(), "walk.jsonl")
	must(t, os.WriteFile(recording, []byte(watch.stdout.String()), 0o600))
	// The time at which an event was made depends on the agent's alarm, and so does the id of a pass.
	ofTheTag := func(lines string) (events []string) {
		for line := range strings.Lines(lines) {
			if e := parse[event.Event](t, []byte(line)); e.Tag.ID.String() == idOf(tag) {
				e.ID, e.Time, e.Pass = "", event.Time{}, ""
				events = append(events, string(e.AppendJSON(nil)))
			}
		}
		return events
	}
	replayed := start(t, "replay", recording, "-c", s.config()).exits(0)
	wantText(t, replayed.stderr.String(), "1 portal.passed", "1 tag.passed")
	wantSame(t, "events", ofTheTag(replayed.stdout.String()), ofTheTag(watch.stdout.String()))
}
