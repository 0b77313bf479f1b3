package config

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/readers"
)

func example(t testing.TB) string {
	t.Helper()
	text, err := os.ReadFile("../../config.example.toml")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func parse(t *testing.T, text string, environ ...string) *Config {
	t.Helper()
	c, err := Parse("/etc/agent.toml", []byte(text), environ, protocols.All...)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestExample(t *testing.T) {
	c := parse(t, example(t))
	dock, gate, pen := c.Readers[0], c.Readers[1], c.Readers[2]
	if c.Agent.ID != "gw1" || c.Spool.MaxSize != 256<<20 || c.MQTT.KeepAlive != 15*time.Second || len(c.Readers) != 5 {
		t.Errorf("got %+v", c)
	}
	if dock.Antennas[2] != "outside" || dock.Labels["site"] != "Zürich" || *dock.Allow != readers.Write {
		t.Errorf("dock is %+v", dock)
	}
	if gate.Bus != (Bus{235, 20, 250000}) || *gate.Dedupe != time.Second || *gate.DepartAfter != 5*time.Second {
		t.Errorf("gate is %+v", gate)
	}
	if pen.Baud != 57600 || *pen.Dedupe != 0 || *pen.DepartAfter != 0 || pen.Timezone.Location().String() != "Europe/Zurich" {
		t.Errorf("pen is %+v", pen)
	}
}

func TestExampleKeysThatAreCommentedOutExist(t *testing.T) {
	text := regexp.MustCompile(`(?m)^# (\w+ = |\[)`).ReplaceAllString(example(t), "$1")
	_, err := Parse("agent.toml", []byte(text), nil, protocols.All...)
	if lines := strings.Split(err.Error(), "\n"); len(lines) != 3 || !strings.Contains(lines[0], "mqtt.password_file") ||
		!strings.Contains(lines[1], "mqtt.tls") || !strings.Contains(lines[2], "webhook.secret_file: open") {
		t.Errorf("want only the missing files, got:\n%v", err)
	}
}

func TestAFileReadsTheSameHoweverItWasSaved(t *testing.T) {
	plain := example(t)
	want := parse(t, plain)
	for name, to := range map[string]encoding.Encoding{
		"UTF-8 with a mark": unicode.UTF8BOM, "Windows-1252": charmap.Windows1252,
		"UTF-16LE": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "UTF-16BE": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE with no mark": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
	} {
		saved, err := to.NewEncoder().String(strings.NewReplacer("\n", "\r\n", `"rfe"`, `"RFE"`, `"auto"`, `"Auto"`, `"write"`, `"WRITE"`).Replace(plain))
		got := parse(t, saved)
		if to == charmap.Windows1252 { // a guess, which is the first warning
			got.Warnings = append([]string(nil), got.Warnings[1:]...)
		}
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s reads differently (%v)", name, err)
		}
	}
}

func TestEnvironment(t *testing.T) {
	c := parse(t, "[readers.Dock-1]\nprotocol = 'rfe'\naddress = 'COM3'\n",
		"RFID_AGENT_MQTT__URL=ws://broker", "RFID_AGENT_MQTT__PASSWORD=007", "RFID_AGENT_READERS__DOCK_1__BAUD=19200",
		"RFID_AGENT_READERS__DOCK_1__INCLUDE=30, E2", "RFID_AGENT_HTTP__LISTEN=", "RFID_AGENT_AGENT__DATA_DIR=data", "RFID_AGENT_TESTDATA=/data",
		"RFID_AGENT_READERS__NEW__PROTOCOL=idblue", "RFID_AGENT_READERS__NEW__ADDRESS=COM4", "RFID_AGENT_READERS__NEW__INVENTORY=false")
	dock, added := c.Readers[0], c.Readers[1]
	if c.MQTT.URL != "ws://broker" || c.MQTT.Password != "007" || c.HTTP.Listen != "" || c.Agent.DataDir != Path(filepath.Join("/etc", "data")) {
		t.Errorf("got %+v", c)
	}
	if dock.Name != "Dock-1" || dock.Baud != 19200 || len(dock.Include) != 2 || added.Name != "new" || added.Inventory {
		t.Errorf("got %+v", c.Readers)
	}
}

func TestEveryProblemAtOnce(t *testing.T) {
	const text = `[mqtt]
keep_alive = 30
passwrod = "hunter2"
prefix = "rfid/#"
[spool]
max_size = 1000
[readers.a]
protocol = "rfe"
address = "/dev/ttyUSB0"
baud = 1.9
mode = "queue"
[readers.b]
protocol = "idblue"
address = "/dev/../dev/ttyUSB0"
antennas = { 300 = "x" }
[readers.c]
protocol = "bluebx"
node = 257
[readers."d e"]
protocol = "bluebox"
address = "tcp://host:4001"
`
	want := []string{
		`RFID_AGENT_MQTT__QOS: mqtt.qos: must be a whole number from 0 to 1`,
		`f:2: mqtt.keep_alive: needs a unit and quotes, such as "30s"`,
		`f:3: mqtt.passwrod: is not known; did you mean "password"?`,
		`f:4: mqtt.prefix: must be topic levels`,
		`f:6: spool.max_size: needs a unit and quotes, such as "256MiB"`,
		`f:10: readers.a.baud: must be a whole number from 300 to 4000000`,
		`f:11: readers.a.mode: is not known`,
		`f:14: readers.b.address: is the same port as reader "a" has`,
		`f:15: readers.b.antennas.300: must be a whole number from 0 to 255`,
		`f:16: readers.c.address: is required`,
		`f:17: readers.c.protocol: must be one of`,
		`f:18: readers.c.node: must be a whole number from 0 to 253`,
		`f:19: readers.d e: the name must be up to 64 letters, digits, - and _, such as "d-e"`,
		`f:21: readers.d e.address: must be a CAN bus`,
	}
	_, err := Parse("f", []byte(text), []string{"RFID_AGENT_MQTT__QOS=2"}, protocols.All...)
	if !slices.EqualFunc(strings.Split(err.Error(), "\n"), want, strings.HasPrefix) || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("got:\n%v", err)
	}
}

func TestSingleProblems(t *testing.T) {
	const bus = "[readers.a]\nprotocol='bluebox'\naddress='can://can0'\n[readers.b]\nprotocol='bluebox'\naddress='can://can0'\n"
	for text, want := range map[string]string{
		"\n[mqtt]\npassword = hunter2":          "f:3: ",
		"[mqtt]\nqos = 1\nqos = 0":              "f:3: ",
		" \n":                                   "f: is empty",
		"mqtt = 1":                              "f:1: mqtt: must be a table",
		"[[readers]]\nprotocol = 'rfe'":         "f:1: readers: must be a table",
		"[reader.dock]":                         `f:1: reader: is not known; did you mean "readers"?`,
		"mqtt.url = 'http://user:hunter2@host'": "f:1: mqtt.url: ",
		"http.listen = '9630'":                  "f:1: http.listen: must be host:port",
		"mqtt.batch = 2\nhome_assistant.discovery = true": "f:2: home_assistant.discovery: needs mqtt.batch = 1",
		bus:                                  `f:4: readers.b.node: is also the node of reader "a"`,
		bus + "node=1\nbitrate=500000":       "f:4: readers.b: shares its bus",
		bus + "node=20":                      "f:4: readers.b.source: is the reader's node too",
		bus + "node=1\ntimezone='Mars/Base'": "f:8: readers.b.timezone: ",
		bus + "node=1\ninclude=['30','urn:epc:idpat:nope']": "f:8: readers.b.include[1]: ",
	} {
		_, err := Parse("f", []byte(text), nil, protocols.All...)
		if err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "\n") || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestOnePortUnderTwoNames(t *testing.T) {
	alias := filepath.Join(t.TempDir(), "by-id")
	if err := os.Symlink(os.DevNull, alias); err != nil {
		t.Skip(err)
	}
	text := "readers.a = {protocol='rfe', address='" + os.DevNull + "'}\nreaders.b = {protocol='rfe', address='" + alias + "'}"
	if _, err := Parse("f", []byte(text), nil, protocols.All...); err == nil || !strings.HasPrefix(err.Error(), "f:2: readers.b.address: is the same port") {
		t.Errorf("got %v", err)
	}
}

func TestNeedRestart(t *testing.T) {
	next := parse(t, "commands.allow = 'read'\nmqtt.version = 5\nspool.max_size = '1 GB'\nreaders.a = {protocol='rfe', address='COM1'}")
	if got := parse(t, "[agent]").NeedRestart(next); !slices.Equal(got, []string{"mqtt.version", "spool.max_size"}) {
		t.Errorf("got %v", got)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(example(f))
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "_file") { // it would read whatever the fuzzer names
			return
		}
		if _, err := Parse("f", []byte(text), nil, protocols.All...); err != nil && !strings.HasPrefix(err.Error(), "f:") {
			t.Errorf("a problem with no place: %v", err)
		}
	})
}
