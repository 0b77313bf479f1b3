package doctor

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/output/remote"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/internal/userfile"
)

const hidden = "***"

// describeConfig lists every key that has a value, as dotted keys.
func describeConfig(c *config.Config) string {
	var text strings.Builder
	describeTable(&text, "", reflect.ValueOf(*c))
	for _, r := range c.Readers {
		path := "readers." + r.Name + "."
		describeTable(&text, path, reflect.ValueOf(r))
		describeTable(&text, path, reflect.ValueOf(r.Options).Elem())
		describeTable(&text, path, reflect.ValueOf(r.Bus))
	}
	return text.String()
}

func describeTable(text *strings.Builder, path string, table reflect.Value) {
	for _, f := range schema.Fields(table.Type()) {
		value := reflect.Indirect(f.Of(table))
		switch {
		case !value.IsValid(), value.IsZero() && f.Default == "":
		case f.Secret, f.Name == "username", f.Name == "args": // a user name can be a token, and an argument a password
			fmt.Fprintf(text, "%s%s = %s\n", path, f.Name, hidden)
		case f.Kind() == schema.Object:
			describeTable(text, path+f.Name+".", value)
		case f.Kind() == schema.List && f.Item().Kind() == schema.Object:
			for i := range value.Len() {
				describeTable(text, fmt.Sprintf("%s%s[%d].", path, f.Name, i), value.Index(i))
			}
		default:
			fmt.Fprintf(text, "%s%s = %s\n", path, f.Name, describeValue(value.Interface()))
		}
	}
}

func describeValue(value any) []byte {
	switch v := value.(type) {
	case fmt.Stringer:
		value = v.String()
	case string:
		if strings.Contains(v, "://") {
			value = remote.Redact(v)
		}
	}
	text, _ := json.Marshal(value) // config values are plain
	return text
}

// secrets are the config's passwords and tokens, in case a broker quotes one in its answer.
type secrets []string

func secretsOf(c *config.Config) (all secrets) {
	const shortest = 8 // a shorter one could be any word, and hiding it everywhere would give it away
	fromFile, _ := userfile.Secret(string(c.MQTT.PasswordFile))
	candidates := []string{c.MQTT.Password, fromFile}
	if c.MQTT.Username != c.Agent.ID {
		candidates = append(candidates, c.MQTT.Username)
	}
	for _, address := range []string{c.MQTT.URL, c.MQTT.Proxy} {
		if u, err := url.Parse(address); err == nil {
			password, _ := u.User.Password()
			candidates = append(candidates, u.User.Username(), password)
		}
	}
	for _, secret := range candidates {
		if len(secret) >= shortest {
			all = append(all, secret)
		}
	}
	return all
}

func (s secrets) hide(text string) string {
	for _, secret := range s {
		text = strings.ReplaceAll(text, secret, hidden)
	}
	return text
}

// boundedLog keeps whole lines up to a size. It drops from the middle, since set-up and the end say the most.
type boundedLog struct {
	mu   sync.Mutex
	text []byte
}

func (t *boundedLog) Write(line []byte) (int, error) {
	const limit = 4 << 20
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.text) > limit {
		from := bytes.LastIndexByte(t.text[:limit/2], '\n') + 1
		to := bytes.LastIndexByte(t.text[:limit*3/4], '\n') + 1
		t.text = slices.Replace(t.text, from, to, []byte("# lines left out here\n")...)
	}
	t.text = append(t.text, line...)
	return len(line), nil
}
