package config

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/profiles"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/internal/test/platformtest"
)

// underProfile returns a config that is right for a profile's stand-in. Nothing connects to its URL.
func underProfile(t *testing.T, profile string) string {
	t.Helper()
	return strings.Join(append(platformtest.New(t, profile).Keys(), `agent.id = "gw"`, `mqtt.url = "mqtts://127.0.0.1"`, ""), "\n")
}

func TestAProfileGivesDefaultsOnlyToKeysThatAreLeftOut(t *testing.T) {
	type pace struct {
		version              string
		batch, rate          int
		wait                 time.Duration
		maxPayload, byteRate Size
		retain               bool
	}
	defaults := map[string]pace{
		"native":           {"auto", 1, 0, 50 * time.Millisecond, 0, 0, true},
		"aws-iot":          {"5", 100, 90, 50 * time.Millisecond, 128 << 10, 380 << 10, true},
		"azure-event-grid": {"5", 100, 90, 50 * time.Millisecond, 0, 700_000, true},
		"azure-iot-hub":    {"3.1.1", 100, 90, time.Second, 255 << 10, 0, false},
		"thingsboard":      {"5", 50, 40, time.Second, 63 << 10, 0, false},
	}
	for _, p := range profiles.All {
		text, want := underProfile(t, p.Name), defaults[p.Name]
		check := func(c *Config) {
			t.Helper()
			m := c.MQTT
			if got := (pace{m.Version, m.Batch, m.MaxRate, m.BatchWait, m.MaxPayload, m.MaxByteRate, m.Retain}); got != want {
				t.Errorf("%s: got %+v, want %+v", p.Name, got, want)
			}
		}
		check(parse(t, text))
		want.batch, want.wait = 1, 50*time.Millisecond // the native defaults, which must not pass for left out
		check(parse(t, text+"mqtt.batch = 1", "RFID_AGENT_MQTT__BATCH_WAIT=50ms"))
	}
}

func TestAKeyThatAProfileCannotHonourSaysWhy(t *testing.T) {
	for _, c := range []struct{ profiles, setting, want string }{
		{"thingsboard", "mqtt.version=3.1.1", `must be "5" or left out with the profile thingsboard, since on 3.1.1`},
		{"thingsboard aws-iot", "mqtt.version=auto", `must be "5"`},
		{"thingsboard", "mqtt.qos=0", "must be 1 or left out"},
		{"thingsboard", "mqtt.compress=gzip", "only plain JSON"},
		{"thingsboard", "mqtt.username=", "access token"},
		{"thingsboard azure-iot-hub", "mqtt.prefix=site", "takes only its own topics"},
		{"thingsboard azure-iot-hub", "mqtt.catalog=true", "must be false or left out"},
		{"thingsboard azure-iot-hub", "mqtt.retain=true", "retains no messages"},
		{"thingsboard azure-iot-hub", "mqtt.metrics_interval=1m", "takes only its own topics"},
		{"thingsboard azure-iot-hub", "home_assistant.discovery=true", "takes only its own topics"},
		{"aws-iot azure-event-grid", "home_assistant.discovery=true", "needs mqtt.batch = 1"},
		{"aws-iot azure-event-grid", "mqtt.prefix=a/b/c/d/e", "at most 4 levels"},
		{"aws-iot azure-event-grid", "mqtt.max_rate=101", "at most 100"},
		{"aws-iot azure-event-grid", "mqtt.max_rate=0", "above 0"},
		{"aws-iot azure-event-grid", "mqtt.max_byte_rate=2MB", "a second"},
		{"aws-iot azure-event-grid", "mqtt.tls.cert_file=", "by its certificate"},
		{"aws-iot azure-event-grid azure-iot-hub", "mqtt.url=mqtt://broker.example.net", "takes only TLS"},
		{"aws-iot azure-iot-hub", "mqtt.max_payload=256KiB", "at most"},
		{"azure-iot-hub", "mqtt.version=5", "speaks no other version"},
		{"azure-iot-hub", "mqtt.username=me", "the agent makes it"},
		{"azure-iot-hub", "mqtt.client_id=other", `must be "gw" or left out`},
		{"azure-iot-hub", "mqtt.url=wss://127.0.0.1", "/$iothub/websocket"},
		{"azure-iot-hub", "mqtt.url=mqtts://me:secret@127.0.0.1", "must hold no login"},
		{"azure-iot-hub", "mqtt.password=", "connection string or its key"},
		{"native", "mqtt.profile=thingboard", `did you mean "thingsboard"?`},
	} {
		key, value, _ := strings.Cut(c.setting, "=")
		variable := "RFID_AGENT_" + strings.ToUpper(strings.ReplaceAll(key, ".", "__"))
		for profile := range strings.FieldsSeq(c.profiles) {
			_, err := Parse("agent.toml", []byte(underProfile(t, profile)), []string{variable + "=" + value}, protocols.All...)
			explains := func(line string) bool {
				return strings.HasPrefix(line, variable+": "+key+": ") && strings.Contains(line, c.want)
			}
			if !slices.ContainsFunc(strings.Split(fmt.Sprint(err), "\n"), explains) {
				t.Errorf("%s with %s: got %v, want %q", profile, c.setting, err, c.want)
			}
		}
	}
}

func TestAHostedProfileNeedsItsURL(t *testing.T) {
	_, err := Parse("agent.toml", []byte(`mqtt.profile = "AWS-IoT"`), nil, protocols.All...)
	if want := `agent.toml:1: mqtt.url: is required with the profile aws-iot, such as "mqtts://`; !strings.HasPrefix(fmt.Sprint(err), want) {
		t.Errorf("got %v", err)
	}
}

func TestAConnectionStringIsAllThatIoTHubNeeds(t *testing.T) {
	pasted := strings.Replace(platformtest.ConnectionString, "DeviceId=gw", "DeviceId=dock.7", 1)
	file := filepath.Join(t.TempDir(), "connection-string")
	if err := os.WriteFile(file, []byte("\uFEFF "+pasted+";\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, setting := range []string{"RFID_AGENT_MQTT__PASSWORD=" + pasted, "RFID_AGENT_MQTT__PASSWORD_FILE=" + file} {
		c := parse(t, `mqtt.profile = "azure-iot-hub"`, setting)
		login, err := c.Profile(envelope.AgentStatus{}).Session().Login(output.Login{ClientID: "rfid-cli-1", Password: pasted})
		if err != nil || c.MQTT.URL != "mqtts://hub.example.net" || login.ClientID != "dock.7" ||
			login.Username != "hub.example.net/dock.7/?api-version=2021-04-12" {
			t.Errorf("got %s, %+v and %v", c.MQTT.URL, login, err)
		}
	}
}

func TestNoErrorShowsAConnectionString(t *testing.T) {
	const whole = platformtest.ConnectionString
	for setting, want := range map[string]string{
		"URL=" + whole:                     "give it as mqtt.password",
		"PASSWORD_FILE=" + whole:           "give it as mqtt.password",
		"USERNAME=" + whole:                "must be left out",
		"CLIENT_ID=" + whole:               "must be the device id",
		"PASSWORD=" + whole[:len(whole)-2]: "not whole base64",
		"PASSWORD=" + strings.Replace(whole, "DeviceId", "SharedAccessKeyName", 1):    "of a whole hub",
		"PASSWORD=" + strings.Replace(whole, ";SharedAccess", "SharedAccess", 1):      "lacks a semicolon",
		"PASSWORD=" + strings.Replace(whole, "HostName", "Host", 1):                   "not a whole connection string",
		"PASSWORD=" + whole + ";ModuleId=m":                                           "of a module",
		"PASSWORD=HostName=hub.example.net;DeviceId=gw;x509=true":                     "the connection string has no key",
		"PASSWORD=SharedAccessSignature sr=x&sig=" + platformtest.DeviceKey + "&se=1": "would expire",
	} {
		_, err := Parse("agent.toml", []byte(`mqtt.profile = "azure-iot-hub"`), []string{"RFID_AGENT_MQTT__" + setting}, protocols.All...)
		if text := fmt.Sprint(err); !strings.Contains(text, want) || strings.Contains(text, platformtest.DeviceKey[:12]) {
			t.Errorf("%s: got %v, want %q and no key", setting, err, want)
		}
	}
}

func TestAToolThatCannotWorkUnderAProfileSaysSo(t *testing.T) {
	const reader = "[readers.dock]\nprotocol = 'rfe'\naddress = 'COM3'\n"
	for _, c := range []struct{ profile, readers, want string }{
		{"native", reader, "<nil>"},
		{"aws-iot", reader, "<nil>"},
		{"azure-event-grid", "", "<nil>"},
		{"azure-event-grid", reader, "watch cannot share the agent's login"},
		{"azure-iot-hub", "", `watch cannot work with mqtt.profile = "azure-iot-hub"`},
		{"thingsboard", reader, `watch cannot work with mqtt.profile = "thingsboard"`},
	} {
		if err := parse(t, underProfile(t, c.profile)+c.readers).RequireOwnTopics("watch"); !strings.HasPrefix(fmt.Sprint(err), c.want) {
			t.Errorf("%s: got %v, want %s", c.profile, err, c.want)
		}
	}
}

func TestEachPlatformsPageHasAConfigThatLoads(t *testing.T) {
	cert, key := brokertest.NewAuthority(t).Issue("gw1")
	files := strings.NewReplacer("/etc/rfid-agent/gw1.pem", cert, "/etc/rfid-agent/gw1.key", key,
		"/etc/rfid-agent/connection-string", brokertest.File(t, platformtest.ConnectionString))
	for _, p := range profiles.All[1:] {
		page, err := os.ReadFile("../../docs/platforms/" + p.Name + ".md")
		if err != nil {
			t.Fatal(err)
		}
		_, rest, _ := strings.Cut(string(page), "```toml")
		text, _, _ := strings.Cut(rest, "```")
		if c := parse(t, files.Replace(text)); c.MQTT.Profile != p.Name {
			t.Errorf("the page of %s uses %s", p.Name, c.MQTT.Profile)
		}
	}
}
