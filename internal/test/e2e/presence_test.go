//go:build linux

package e2e

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/baracodasim"
	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/topics"
)

func (s *site) present(reader string) (ids []string) {
	s.t.Helper()
	for _, tag := range parse[catalog.Present](s.t, s.do(reader, "get_present", "")).Tags {
		ids = append(ids, tag.ID.String())
	}
	return ids
}

// passes shows a reader a tag, and waits for its departure: a clock that runs for depart_after.
func (s *site) passes(r *reader) event.Event {
	s.t.Helper()
	return s.event(r.name, event.TagDeparted, s.reads(r).Tag.ID.String())
}

func TestTagsArriveStayAndDepart(t *testing.T) {
	t.Parallel()
	for _, protocol := range activeProtocols { // a BLUEBOX reports a tag once, and the others all the time
		t.Run(protocol, func(t *testing.T) {
			s := newSite(t)
			r := s.attach(protocol, `depart_after = "3s"`)
			s.run()
			tag := r.show()
			id := idOf(tag)
			arrival := s.event(protocol, event.TagArrived, id)
			s.passes(r)
			s.none(protocol, event.TagDeparted, id)
			wantSame(t, "present", s.present(protocol), []string{id})
			s.metricIs(1, "rfid_tags_present")

			r.Field().Remove(tag)
			departure, reads := s.event(protocol, event.TagDeparted, id), 0
			for _, e := range s.events(protocol, event.TagRead, id) {
				if !e.Stored { // as a BLUEBOX's are, until its queue has once been empty
					reads += e.Count
				}
			}
			if departure.Reason != "silent" || departure.Count != reads ||
				departure.FirstSeen != arrival.FirstSeen || !departure.LastSeen.After(arrival.LastSeen.Time) {
				t.Errorf("%d reads between\n%s and\n%s", reads, arrival.AppendJSON(nil), departure.AppendJSON(nil))
			}
			if arrivals := s.events(protocol, event.TagArrived, id); len(arrivals) != 1 {
				t.Errorf("it arrived %d times", len(arrivals))
			}
			wantSame(t, "present", s.present(protocol), nil)
			s.metricIs(0, "rfid_tags_present")
		})
	}
}

func TestDedupeZonesAndLabels(t *testing.T) {
	s := newSite(t)
	dock := s.onPTY("rfe", `dedupe = "1h"`, `depart_after = "1h"`,
		`antennas = { 1 = "inside", 2 = "outside" }`, `labels = { site = "Zürich" }`)
	s.run()
	for _, antenna := range []byte{1, 1, 1, 2, 1, 2, 3} {
		dock.report(uhfID, antenna)
	}
	reads := func() (all []string) {
		for _, e := range s.events("rfe", event.TagRead, uhfID) {
			all = append(all, fmt.Sprintf("%d %s x%d", e.Antenna, e.Zone, e.Count))
		}
		return all
	}
	s.reads(dock)
	first := []string{"1 inside x1", "2 outside x1", "3  x1"}
	wantSame(t, "at once", reads(), first)
	s.metricIs(2, "rfid_tag_reads_total", "antenna=2")

	s.agent.stop() // which ends the windows
	s.status("", envelope.Offline)
	wantSame(t, "in the end", reads(), append(first, "1 inside x3", "2 outside x1"))
	if arrivals := s.events("rfe", event.TagArrived, uhfID); len(arrivals) != 1 || arrivals[0].Zone != "inside" {
		t.Errorf("got %s", envelope.JSON(arrivals))
	}
	for _, e := range s.events("rfe", "", "") {
		if !maps.Equal(e.Labels, map[string]string{"site": "Zürich"}) {
			t.Errorf("got %s", e.AppendJSON(nil))
		}
	}
}

func TestNoDepartureWhileOfflineOrStopped(t *testing.T) {
	s := newSite(t)
	dock, clock := s.onPTY("rfe", `depart_after = "2s"`), s.onTCP("rfe", `depart_after = "3s"`)
	clock.name = "clock"
	s.run()
	for _, c := range []struct{ blind, restore func() }{
		{func() { s.do("rfe", "stop_inventory", "") }, func() { s.do("rfe", "start_inventory", "") }},
		{func() { dock.port.Unplug(); s.event("rfe", event.ReaderOffline, "") }, func() { must(t, dock.port.Plug()) }},
	} {
		tag := dock.show()
		s.event("rfe", event.TagArrived, idOf(tag))
		c.blind()
		dock.Field().Remove(tag)
		s.passes(clock)
		s.none("rfe", event.TagDeparted, idOf(tag))
		wantText(t, string(s.do("rfe", "get_present", "")), idOf(tag), `"watching":false`)
		c.restore()
		s.event("rfe", event.TagDeparted, idOf(tag))
	}
}

func TestFilters(t *testing.T) {
	const (
		otherCompany = "3074257BFB194E4000001A85"
		excluded     = uhfID
		noEPC        = "E28011700000020F12345678"
	)
	s := newSite(t)
	dock := s.onPTY("rfe", `include = ["urn:epc:idpat:sgtin:0614141.*.*", "e2:80"]`,
		`exclude = ["urn:epc:idpat:sgtin:0614141.812345.6789"]`)
	s.run()
	for _, id := range []string{otherCompany, excluded, noEPC, "AB" + noEPC[2:]} {
		dock.report(id, 1)
	}
	included := s.reads(dock).Tag.ID.String()
	for _, e := range s.events("rfe", "", "") {
		if id := e.Tag.ID.String(); !slices.Contains([]string{"", noEPC, included}, id) || (e.Tag.EPC.URI != "") != (id == included) {
			t.Errorf("got %s", e.AppendJSON(nil))
		}
	}
	s.event("rfe", event.TagRead, noEPC)
	s.metricIs(3, "rfid_tag_reads_filtered_total")
}

func TestStoredScansCauseNoArrival(t *testing.T) {
	s := newSite(t)
	for _, protocol := range storingProtocols {
		s.attach(protocol, `depart_after = "1h"`)
	}
	s.run() // this sets the clocks
	s.agent.stop()
	ids := map[*reader]string{}
	for _, r := range s.readers {
		r.port.Unplug()
		ids[r] = r.newID()
		r.Device.(scanMemory).Store(testenv.Bytes(ids[r]))
		must(t, r.port.Plug())
	}
	s.run()
	for r, id := range ids {
		if e := s.event(r.name, event.TagRead, id); !e.Stored || r.name == "idblue" && e.DeviceTime.IsZero() {
			t.Errorf("got %s", e.AppendJSON(nil))
		}
		s.agent.await(r.name+" to release it", func() bool { return len(r.Device.(scanMemory).Released()) == 1 })
		live := s.reads(r)
		for live.Stored { // as a BLUEBOX's are, until its queue has once been empty
			live = s.reads(r)
		}
		s.event(r.name, event.TagArrived, live.Tag.ID.String())
		s.none(r.name, event.TagArrived, id)
		if present := s.present(r.name); !slices.Contains(present, live.Tag.ID.String()) || slices.Contains(present, id) {
			t.Errorf("%s has %v present", r.name, present)
		}
	}
}

func TestBarcodeAndTagOfOneProductShareAGTIN(t *testing.T) {
	s := newSite(t)
	dock, scanner := s.onPTY("rfe"), s.onPTY("baracoda", "inventory = false")
	s.run()
	const item = "0614141.012345.7"
	s.do("rfe", "write_epc", `"tag":"`+idOf(dock.show())+`","epc":"urn:epc:tag:sgtin-96:1.`+item+`"`)
	read := s.event("rfe", event.TagRead, idOf(dock.Field().Tags()[0]))
	scanner.Device.(*baracodasim.Scanner).ScanBarcode("0614141123452")
	scan := s.event("baracoda", event.BarcodeRead, "")
	if code := read.Tag.EPC; code.URI != "urn:epc:id:sgtin:"+item || code.GTIN != "00614141123452" || scan.Barcode.GTIN != code.GTIN {
		t.Errorf("got\n%s and\n%s", read.AppendJSON(nil), scan.AppendJSON(nil))
	}
}

func TestHomeAssistantDiscovery(t *testing.T) {
	s := newSite(t)
	s.onPTY("rfe")
	s.onPTY("baracoda")
	announced := func() map[string]string {
		s.do("rfe", "get_info", "") // states go ahead of replies
		stored := s.stored()
		maps.DeleteFunc(stored, func(topic, _ string) bool { return !strings.HasPrefix(topic, "homeassistant/") })
		return stored
	}
	s.run()
	wantSame(t, "without the key", slices.Collect(maps.Keys(announced())), nil)
	s.agent.stop()

	s.keys = []string{"home_assistant.discovery = true"}
	s.run()
	const scanner, sensor = "homeassistant/tag/rfid-agent-gw/%s/config", "homeassistant/binary_sensor/rfid-agent-gw/%s/config"
	stored := announced()
	for name, scans := range map[string]string{"rfe": "presence", "baracoda": "tags"} {
		wantText(t, stored[fmt.Sprintf(scanner, name)], `"topic":"rfid/gw/`+name+`/`+scans+`"`, "value_json.tag.id")
		wantText(t, stored[fmt.Sprintf(sensor, name)],
			`"device_class":"connectivity"`, `"state_topic":"rfid/gw/`+name+`/status"`, `"availability_topic":"rfid/gw/status"`)
	}
	s.readers = s.readers[:1]
	s.reload()
	wantSame(t, "after the removal", slices.Collect(maps.Keys(announced())),
		[]string{fmt.Sprintf(scanner, "rfe"), fmt.Sprintf(sensor, "rfe")})
}

func TestWatchKeepsControlCharactersOffTheTerminal(t *testing.T) {
	const hostile = "A\x1b[2J\x07\r\n\x7f\u009b\u202eZ"
	s := newSite(t)
	dock, scanner := s.onPTY("rfe", `antennas = { 1 = "door" }`), s.onPTY("baracoda")
	dock.Field().Add(newTag(uhfID))
	s.run()
	table, lines := start(t, "watch", "-c", s.config()), start(t, "watch", "--json", "--url", s.url)
	table.prints(`gw/rfe +tag.read +` + uhfID + ` .*sgtin:0614141.812345.6789.*GTIN 80614141123458.*door`)
	lines.prints(uhfID)

	scanner.Device.(*baracodasim.Scanner).ScanBarcode(hostile)
	scanner.Device.(*baracodasim.Scanner).ScanBarcode("B\x9b\xffZ")
	table.prints(`barcode.read +A\\u001b\[2J.*Z(?s:.*)barcode.read +B.*Z`)
	if e := parse[event.Event](t, []byte(lines.prints(`.*barcode.read.*\n`)[0])); e.Barcode.Text != hostile {
		t.Errorf("got %q", e.Barcode.Text)
	}
	lines.prints(`"hex":"429BFF5A"`)
	for _, p := range []*process{table, lines} {
		p.stop()
		unprintable := func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }
		if text := p.stdout.String(); !utf8.ValidString(text) || strings.ContainsFunc(text, unprintable) {
			t.Errorf("%v printed %q", p.cmd.Args[1:], text)
		}
	}
	for line := range strings.Lines(lines.stdout.String()) {
		e := parse[event.Event](t, []byte(line))
		validate(t, s.topic(e.Reader+"/"+topics.Leaf(e.Type)), []byte(line))
	}
}
