//go:build linux

package e2e

import (
	"fmt"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/readers"
)

func TestATagMovesThroughTheZones(t *testing.T) {
	s := newSite(t)
	portal := s.onTCP("llrp", `antennas = { 1 = "outside", 2 = "inside" }`)
	dock, pen := s.onPTY("rfe", `zone = "shelf"`), s.onPTY("idblue", `zone = "desk"`)
	s.run()
	wantRefusal(t, s.ask("rfe", "locate", ""), readers.Unsupported, "location.enabled")
	s.keys = []string{"location.enabled = true", `location.settle = "1s"`}
	s.reload()

	tag, antennas := newTag(portal.newID()), portal.Device.(sim.Placer)
	reaches := func(zone string) {
		t.Helper()
		s.await("a move to "+zone, func(m message) bool { return m.Topic == s.topic("location") && m.events[0].To == zone })
	}
	antennas.Place(tag, sim.Signals{1: -48, 2: -64})
	portal.Field().Add(tag)
	reaches("outside")
	antennas.Place(tag, sim.Signals{1: -64, 2: -48})
	reaches("inside")
	portal.Field().Remove(tag)
	dock.Field().Add(tag)
	reaches("shelf")
	dock.show()
	dock.Field().Add(newTag("E28011700000020F12345678"))
	scanned := idOf(pen.show())
	s.metricIs(4, "rfid_zone_tags")

	var moves []string
	for _, e := range s.events("", event.TagMoved, idOf(tag)) {
		moves = append(moves, fmt.Sprint(e.From, ">", e.To, " ", e.Reader))
	}
	wantSame(t, "the moves", moves, []string{">outside llrp", "outside>inside llrp", "inside>shelf rfe"})
	for args, want := range map[string]string{
		``:                         "4 [{desk 1 true map[] 1} {inside 0 true map[] 0} {outside 0 true map[] 0} {shelf 3 true map[80614141123458:2] 1}] 4",
		`"zone":"shelf","limit":1`: "3 [{shelf 3 true map[80614141123458:2] 1}] 1",
		`"zone":"inside"`:          "0 [{inside 0 true map[] 0}] 0",
		`"tag":"` + scanned + `"`:  "1 [{desk 1 true map[] 1}] 1",
		`"tag":"AABB"`:             "0 [] 0",
	} {
		result := parse[catalog.Location](t, s.do("llrp", "locate", args))
		if got := fmt.Sprint(result.Total, " ", result.Zones, " ", len(result.Tags)); got != want {
			t.Errorf("locate %s gave %s", args, got)
		}
	}
	wantRefusal(t, s.ask("rfe", "locate", `"zone":"shelv"`), readers.BadRequest, "shelf")
}
