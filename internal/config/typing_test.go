package config

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/protocols"
)

func TestAVariableThatSetsNothingIsNamedWithItsRightSpelling(t *testing.T) {
	for variable, want := range map[string]string{
		"RFID_AGENT_COMMANDS_ALLOW=none":          "RFID_AGENT_COMMANDS__ALLOW?",
		"RFID_AGENT_COMANDS_ALLOW=none":           "RFID_AGENT_COMMANDS__ALLOW?",
		"rfid_agent_commands__allow=none":         "RFID_AGENT_COMMANDS__ALLOW?",
		"RFID-AGENT_COMMANDS.ALLOW=none":          "RFID_AGENT_COMMANDS__ALLOW?",
		"RFIDAGENT_COMMANDS__ALLOW=none":          "RFID_AGENT_COMMANDS__ALLOW?",
		"RFID_AGENT_MQTT_PASSWORD=hunter2":        "RFID_AGENT_MQTT__PASSWORD?",
		"RFID_AGENT_MQTT_TLS_CA_FILE=ca.pem":      "RFID_AGENT_MQTT__TLS__CA_FILE?",
		"RFID_AGENT_ID=gw1":                       "RFID_AGENT_AGENT__ID?",
		"RFID_AGENT_READERS_DOCK_1_ALLOW=none":    "RFID_AGENT_READERS__DOCK_1__ALLOW?",
		"RFID_AGENT_READERS_DOCK_DEPART_AFTER=1s": "RFID_AGENT_READERS__DOCK__DEPART_AFTER?",
		"RFID_AGENT_MQTT_PORT=1883":               "RFID_AGENT_MQTT__URL?",
		"RFID_AGENT_BROKER=broker":                "two underscores",
	} {
		name, _, _ := strings.Cut(variable, "=")
		got := parse(t, "[agent]", variable).Warnings
		if len(got) != 1 || !strings.HasPrefix(got[0], name+": ") || !strings.Contains(got[0], want) || strings.Contains(got[0], "hunter2") {
			t.Errorf("%s: got %q, want %s", variable, got, want)
		}
	}
}

func TestOtherVariablesStayUnmentioned(t *testing.T) {
	c := parse(t, example(t),
		"RFID_AGENT_PORT=tcp://127.0.0.1:9630", "RFID_AGENT_SERVICE_HOST=127.0.0.1", "RFID_AGENT_SERVICE_PORT=9630",
		"RFID_AGENT_SERVICE_PORT_METRICS=9630", "RFID_AGENT_PORT_9630_TCP=tcp://127.0.0.1:9630", "RFID_AGENT_PORT_9630_TCP_PROTO=tcp",
		"RFID_AGENT_MQTT_PORT=tcp://127.0.0.1:1883", "RFID_AGENT_MQTT_SERVICE_HOST=127.0.0.1", "RFID_AGENT_LOG__LEVEL=warn", "RFID=1", "HOME=/")
	if c.Warnings != nil {
		t.Errorf("got %q", c.Warnings)
	}
}

func TestAVariableMayEndInALineEnd(t *testing.T) {
	c := parse(t, "[agent]", "RFID_AGENT_MQTT__USERNAME=\uFEFFgw1\n", "RFID_AGENT_MQTT__PASSWORD=open sesame\r\n",
		"RFID_AGENT_AGENT__ID=gw1\n", "RFID_AGENT_MQTT__URL=mqtt://broker\r")
	if got := []string{c.MQTT.Username, c.MQTT.Password, c.Agent.ID, c.MQTT.URL}; !slices.Equal(got, []string{"gw1", "open sesame", "gw1", "mqtt://broker"}) {
		t.Errorf("got %q", got)
	}
}

func TestASyntaxErrorNamesWhatIsReallyThere(t *testing.T) {
	for line, want := range map[string]string{
		"id = “hunter2”":                "a curly quote (U+201C)",
		`id = "hunter2”`:                "a curly quote (U+201D)",
		"id = ‘hunter2’":                "a curly apostrophe (U+2018)",
		"id\u00A0= \"hunter2\"":         "special space (U+00A0)",
		"\u200Bid = \"hunter2\"":        "an invisible character (U+200B)",
		"id = ühunter2":                 "unexpected character U+00FC",
		`data_dir = "C:\Users\hunter2"`: `use single quotes, such as 'C:\Users\me'`,
		`data_dir = "D:\data\hunter2"`:  "a backslash starts an escape",
		`data_dir = "C:\\hunter2\"`:     "a backslash starts an escape",
		`id = hunter2`:                  "plain quotes around text",
	} {
		_, err := Parse("f", []byte("[agent]\n"+line+"\n"), nil, protocols.All...)
		if err == nil || !strings.HasPrefix(err.Error(), "f:2: ") || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s\n got %v\nwant %s", line, err, want)
		}
	}
}

func TestADoubtfulValueStillRunsWithAWarning(t *testing.T) {
	spaced := filepath.Join(t.TempDir(), "password")
	if err := os.WriteFile(spaced, []byte("hunter2 \r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ line, variable, want string }{
		{line: `agent.data_dir = "C:\temp\rfid"`, want: ":1: agent.data_dir: holds a control character"},
		{line: "mqtt.password = 'hunter2\u00A0'", want: ":1: mqtt.password: has a no-break"},
		{line: "mqtt.password_file = '" + spaced + "'", want: ":1: mqtt.password_file: has a space at one end"},
		{line: "[agent]", variable: `RFID_AGENT_MQTT__PASSWORD="hunter2"`, want: "RFID_AGENT_MQTT__PASSWORD: mqtt.password: starts and ends with a quote"},
	} {
		got := parse(t, c.line, c.variable).Warnings
		if len(got) != 1 || !strings.Contains(got[0], c.want) || strings.Contains(got[0], "hunter2") {
			t.Errorf("%s%s: got %q, want %s", c.line, c.variable, got, c.want)
		}
	}
}

func TestAProblemInAnArrayOfTablesHasItsOwnLine(t *testing.T) {
	const rule = "[[rules]]\nwhen = 'tag.arrived'\n[[rules.run]]\ncommand = 'stop_inventory'\n"
	_, err := Parse("f", []byte("readers.a = {protocol='rfe', address='COM1'}\n"+rule+rule+"[[rules.run]]\ncommand = 'nope'\n"), nil, protocols.All...)
	if err == nil || !strings.HasPrefix(err.Error(), "f:10: rules[1].run[1]") {
		t.Errorf("got %v", err)
	}
}

func TestAnAssumedEncodingIsNamed(t *testing.T) {
	const reader = "[readers.a]\nprotocol = 'rfe'\naddress = 'COM1'\nzone = "
	for zone, warnings := range map[string]int{"'\xB2\xD6\xBF\xE2'": 1, "'仓库'": 0} { // the same name, in GBK and in UTF-8
		c, err := Parse("f", []byte(reader+zone), nil, protocols.All...)
		if err != nil || len(c.Warnings) != warnings {
			t.Fatalf("%q: got %v and %q", zone, err, c.Warnings)
		}
		if warnings > 0 && !strings.HasPrefix(c.Warnings[0], "f:4: is not UTF-8, so the file is read as Windows-1252") {
			t.Errorf("got %q", c.Warnings)
		}
	}
}
