//go:build linux

package e2e

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/blueboxsim"
	"github.com/rfid-agent/rfid-agent/internal/link/canbus/slcan"
	"github.com/rfid-agent/rfid-agent/internal/link/j1939"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// The two tag reports that section 6.53 of the RFE manual prints. It leaves out their checksums, and its
// length bytes are one too high, which is corrected here.
var rfeManualReads = []string{
	"52 46 45 01 9002 02 10 03 01 0E 3000300833b23333014035050000 04",
	"52 46 45 01 9002 02 12 03 01 0E 3000300833b23333014035050000 02 37 04",
}

const rfeManualTag = "300833B23333014035050000"

// The IDBLUE manual prints no whole report. This is its marker for an event, and then the answer that it lays out
// for GET_TAG_ID, with the tag of its appendix A. The Baracoda manual prints no capture and no tag at all.
var idblueManualRead = []string{"70 0000", "01 000F 1A0301091E00 08 99010000070000E0"}

const idblueManualTag = "E000000700000199"

// Two tag codes from real BLUEBOX readers, as their users have posted them, and the tags in them.
var postedBlueboxCodes = map[string]string{
	"34003030313433353530303830315166":         "303031343335353030383031",
	"4000E2002003031901440940B5B2ACDC2011F021": "E2002003031901440940B5B2ACDC2011",
}

func withXORChecksum(literal string) []byte {
	frame, sum := testenv.Bytes(literal), byte(0)
	for _, b := range frame {
		sum ^= b
	}
	return append(frame, sum)
}

// behindSer2net moves a reader from its terminal to a serial server.
func (r *reader) behindSer2net(t *testing.T) {
	scheme, device := "tcp://", r.address
	if path, isAdapter := strings.CutPrefix(r.address, "slcan://"); isAdapter {
		scheme, device = "slcan+tcp://", path
	}
	address := testenv.FreeAddress(t)
	config := fmt.Sprintf("connection: &reader\n  accepter: tcp,%s\n  connector: serialdev,%s,115200n81,local\n",
		strings.Replace(address, ":", ",", 1), device)
	file := filepath.Join(t.TempDir(), "ser2net.yaml")
	must(t, os.WriteFile(file, []byte(config), 0o600))
	launch(t, nil, testenv.Program(t, "ser2net"), "-n", "-u", "-c", file)
	r.address = scheme + address
}

// engineTraffic returns an engine's start as an SLCAN adapter reports it, in parts. The recording is public data;
// where that is absent, there is only the simulator's engine.
func engineTraffic(t *testing.T) (parts [][]byte) {
	if os.Getenv("RFID_AGENT_TESTDATA") == "" {
		t.Log("RFID_AGENT_TESTDATA is not set, so the bus carries no recorded traffic")
		return [][]byte{nil}
	}
	lines := slices.Collect(strings.Lines(string(testenv.Data(t, "j1939-engine-startup.candump"))))
	for some := range slices.Chunk(lines, 40) {
		var part []byte
		for _, line := range some {
			part = slcan.Append(part, orPanic(j1939.ParseCandump(line)).Frame)
		}
		parts = append(parts, part)
	}
	return parts
}

// The main job, on the most real input that there is without a reader. The simulators answer the agent's
// requests, and every read is bytes from a manual or from a real reader.
func TestRealFramesSurviveARenameOnASlowLink(t *testing.T) {
	t.Parallel()
	ca := brokertest.NewAuthority(t)
	broker := brokertest.Mosquitto(t, ca.Listener(), brokertest.Login(t, "gw", "secret", "new"),
		"acl_file "+brokertest.File(t, brokertest.DocumentedACL(t)))
	link := brokertest.NewSlowProxy(t, broker.Addr, brokertest.Link{RoundTrip: 100 * time.Millisecond, BytesPerSecond: 64_000 / 8})
	consumer := brokertest.Subscribe(t, broker.OpenAddr, "rfid/+/+/tags") // a feed would object to the old name in an event
	s := &site{
		feed: feed{subscription: &subscription{t: t}}, url: "mqtts://" + link.Addr, dir: t.TempDir(),
		keys: []string{fmt.Sprintf("mqtt.tls.ca_file = %q", ca.File), `mqtt.password = "secret"`},
	}
	dock, gate := s.onPTY("rfe", everyRead...), s.onPTY("bluebox", everyRead...)
	pen := s.onPTY("idblue", "inventory = false")
	for _, r := range s.readers {
		r.behindSer2net(t)
	}
	bluebox, engine := gate.Device.(*blueboxsim.Reader), engineTraffic(t)

	const readsInRound = 5
	rounds := 0
	runAs := func(name string) {
		s.env = []string{"RFID_AGENT_AGENT__ID=" + name, "RFID_AGENT_MQTT__USERNAME=" + name}
		s.start()
		s.metricIs(3, "rfid_reader_up")
	}
	read := func(n int) {
		before := int(max(s.metric("rfid_tag_reads_total"), 0))
		for range n {
			rounds++
			for _, literal := range rfeManualReads {
				dock.port.Inject(withXORChecksum(literal))
			}
			pen.port.Inject(append(withXORChecksum(idblueManualRead[0]), withXORChecksum(idblueManualRead[1])...))
			for code := range postedBlueboxCodes {
				gate.port.Inject(engine[rounds%len(engine)])
				bluebox.StoreGarbage(testenv.Bytes(code)) // which is to say, exactly these bytes
			}
			bluebox.Chatter(testenv.Bytes(uhfID))
		}
		s.metricIs(before+readsInRound*n, "rfid_tag_reads_total")
		s.agent.await("the BLUEBOX's queue to be empty", func() bool {
			queued, _ := bluebox.Waiting()
			return queued == 0
		})
	}

	runAs("gw")
	read(5)
	s.metricIs(0, "rfid_spool_events")
	link.Swallow(true)
	read(20) // 100 events wait
	s.agent.stop()
	link.Swallow(false)
	runAs("new")
	read(5)
	s.metricIs(0, "rfid_spool_events")

	want := map[string]int{}
	for _, phase := range []struct {
		topics, agent string
		rounds        int
	}{{"gw", "gw", 5}, {"new", "gw", 20}, {"new", "new", 5}} {
		want[fmt.Sprintf("rfid/%s/rfe/tags %s %s", phase.topics, phase.agent, rfeManualTag)] = 2 * phase.rounds
		want[fmt.Sprintf("rfid/%s/idblue/tags %s %s", phase.topics, phase.agent, idblueManualTag)] = phase.rounds
		for _, tag := range postedBlueboxCodes {
			want[fmt.Sprintf("rfid/%s/bluebox/tags %s %s", phase.topics, phase.agent, tag)] = phase.rounds
		}
	}
	got, seen := map[string]int{}, map[string]bool{}
	consumer.Await("every read", func(m brokertest.Message) bool {
		if e := parse[event.Event](t, m.Payload); !seen[e.ID] {
			seen[e.ID] = true
			got[fmt.Sprint(m.Topic, " ", e.Agent, " ", e.Tag.ID.String())]++
		}
		return len(seen) == readsInRound*rounds
	})
	if !maps.Equal(got, want) || s.metric("rfid_mqtt_refused") != 0 || s.metric("rfid_events_dropped_total") != 0 {
		t.Errorf("got\n%v, want\n%v", got, want)
	}
}
