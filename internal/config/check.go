package config

import (
	"cmp"
	"crypto/tls"
	"net"
	"os"
	"reflect"
	"strconv"
	"strings"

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
		l.checkReader(r)
		l.checkLink(r, c.Readers[:i])
	}
	l.checkSite(c)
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

// NeedRestart names the keys that differ in next, and that a running agent cannot take up.
func (c *Config) NeedRestart(next *Config) []string {
	then := *next
	then.Commands, then.Site = c.Commands, c.Site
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
