package doctor

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/demo"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/baracodasim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/blueboxsim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/idbluesim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/llrpsim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/m100sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/rfesim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/textsim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/uhfreadersim"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/spool"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/llrp"
)

func parse(t *testing.T, lines ...string) *config.Config {
	t.Helper()
	c, err := config.Parse(filepath.Join(t.TempDir(), "config.toml"), []byte("agent.id = 'gw1'\nagent.data_dir = 'data'\n"+strings.Join(lines, "\n")), nil, protocols.All...)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func want(t *testing.T, text string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).MatchString(text) {
			t.Errorf("nothing like %q in:\n%.6000s", pattern, text)
		}
	}
}

// setClock moves the fake clock on from the year 2000, which drivers take for a clock that is not set.
func setClock() { time.Sleep(time.Until(time.Date(2026, 11, 21, 14, 30, 0, 0, time.UTC))) }

// visitSimulator checks one reader that is shown a tag, and returns the verdicts.
func visitSimulator(t *testing.T, p *readers.Protocol, device sim.Device, keys ...string) string {
	t.Helper()
	tag := sim.NewGen2(testenv.Bytes(demo.UHFTag))
	if p.Handheld {
		tag = sim.NewHF(testenv.Bytes(demo.HFTag), 112)
	}
	if len(device.Field().Tags()) == 0 {
		device.Field().Add(tag)
	}
	port := sim.NewPort(device)
	defer port.Unplug()
	table := fmt.Sprintf("[readers.r]\nprotocol = %q\naddress = %q", p.Name, link.HostAddress(p, "127.0.0.1:1"))
	d := &doctor{Options: Options{Config: parse(t, append([]string{table}, keys...)...), Wait: 20 * time.Second, Out: io.Discard, Port: port.Dial}}
	d.checkReaders(t.Context(), io.Discard, io.Discard)
	return d.verdicts.String()
}

func TestAHealthyReaderPassesAndIsLeftAsItWas(t *testing.T) {
	for _, p := range protocols.All {
		t.Run(p.Name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				setClock()
				device := demo.NewDevice(p)
				if store, ok := device.(interface{ Store([]byte) }); ok {
					store.Store(testenv.Bytes(map[bool]string{true: "E004010000000001", false: demo.UHFTag}[p.Handheld]))
				}
				saved := device.(interface{ Saved() string }).Saved
				before, scanned := saved(), device.Scanning()
				verdicts := visitSimulator(t, p, device, demo.Keys(device))
				want(t, verdicts, "ok +It answers", "ok +It read the .* tag (3074|E00401001234)", "ok +Commands that only read were answered: [1-9]", "ok +Confirmed")
				if regexp.MustCompile(`(?m)^  (FAIL|warn)`).MatchString(verdicts) || saved() != before || device.Scanning() != scanned {
					t.Errorf("saved %s, and now %s; scanning: %t\n%s", before, saved(), device.Scanning(), verdicts)
				}
			})
		})
	}
}

func quirky[Q any, D interface {
	sim.Device
	SetQuirks(Q)
}](newDevice func() D, q Q, also ...func(D)) func() sim.Device {
	return func() sim.Device {
		d := newDevice()
		d.SetQuirks(q)
		for _, prepare := range also {
			prepare(d)
		}
		return d
	}
}

func bluebox(s blueboxsim.Setup) func() sim.Device {
	return func() sim.Device {
		d := blueboxsim.New()
		d.Configure(s)
		return d
	}
}

func TestEachWrongAssumptionThatHasAKeyGetsItsAdvice(t *testing.T) {
	longTag := func(r *rfesim.Reader) { r.Field().Add(sim.NewGen2(bytes.Repeat([]byte{0x30}, 14))) }
	stored := func(r *idbluesim.Reader) { r.Store(testenv.Bytes(demo.HFTag)) }
	barcode := func(s *baracodasim.Scanner) { time.AfterFunc(4*time.Second, func() { s.ScanBarcode("4006381333931") }) }
	advised := map[string]bool{}
	for _, c := range []struct {
		protocol, key, advice string
		device                func() sim.Device
	}{
		{"rfe", "", `pc_prefix = "always"`, quirky(rfesim.New, rfesim.Quirks{PCPrefix: true})},
		{"rfe", "", `pc_prefix = "never"`, quirky(rfesim.New, rfesim.Quirks{}, longTag)},
		{"rfe", "", `rssi = false`, quirky(rfesim.New, rfesim.Quirks{NoRSSI: true})},
		{"rfe", `heartbeat = "duplex"`, `heartbeat = "on"`, quirky(rfesim.New, rfesim.Quirks{IgnoresEcho: true})},
		{"bluebox", "", `mode = "queue"`, bluebox(blueboxsim.Setup{WrongModeBit: true})},
		{"bluebox", "", `mode = "inventory"`, bluebox(blueboxsim.Setup{WrongModeBit: true, OnDemand: true})},
		{"bluebox", "", `fields = ["antenna"]`, bluebox(blueboxsim.Setup{Antenna: true})},
		{"idblue", "", `stop_timeout = "7s"`, quirky(idbluesim.New, idbluesim.Quirks{StopTime: 5 * time.Second})},
		{"idblue", "", `inventory = false`, quirky(idbluesim.New, idbluesim.Quirks{NoRemoteScan: true})},
		{"idblue", "", `check_interval = "2s"`, quirky(idbluesim.New, idbluesim.Quirks{QueuedHeartbeatsLost: true})},
		{"idblue", "", `collect_stored = false`, quirky(idbluesim.New, idbluesim.Quirks{EntriesFromOne: true}, stored)},
		{"baracoda", "", `sequence_byte = "last"`, quirky(baracodasim.New, baracodasim.Quirks{SequenceLast: true})},
		{"baracoda", "", `frame_format = "framed"`, quirky(baracodasim.New, baracodasim.Quirks{IgnoresACK: true})},
		{"baracoda", "", `erase_unlocked = true`, quirky(baracodasim.New, baracodasim.Quirks{NoLock: true})},
		{"baracoda", "", `sync_clock = false`, quirky(baracodasim.New, baracodasim.Quirks{BCDClock: true})},
		{"baracoda", "", `short_aim = true`, quirky(baracodasim.New, baracodasim.Quirks{ShortAIM: true}, barcode)},
		{"llrp", "", `use_antennas = [1, 2]`, quirky(llrpsim.New, llrpsim.Quirks{Antennas: 4})},
		{"llrp", `session = 2`, `session = 0`, quirky(llrpsim.New, llrpsim.Quirks{Manufacturer: 161})},
		{"llrp", `read_tid = true`, `tid_words = 2`, quirky(llrpsim.New, llrpsim.Quirks{TIDWords: 2})},
		{"m100", "", `check_crc = false`, quirky(m100sim.New, m100sim.Quirks{NoCRC: true})},
		{"uhfreader", `model = "18"`, `model = "288"`, quirky(uhfreadersim.New, uhfreadersim.Quirks{})},
		{"uhfreader", "", `mode = "poll"`, quirky(uhfreadersim.New, uhfreadersim.Quirks{Is18: true}, func(r *uhfreadersim.Reader) { r.SetMode(1, 0) })},
		{"text", `format = "decimal"`, `format = "hex"`, func() sim.Device { return textsim.New() }},
	} {
		key, _, _ := strings.Cut(c.advice, " ")
		advised[c.protocol+" "+key] = true
		t.Run(c.protocol+" "+c.advice, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				setClock()
				p, _ := protocols.Find(c.protocol)
				want(t, visitSimulator(t, p, c.device(), c.key), `FAIL +Contradicted: .* In \[readers\.r\], set `+regexp.QuoteMeta(c.advice))
				if strings.HasPrefix(c.key, key) {
					c.key = ""
				}
				if verdicts := visitSimulator(t, p, c.device(), c.key, c.advice); strings.Contains(verdicts, "FAIL") {
					t.Errorf("after taking the advice:\n%s", verdicts)
				}
			})
		})
	}
	for _, p := range protocols.All {
		for _, a := range p.Assumptions {
			if a.Key != "" && !advised[p.Name+" "+a.Key] {
				t.Errorf("no case gives advice on %s's %s", p.Name, a.Key)
			}
		}
	}
}

func TestAReaderThatIsSilentOrGoneFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		port := sim.NewPort(rfesim.New())
		d := &doctor{Options: Options{Config: parse(t, "readers.r = {protocol = 'rfe', address = 'COM1'}"), Wait: time.Minute, Out: io.Discard, Port: port.Dial}}
		d.checkReaders(t.Context(), io.Discard, io.Discard)
		time.AfterFunc(10*time.Second, func() { port.SetFault(sim.Silent) })
		for range 2 {
			d.checkReaders(t.Context(), io.Discard, io.Discard)
		}
		port.Unplug()
		d.checkReaders(t.Context(), io.Discard, io.Discard)
		want(t, d.verdicts.String(), "(?s)warn +It read nothing.*FAIL +The connection ended.*FAIL +It does not come online.*FAIL +Cannot connect")
	})
}

func TestAReaderThatAnswersIsNotSentToTheProbe(t *testing.T) {
	for reason, c := range map[string]struct {
		quirks llrpsim.Quirks
		key    string
	}{
		"power_dbm: the reader can send with 10 to 30 dBm": {key: "power_dbm = 33"},
		"another client is connected":                      {quirks: llrpsim.Quirks{OtherClient: true}},
	} {
		synctest.Test(t, func(t *testing.T) {
			verdicts := visitSimulator(t, llrp.Protocol, quirky(llrpsim.New, c.quirks)(), c.key)
			if want(t, verdicts, "FAIL +It does not come online: "+reason); strings.Contains(verdicts, "probe") {
				t.Errorf("got\n%s", verdicts)
			}
		})
	}
}

func TestBesideARunningAgentNothingElseIsTouched(t *testing.T) {
	c := parse(t)
	s, err := spool.Open(spool.Options{
		Dir: filepath.Join(string(c.Agent.DataDir), "spool"), MaxSize: 1 << 20, Log: slog.New(slog.DiscardHandler),
		Gap: func(event.Gap) (output.Stream, []byte) { return "events", nil },
	})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	var out strings.Builder
	if _, failures := Run(t.Context(), Options{Config: c, Out: &out}); failures != 1 || strings.Contains(out.String(), "Broker") {
		t.Errorf("%d failures:\n%s", failures, &out)
	}
	want(t, out.String(), "FAIL +An agent is running")
}

func TestADataFolderThatCannotBeWrittenFails(t *testing.T) {
	d := &doctor{Options: Options{Config: parse(t), Out: io.Discard}}
	if err := os.WriteFile(string(d.Config.Agent.DataDir), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	d.checkDataDir()
	want(t, d.verdicts.String(), "FAIL +The data folder .* cannot be written")
}

func TestAClockThatWasNeverSetFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // where it is the year 2000
		d := &doctor{Options: Options{Out: io.Discard}}
		d.checkClock()
		want(t, d.verdicts.String(), "FAIL +The clock says 2000-01-01")
	})
}

func TestTheBrokerIsCheckedAndTheReportHasNoSecret(t *testing.T) {
	server := brokertest.Mosquitto(t, brokertest.Login(t, "token-of-gw1", "correct horse"))
	everything := brokertest.Subscribe(t, server.OpenAddr, "#")
	port := sim.NewPort(rfesim.New())
	defer port.Unplug()
	run := func(password string, keys ...string) (report string, failures int) {
		c := parse(t, append(keys, fmt.Sprintf("mqtt.url = %q\nmqtt.username = 'token-of-gw1'\nmqtt.password = %q", server.URL(), password),
			"http.password = 'hunter2'\n[readers.r]\nprotocol = 'rfe'\naddress = 'COM1'",
			"on_connect = [{command = 'read_tag', args = {tag = '3000', length = 2, password = 'C0FFEE42'}}]")...)
		text, failures := Run(t.Context(), Options{Config: c, Version: "v9", Out: io.Discard, Port: port.Dial})
		if found := regexp.MustCompile("token-of-gw1|horse|hunter2|C0FFEE42").Find(text); found != nil {
			t.Errorf("%s is in the report", found)
		}
		if _, err := os.Stat(string(c.Agent.DataDir)); err == nil {
			t.Error("the data folder was made")
		}
		return string(text), failures
	}
	report, failures := run("correct horse", "mqtt.max_rate = 50")
	want(t, report, "^# rfid-agent v9", "ok +Logged in with MQTT 5. The broker has up to 20 messages in flight", "ok .* subscription to rfid/gw1/./cmd/",
		"warn .* up to 50 events a second.* raise mqtt.batch", `readers.r.address = "COM1"`, `mqtt.keep_alive = "15s"`, "# Trace\n.* r > 524645")
	if failures != 0 {
		t.Errorf("%d failures:\n%.3000s", failures, report)
	}
	report, _ = run("wrong horse")
	want(t, report, "FAIL +Cannot log in: .*not authorized")

	everything.Publish("mark", "", false)
	everything.Await("the mark", func(m brokertest.Message) bool { return m.Topic == "mark" })
	if published := everything.Messages(); len(published) != 1 {
		t.Errorf("published: %v", published)
	}
}

func TestTheRateThatTheLimitsAllow(t *testing.T) {
	for keys, want := range map[string]string{
		"":                                   "200 mqtt.batch",
		"mqtt.batch = 100":                   "20000 mqtt.batch",
		"mqtt.batch = 10\nmqtt.max_rate = 5": "50 mqtt.batch",
		"mqtt.max_byte_rate = '42kB'":        "100 mqtt.max_byte_rate",
		"mqtt.max_byte_rate = '45kB'\nmqtt.batch = 100\nmqtt.compress = 'gzip'": "1000 mqtt.max_byte_rate",
	} {
		if rate, key := eventRate(parse(t, keys).MQTT, 20, 100*time.Millisecond); fmt.Sprintf("%.0f %s", rate, key) != want {
			t.Errorf("%q: got %g %s, want %s", keys, rate, key, want)
		}
	}
}
