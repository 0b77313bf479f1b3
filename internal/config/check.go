package config

import (
	"cmp"
	"crypto/tls"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output/uplink"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/topics"
)

const nameRule = "must be up to 64 letters, digits, - and _, such as %q"

// check applies the rules that a key's own declaration cannot state.
func (l *loader) check(c *Config) {
	if !topics.ValidName(c.Agent.ID) {
		l.refuse("agent.id", nameRule, topics.SafeName(c.Agent.ID))
	}
	if c.Agent.DataDir == "" {
		l.refuse("agent.data_dir", "must name a folder")
	}
	if c.Spool.MaxSize < 64<<10 {
		l.refuse("spool.max_size", `must be at least "64KiB"`)
	}
	l.checkMQTT(c)
	l.checkHTTP(c.HTTP)
	for i, r := range c.Readers {
		l.checkReader(r, c.Readers[:i])
	}
}

func (l *loader) checkMQTT(c *Config) {
	for path, prefix := range map[string]string{"mqtt.prefix": c.MQTT.Prefix, "home_assistant.prefix": c.HomeAssistant.Prefix} {
		if strings.ContainsAny(prefix, "+#$\x00") || strings.Contains("/"+prefix+"/", "//") {
			l.refuse(path, `must be topic levels with no wildcard and no slash at either end, such as "site/rfid"`)
		}
	}
	if err := uplink.Check(uplink.Options{URL: c.MQTT.URL}); err != nil {
		l.refuse("mqtt.url", "%v", err)
	} else if err := uplink.Check(uplink.Options{URL: c.MQTT.URL, TLS: c.Uplink().TLS}); err != nil {
		l.refuse("mqtt.tls", "%v", err)
	}
	l.checkPassword("mqtt", c.MQTT.Password, c.MQTT.PasswordFile)
	if size := c.MQTT.MaxPayload; size != 0 && (size < 1<<10 || size > 255<<20) {
		l.refuse("mqtt.max_payload", `must be from "1KiB" to "255MiB"`)
	}
	if c.HomeAssistant.Discovery && c.MQTT.Batch > 1 {
		l.refuse("home_assistant.discovery", "needs mqtt.batch = 1, since Home Assistant takes one tag from each message")
	}
}

func (l *loader) checkHTTP(h HTTP) {
	_, port, err := net.SplitHostPort(h.Listen)
	if _, badPort := strconv.ParseUint(port, 10, 16); h.Listen != "" && cmp.Or(err, badPort) != nil {
		l.refuse("http.listen", `must be host:port, such as "127.0.0.1:9630", or "" for none`)
	}
	l.checkPassword("http", h.Password, h.PasswordFile)
	if h.TLS != (KeyPair{}) {
		if _, err := tls.LoadX509KeyPair(string(h.TLS.CertFile), string(h.TLS.KeyFile)); err != nil {
			l.refuse("http.tls", "needs a cert_file and its key_file: %v", err)
		}
	}
}

func (l *loader) checkPassword(table, password string, file Path) {
	if file == "" {
		return
	}
	if text, err := os.ReadFile(string(file)); err != nil {
		l.refuse(table+".password_file", "%v", err)
	} else if strings.TrimSpace(string(text)) == "" {
		l.refuse(table+".password_file", "is empty; put the password in it")
	}
	if password != "" {
		l.refuse(table+".password", "is set as well as password_file; keep one")
	}
}

func (l *loader) checkReader(r Reader, earlier []Reader) {
	const shortestAbsence = 300 * time.Millisecond
	path, onBus := "readers."+r.Name, r.Protocol.Baud == 0
	if !topics.ValidName(r.Name) {
		l.refuse(path, "the name "+nameRule, topics.SafeName(r.Name))
	}
	if *r.DepartAfter > 0 && *r.DepartAfter < shortestAbsence {
		l.refuse(path+".depart_after", `must be at least "%s", or "0s" for no presence`, shortestAbsence)
	}
	switch {
	case onBus && !r.Address.IsCAN():
		l.refuse(path+".address", "must be a CAN bus for %s: can://can0, slcan:///dev/ttyACM0 or slcan+tcp://host:port", r.Protocol.Name)
	case !onBus && r.Address.IsCAN():
		l.refuse(path+".address", "must be a serial device or tcp://host:port for %s", r.Protocol.Name)
	}
	if onBus && r.Bus.Bitrate%250000 != 0 {
		l.refuse(path+".bitrate", "must be 250000 or 500000")
	}
	if onBus && r.Bus.Node == r.Bus.Source && !l.faulty(path+".node") {
		l.refuse(path+".source", "is the reader's node too; give the agent another address")
	}
	for _, other := range earlier {
		switch {
		case l.faulty(path + ".address"), port(other) != port(r):
		case !onBus || other.Address != r.Address:
			l.refuse(path+".address", "is the same port as reader %q has; give each reader its own, or spell a shared bus the same way", other.Name)
		case other.Bus.Node == r.Bus.Node:
			l.refuse(path+".node", "is also the node of reader %q on this bus; give each reader its own", other.Name)
		case other.Bus.Source != r.Bus.Source || other.Bus.Bitrate != r.Bus.Bitrate || other.Baud != r.Baud:
			l.refuse(path, "shares its bus with reader %q, so source, bitrate and baud must be the same", other.Name)
		}
	}
}

// port names a reader's port the same way under any symlink.
func port(r Reader) string {
	if r.Address.Device == "" {
		return r.Address.Host + r.Address.Interface
	}
	device, _ := filepath.EvalSymlinks(r.Address.Device)
	return cmp.Or(device, filepath.Clean(r.Address.Device))
}

// NeedRestart names the keys that differ in next, and that a running agent cannot take up.
func (c *Config) NeedRestart(next *Config) []string {
	then := *next
	then.Commands = c.Commands
	return differing("", reflect.ValueOf(*c), reflect.ValueOf(then))
}

func differing(path string, a, b reflect.Value) (keys []string) {
	for _, f := range schema.Fields(a.Type()) {
		if f.Kind() == schema.Object {
			keys = append(keys, differing(path+f.Name+".", f.Of(a), f.Of(b))...)
		} else if !reflect.DeepEqual(f.Of(a).Interface(), f.Of(b).Interface()) {
			keys = append(keys, path+f.Name)
		}
	}
	return keys
}
