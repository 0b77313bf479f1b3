//go:build linux

package e2e

import (
	"maps"
	"slices"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/baracodasim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/blueboxsim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/idbluesim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/rfesim"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
)

const uhfID, hfID = "3074257BF7194E4000001A85", "E004010012345678"

func TestEveryReaderGivesEventsAndMetrics(t *testing.T) {
	s := newSite(t)
	all := s.attachEach(everyProtocol)
	s.run()
	s.metricIs(37, "rfid_reader_temperature_celsius", "reader=bluebox") // by now it has found its queue empty
	uhf, hf := newTag(uhfID), newTag(hfID)
	for _, r := range s.readers {
		tag, technology, uri := uhf, event.EPCGen2, "urn:epc:id:sgtin:0614141.812345.6789"
		p := protocolOf(r.protocol)
		if p.Handheld {
			tag, technology, uri = hf, event.ISO15693, ""
		}
		if p.Passive { // it sends an id and no more
			technology = event.Unknown
		}
		r.Field().Add(tag)
		e := s.event(r.name, event.TagRead, "")
		r.Field().Remove(tag)
		if e.Tag.ID.String() != idOf(tag) || e.Tag.Technology != technology || e.Tag.EPC.URI != uri || e.Protocol != r.protocol || e.Stored {
			t.Errorf("tag %s gave %s", idOf(tag), e.AppendJSON(nil))
		}
		status, of := s.status(r.name, envelope.Online), "reader="+r.name
		s.metricIs(1, "rfid_reader_up", of)
		s.metricIs(1, "rfid_reader_info", of, "protocol="+r.protocol, "model="+status.Model, "firmware="+status.Firmware)
		for _, series := range [][]string{
			{"rfid_tag_reads_total", of}, {"rfid_reader_last_frame_timestamp_seconds", of},
			{"rfid_reader_bytes_total", of, "direction=in"}, {"rfid_reader_bytes_total", of, "direction=out"},
		} {
			if value := s.metric(series[0], series[1:]...); value <= 0 && (!p.Passive || !slices.Contains(series, "direction=out")) {
				t.Errorf("%v is %v", series, value)
			}
		}
	}
	all["baracoda"].Device.(*baracodasim.Scanner).ScanBarcode("PALLET-7")
	if e := s.event("baracoda", event.BarcodeRead, ""); e.Barcode.Text != "PALLET-7" {
		t.Errorf("got %s", e.AppendJSON(nil))
	}
	s.metricIs(1, "rfid_barcode_reads_total", "reader=baracoda")
	s.metricIs(1, "rfid_mqtt_connected")
	s.agent.await("a charge for both handhelds", func() bool {
		return s.metric("rfid_reader_battery_ratio", "reader=idblue") > 0 && s.metric("rfid_reader_battery_ratio", "reader=baracoda") > 0
	})
	s.agent.await("the count of published events to agree with the subscriber", func() bool {
		return s.metric("rfid_spool_events") == 0 && s.metric("rfid_events_published_total") == float64(len(s.distinct()))
	})
	s.wantUnbroken()
}

func TestReadersReportMoreThanTags(t *testing.T) {
	s := newSite(t, `commands.allow = "destructive"`)
	dock, gate, pen := s.onPTY("rfe"), s.onTCP("bluebox", "records = true"), s.onPTY("idblue", "inventory = false")
	dock.Device.(*rfesim.Reader).SetInput(12, true)
	s.run()

	if e := s.event("rfe", event.ReaderInputs, ""); !slices.Equal(e.Inputs.High, []int{12}) {
		t.Errorf("got %s", e.AppendJSON(nil))
	}
	for kind, frame := range map[event.Type][]byte{
		event.ReaderState:        rfesim.Frame(0x9003, []byte{0x11}),
		event.ReaderFault:        rfesim.Frame(0x9004, []byte{0, 0, 0, 0, 0, 0, 0, 1}),
		event.ReaderNotification: rfesim.Frame(0x9006, []byte{1, 2}),
	} {
		dock.port.Inject(frame)
		s.event("rfe", kind, "")
	}
	dock.Restart()
	s.event("rfe", event.ReaderRestarted, "")
	s.reads(dock)

	gate.Device.(*blueboxsim.Reader).AddRecord([]byte{0xCA, 0xFE})
	if e := s.event("bluebox", event.ReaderRecord, ""); e.Record.Data.String() != "CAFE" || !e.Stored {
		t.Errorf("got %s", e.AppendJSON(nil))
	}

	tag := pen.show()
	for mode, kind := range map[string]event.Type{"reactive": event.ReaderButton, "write_block": event.TagWritten} {
		s.do("idblue", "set_connected_mode", `"mode":"`+mode+`"`)
		pen.Device.(*idbluesim.Reader).Press()
		s.event("idblue", kind, "")
	}
	s.event("idblue", event.TagWritten, idOf(tag))
}

func TestReaderComesBackByItself(t *testing.T) {
	t.Parallel()
	for _, protocol := range everyProtocol {
		t.Run(protocol, func(t *testing.T) {
			s := newSite(t)
			sick, other := s.attach(protocol), s.onTCP("rfe")
			other.name = "other"
			sick.port.Unplug()
			later := s.now()
			s.start()
			s.status("other", envelope.Online)

			recovers := func(repair func()) {
				t.Helper()
				later.event(protocol, event.ReaderOffline, "")
				s.metricIs(0, "rfid_reader_up", "reader="+protocol)
				s.reads(other)
				if status := parse[envelope.ReaderStatus](t, []byte(s.stored()[s.topic(protocol+"/status")])); status.State != envelope.Offline || status.LastError == "" {
					t.Errorf("the retained status is %+v", status)
				}
				later = s.now()
				repair()
				later.event(protocol, event.ReaderOnline, "")
				s.reads(sick)
				s.metricIs(1, "rfid_reader_up", "reader="+protocol)
				later = s.now()
			}
			plug := func() { must(t, sick.port.Plug()) }
			recovers(plug) // missing at start
			sick.port.Unplug()
			sick.Restart() // it draws its power from the port
			recovers(plug)
			reconnects := 1
			if slices.Contains(activeProtocols, protocol) {
				sick.port.SetFault(sim.Silent)
				recovers(func() { sick.port.SetFault(sim.Healthy) })
				reconnects++
			}

			s.metricIs(reconnects, "rfid_reader_reconnects_total", "reader="+protocol)
			s.none("other", event.ReaderOffline, "")
		})
	}
}

func TestTwoReadersShareABus(t *testing.T) {
	s := newSite(t)
	gate := s.onPTY("bluebox")
	ramp := &reader{
		Device: gate.Device.(*blueboxsim.Reader).Add(236), name: "ramp", protocol: "bluebox", address: gate.address, keys: []string{"node = 236"},
	}
	s.readers = append(s.readers, ramp)
	s.run()
	atGate, atRamp := s.reads(gate), s.reads(ramp)
	s.do("ramp", "stop_inventory", "")
	s.reads(gate)
	if ramp.Scanning() {
		t.Error("the ramp still scans")
	}
	s.none("ramp", "", atGate.Tag.ID.String())
	s.none("bluebox", "", atRamp.Tag.ID.String())
}

func TestSIGTERMStopsInventory(t *testing.T) {
	s := newSite(t)
	s.attachEach(protocolsWith("stop_inventory"))
	s.run()
	for _, r := range s.readers {
		s.agent.await(r.name+" to scan", r.Scanning)
	}
	later := s.now()
	s.agent.stop()
	later.status("", envelope.Offline)
	stored := s.stored()
	for _, r := range s.readers {
		if scansByItself := r.protocol == "bluebox"; r.Scanning() != scansByItself {
			t.Errorf("%s is not as it was found; scanning: %t", r.name, r.Scanning())
		}
		later.event(r.name, event.ReaderOffline, "")
		wantText(t, stored[s.topic(r.name+"/status")], `"state":"offline"`)
	}
	wantText(t, stored[s.topic("status")], `"state":"offline"`)
}

func TestStatusIsRetainedRepeatedAndWilled(t *testing.T) {
	s := newSite(t)
	s.onTCP("rfe")
	s.run()
	s.status("rfe", envelope.Online)
	s.await("the catalogue", func(m message) bool { return m.Topic == s.topic("rfe/catalog") })
	before := s.stored()
	wantText(t, before[s.topic("status")], `"state":"online"`)
	wantText(t, before[s.topic("rfe/status")], `"state":"online"`, `"inventory":true`)
	wantText(t, before[s.topic("rfe/catalog")], `"name":"read_tag"`)

	s.excused[s.topic("status")] = true
	for topic := range before { // as a broker with no disk would forget them
		s.client.Publish(topic, "", true)
	}
	later := s.now()
	s.broker.Restart()
	for topic, payload := range before {
		later.await(topic+" again", func(m message) bool { return m.Topic == topic && string(m.Payload) == payload })
	}
	if after := s.stored(); !maps.Equal(after, before) {
		t.Errorf("the broker keeps %.100v", after)
	}
	s.metricIs(1, "rfid_mqtt_reconnects_total")

	later = s.now()
	s.agent.kill()
	later.status("", envelope.Offline)
	wantText(t, s.stored()[s.topic("status")], `"state":"offline"`)
}
