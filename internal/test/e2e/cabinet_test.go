//go:build linux

package e2e

import (
	"fmt"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/llrpsim"
	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// stock puts n tags of one product before an LLRP reader's antennas, with serials from first on.
func stock(r *reader, first, n int, signals sim.Signals) (tags []*sim.Tag) {
	for serial := first; serial < first+n; serial++ {
		tag := newTag(fmt.Sprintf("3074257BF7194E40%08X", serial))
		r.Device.(sim.Placer).Place(tag, signals)
		r.Field().Add(tag)
		tags = append(tags, tag)
	}
	return tags
}

func TestTheCabinetGuide(t *testing.T) {
	s, simulators := guideSite(t, "cabinet", 0)
	r := simulators["cabinet"]
	items := stock(r, 0, 2500, sim.Signals{1: -55})
	outside := stock(r, 2500, 1, sim.Signals{2: -75})[0]
	scan := func() { s.do("cabinet", "inventory", "") }
	scan()

	var listed []catalog.PresentTag
	var page catalog.Present
	for args := ""; args != `"after":""`; args = fmt.Sprintf(`"after":%q`, page.Next) {
		page = parse[catalog.Present](t, s.do("cabinet", "get_present", args))
		listed = append(listed, page.Tags...)
		if len(listed) == 1000 {
			scan() // which changes the order in which they were last seen
		}
	}
	distinct := map[string]bool{}
	for _, tag := range listed {
		distinct[tag.ID.String()] = true
	}
	if len(listed) != len(items) || len(distinct) != len(items) || distinct[idOf(outside)] {
		t.Fatalf("%d tags were listed, %d of them distinct", len(listed), len(distinct))
	}

	taken, shifted := items[7], items[8]
	r.Field().Remove(taken)
	r.Device.(sim.Placer).Place(shifted, sim.Signals{2: -55})
	scan()
	wantText(t, string(s.do("cabinet", "get_present", `"limit":0`)), `"total":2500`, page.LastEvent)
	scan()
	_, departure := splitID(s.event("cabinet", event.TagDeparted, idOf(taken)))
	if _, included := splitID(event.Event{ID: page.LastEvent}); departure <= included {
		t.Errorf("the departure is event %d, and the list included %s", departure, page.LastEvent)
	}
	wantText(t, string(s.do("cabinet", "locate", `"limit":0`)),
		`"name":"bottom","total":1,`, `"name":"top","total":2498,`, `"gtins":{"80614141123458":2498}`)
}

func TestALostAntennaKeepsItsTagsAndItsZoneIsNotWatched(t *testing.T) {
	s := newSite(t, "location.enabled = true", `location.settle = "100ms"`)
	r, device := onLLRP(s, llrpsim.Quirks{}, `antennas = { 1 = "left", 2 = "right" }`, `depart_after = "1s"`)
	s.run()
	hidden := stock(r, 0, 1, sim.Signals{1: -50})[0]
	s.event("llrp", event.TagMoved, idOf(hidden))
	device.SetAntenna(1, false, true)
	s.metricIs(0, "rfid_antenna_connected", "antenna=1")

	// A tag that comes and goes at the other antenna shows that the wait is over.
	marker := func(serial int) {
		tag := stock(r, serial, 1, sim.Signals{2: -50})[0]
		s.event("llrp", event.TagArrived, idOf(tag))
		r.Field().Remove(tag)
		s.event("llrp", event.TagDeparted, idOf(tag))
		s.none("llrp", event.TagDeparted, idOf(hidden))
		wantText(t, string(s.do("llrp", "locate", "")), `"name":"left","total":1,"watching":false`, `"watching":true`)
	}
	marker(1)
	r.keys = append(r.keys, `labels = { after = "reload" }`)
	s.reload()
	marker(2)
	s.agent.stop()
	s.run()
	marker(3)

	r.Field().Remove(hidden)
	device.SetAntenna(1, true, true)
	s.event("llrp", event.TagDeparted, idOf(hidden))
}

func TestHeldReadsAreFolded(t *testing.T) {
	const tags, rounds = 20, 50
	s := newSite(t)
	r, device := onLLRP(s, llrpsim.Quirks{}, `publish = ["presence"]`)
	s.run()
	s.agent.kill()
	testenv.Eventually(t, "the reader to notice", func() bool { return !device.Status().Connected })
	stock(r, 0, tags, sim.Signals{1: -50})
	for range rounds {
		device.Scan()
	}
	s.run()
	s.agent.await("every held read", func() bool {
		reads := 0
		for _, e := range s.events("llrp", event.TagRead, "") {
			reads += e.Count
		}
		return reads >= tags*rounds
	})
	if events := s.events("llrp", event.TagRead, ""); len(events) > 5*tags || !events[len(events)-1].Stored {
		t.Errorf("they came as %d events", len(events))
	}
}
