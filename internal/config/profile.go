package config

import (
	"cmp"
	"fmt"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/native"
	"github.com/rfid-agent/rfid-agent/internal/output/platform"
	"github.com/rfid-agent/rfid-agent/internal/output/profiles"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/internal/userfile"
)

// Platform is the keys of the [mqtt] table that choose a profile and what it publishes.
type Platform struct {
	Profile string `json:"profile" default:"native" doc:"An IoT platform's topics, defaults and limits; docs/platforms lists them."`
	Catalog bool   `json:"catalog" default:"true" doc:"Publish each reader's catalogue of commands."`
}

// Profile returns the configured way of speaking to the broker.
func (c *Config) Profile(status envelope.AgentStatus) output.Profile {
	settings := c.profileSettings()
	settings.Status = status
	return c.platform().New(settings)
}

// RequireOwnTopics returns why a tool that speaks the agent's own topics cannot work under the profile.
func (c *Config) RequireOwnTopics(tool string) error {
	switch p := c.platform(); {
	case !p.OwnTopics:
		return fmt.Errorf("%s cannot work with mqtt.profile = %q, since it needs the agent's own topics, "+
			"which that platform does not carry; use the platform's own tools, or the agent's status page", tool, p.Name)
	case p.OneSession && len(c.Readers) > 0:
		return fmt.Errorf("%s cannot share the agent's login with mqtt.profile = %q, since a login has only one session there; "+
			"give it a config file with a login of its own and no readers", tool, p.Name)
	}
	return nil
}

func (c *Config) platform() platform.Platform {
	p, _ := profiles.Find(c.MQTT.Profile) // applyProfile has checked the name
	return p
}

func (c *Config) profileSettings() platform.Settings {
	m := c.MQTT
	address, _ := url.Parse(m.URL) // checkMQTT explains a bad one
	s := platform.Settings{
		Options: native.Options{Tree: c.Topics(), Batched: m.Batch > 1, Catalog: m.Catalog, Unretained: !m.Retain},
		URL:     cmp.Or(address, new(url.URL)), ClientID: m.ClientID, Username: m.Username,
		HasCertificate: m.TLS.CertFile != "", ServerName: m.TLS.ServerName, Compressed: m.Compress == "gzip",
	}
	if c.HomeAssistant.Discovery {
		s.DiscoveryPrefix = c.HomeAssistant.Prefix
	}
	return s
}

// applyProfile gives the keys that the [mqtt] table leaves out the profile's defaults, and refuses
// those that the profile cannot honour.
func (l *loader) applyProfile(c *Config, table map[string]any) {
	l.refuseMisplacedKey(c.MQTT)
	p, err := profiles.Find(c.MQTT.Profile)
	if err != nil {
		l.refuse("mqtt.profile", "%v", err)
	}
	c.MQTT.Profile = p.Name

	settings := c.profileSettings()
	settings.Password, settings.PasswordKey = c.MQTT.Password, "mqtt.password"
	if file := string(c.MQTT.PasswordFile); file != "" {
		settings.PasswordKey = "mqtt.password_file"
		if settings.Password, err = userfile.Secret(file); err != nil {
			l.refuse(settings.PasswordKey, "%v", err)
			return // the rules may depend on it, and would only add confusing problems
		}
	}
	set := keysOf("mqtt.", table)
	if c.HomeAssistant.Discovery {
		set = append(set, "home_assistant.discovery")
	}
	for _, rule := range p.Rules(settings) {
		if (rule.Kind == platform.Default || rule.Kind == platform.Only) && !slices.Contains(set, rule.Key) {
			keyValue(c, rule.Key).Set(ruleValue(rule))
			set = append(set, rule.Key)
		}
		l.enforce(rule, c, slices.Contains(set, rule.Key))
	}
	if c.HomeAssistant.Discovery && c.MQTT.Batch > 1 {
		l.refuse("home_assistant.discovery", "needs mqtt.batch = 1, since Home Assistant takes one tag from each message")
	}
}

// refuseMisplacedKey comes before the checks whose errors would quote a connection string in the wrong place.
func (l *loader) refuseMisplacedKey(m MQTT) {
	for _, key := range [][2]string{{"mqtt.url", m.URL}, {"mqtt.password_file", string(m.PasswordFile)}} {
		if path, value := key[0], key[1]; strings.Contains(strings.ToLower(value), "sharedaccesskey=") {
			l.refuse(path, `is a connection string; give it as mqtt.password, with mqtt.profile = "azure-iot-hub"`)
		}
	}
}

func (l *loader) enforce(r platform.Rule, c *Config, isSet bool) {
	under := fmt.Sprintf("with the profile %s", c.MQTT.Profile)
	switch value := keyValue(c, r.Key); {
	case r.Kind == platform.Only && !value.Equal(ruleValue(r)):
		l.refuse(r.Key, "must be %s or left out %s, since %s", spell(r), under, r.Why)
	case r.Kind == platform.AtMost && (value.Int() == 0 || value.Int() > ruleValue(r).Int()):
		l.refuse(r.Key, "must be above 0 and at most %s %s, since %s", spell(r), under, r.Why)
	case r.Kind == platform.Unused && isSet:
		l.refuse(r.Key, "must be left out %s, since %s", under, r.Why)
	case r.Kind == platform.Needed && !isSet:
		l.refuse(r.Key, "is required %s, such as %s", under, spell(r))
	case r.Kind == platform.Wrong:
		l.refuse(r.Key, "%s", r.Why)
	}
}

// keysOf lists the dotted keys in a table and in those within it.
func keysOf(prefix string, table map[string]any) (keys []string) {
	for name, value := range table {
		inner, _ := value.(map[string]any)
		keys = append(append(keys, prefix+name), keysOf(prefix+name+".", inner)...)
	}
	return keys
}

// keyValue returns the field of a dotted key, which must exist.
func keyValue(c *Config, key string) reflect.Value {
	value := reflect.ValueOf(c).Elem()
	for name := range strings.SplitSeq(key, ".") {
		fields := schema.Fields(value.Type())
		value = fields[slices.IndexFunc(fields, func(f schema.Field) bool { return f.Name == name })].Of(value)
	}
	return value
}

// ruleValue reads a rule's value as its key's own declaration does.
func ruleValue(r platform.Rule) reflect.Value {
	var document any = schema.Untyped(r.Value)
	for _, name := range slices.Backward(strings.Split(r.Key, ".")) {
		document = map[string]any{name: document}
	}
	var c Config
	if problems := schema.Fill(&c, document.(map[string]any), ""); problems != nil {
		panic(fmt.Sprint("a profile's rule is wrong: ", problems[0]))
	}
	return keyValue(&c, r.Key)
}

// spell writes a rule's value as TOML has it.
func spell(r platform.Rule) string {
	if kind := (schema.Field{Type: ruleValue(r).Type()}).Kind(); kind == schema.Integer || kind == schema.Bool {
		return r.Value
	}
	return strconv.Quote(r.Value)
}
