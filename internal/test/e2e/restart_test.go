//go:build linux

package e2e

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
)

// story lists what consumers have been told of a tag, but for its reads.
func (s *site) story(id string) (lines []string) {
	for _, e := range s.distinct() {
		if e.Tag.ID.String() == id && e.Type != event.TagRead {
			line := strings.Join([]string{strings.TrimPrefix(string(e.Type), "tag."), e.From, e.To, e.Reason}, " ")
			lines = append(lines, strings.Join(strings.Fields(line), " "))
		}
	}
	return lines
}

func (s *site) stateFile() []byte {
	text, _ := os.ReadFile(filepath.Join(s.dir, "tags.state")) // there is none at first
	return text
}

func TestPresenceAndLocationOutlastARestart(t *testing.T) {
	t.Parallel()
	for _, how := range []string{"stop", "kill", "reload"} {
		t.Run(how, func(t *testing.T) {
			s := newSite(t, "location.enabled = true", `location.settle = "300ms"`, `spool.sync_interval = "200ms"`)
			dock := s.onPTY("rfe", `depart_after = "2s"`, `zone = "door"`, `publish = ["presence"]`)
			stays, leaves := dock.show(), dock.show()
			s.run()
			s.agent.await("both tags to be saved", func() bool { return bytes.Count(s.stateFile(), []byte(`"location"`)) >= 2 })
			arrival := s.event("rfe", event.TagArrived, idOf(leaves))

			if how == "reload" {
				s.do("rfe", "stop_inventory", "")
				dock.Field().Remove(leaves)
				dock.keys = append(dock.keys, `labels = { shift = "late" }`)
				later := s.now()
				s.reload()
				later.event("rfe", event.ReaderOnline, "")
				s.do("rfe", "start_inventory", "")
			} else {
				map[string]func(){"stop": s.agent.stop, "kill": s.agent.kill}[how]()
				dock.Field().Remove(leaves)
				s.run()
			}
			departure := s.event("rfe", event.TagDeparted, idOf(leaves))
			s.await("it to leave its zone", func(m message) bool { return len(m.events) > 0 && m.events[0].From == "door" })
			wantSame(t, "the tag that left", s.story(idOf(leaves)), []string{"arrived", "moved door", "departed silent", "moved door silent"})
			wantSame(t, "the tag that stays", s.story(idOf(stays)), []string{"arrived", "moved door"})
			if departure.FirstSeen != arrival.FirstSeen || departure.Count == 0 || departure.Tag.EPC.GTIN == "" {
				t.Errorf("got %s", departure.AppendJSON(nil))
			}
			s.none("rfe", event.TagRead, "")
			s.metricIs(1, "rfid_tags_present")
			s.metricIs(1, "rfid_zone_tags", "zone=door")
		})
	}
}

func TestTagsDepartWhenTheConfigNoLongerFollowsThem(t *testing.T) {
	t.Parallel()
	for _, how := range []string{"reload", "restart"} {
		t.Run(how, func(t *testing.T) {
			s := newSite(t, "location.enabled = true", `location.settle = "100ms"`)
			kept := s.onTCP("rfe", `zone = "yard"`)
			removed := s.onPTY("rfe", `zone = "door"`, `labels = { site = "north" }`)
			kept.name, removed.name = "kept", "removed"
			atKept, atRemoved := idOf(kept.show()), idOf(removed.show())
			s.run()
			s.metricIs(2, "rfid_zone_tags")

			s.keys, s.readers, kept.keys = nil, s.readers[:1], []string{`publish = ["reads"]`}
			if how == "reload" {
				s.reload()
			} else {
				s.agent.stop()
				s.run()
			}
			s.agent.await("the last moves", func() bool { return len(s.story(atKept))+len(s.story(atRemoved)) == 8 })
			wantSame(t, "at the reader that is kept", s.story(atKept),
				[]string{"arrived", "moved yard", "departed presence_off", "moved yard reconfigured"})
			wantSame(t, "at the reader that is removed", s.story(atRemoved),
				[]string{"arrived", "moved door", "departed reader_removed", "moved door reader_removed"})
			if e := s.event("removed", event.TagDeparted, atRemoved); e.Zone != "door" || e.Protocol != "rfe" || e.Labels["site"] != "north" {
				t.Errorf("got %s", e.AppendJSON(nil))
			}

			kept.keys = nil // so the tag arrives again, although the reader never lost it
			later := s.now()
			s.reload()
			later.event("kept", event.TagArrived, atKept)
			s.agent.stop()
			if bytes.Contains(s.stateFile(), []byte(atRemoved)) {
				t.Errorf("the state file is\n%s", s.stateFile())
			}
		})
	}
}

func TestAStateFileThatIsDamagedOrCannotBeWrittenStopsNothing(t *testing.T) {
	s := newSite(t)
	dock := s.onPTY("rfe")
	must(t, os.WriteFile(filepath.Join(s.dir, "tags.state"), []byte("\x00\xFFnonsense\n"), 0o600))
	obstacle := filepath.Join(s.dir, "tags.state.new")
	must(t, os.MkdirAll(filepath.Join(obstacle, "x"), 0o700))
	s.run()
	id := idOf(dock.show())
	s.event("rfe", event.TagArrived, id)
	s.metricIs(1, "rfid_state_damaged")
	s.metricIs(1, "rfid_state_degraded")
	must(t, os.RemoveAll(obstacle))
	s.metricIs(0, "rfid_state_degraded")
	wantText(t, string(s.stateFile()), id)
}
