package config

import (
	"cmp"
	"net"
	"strconv"
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/userfile"
	"github.com/rfid-agent/rfid-agent/readers"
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
	if c.MQTT.Enabled {
		l.checkMQTT(c)
	}
	l.checkWebhook(c)
	l.checkFleet(c.MQTT.Fleet)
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
	switch {
	case h.Allow == readers.None:
	case h.Listen == "":
		l.refuse("http.allow", "needs http.listen, which is off")
	case h.Password == "" && h.PasswordFile == "":
		l.refuse("http.allow", "needs a password, since commands can change readers and tags; set http.password or http.password_file")
	}
	if h.TLS != (KeyPair{}) {
		if _, err := h.TLS.Files().Load(); err != nil {
			l.refuse("http.tls", "%v", err)
		}
	}
}

func (l *loader) checkPassword(table, password string, file Path) {
	if file == "" {
		return
	}
	if text, err := userfile.Secret(string(file)); err != nil {
		l.refuse(table+".password_file", "%v", err)
	} else if strings.TrimSpace(text) == "" {
		l.refuse(table+".password_file", "is empty; put the password in it")
	} else if strings.TrimSpace(text) != text || strings.ContainsAny(text, "\r\n") {
		l.warn(table+".password_file", "has a space at one end or a second line, which counts as part of the password "+
			"(on Windows, echo writes the space before a > too)")
	}
	if password != "" {
		l.refuse(table+".password", "is set as well as password_file; keep one")
	}
}
