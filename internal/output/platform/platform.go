// Package platform is how a profile declares itself to the configuration: its name, its defaults, and
// the keys that it cannot honour.
package platform

import (
	"net"
	"net/url"
	"slices"

	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/native"
)

// A Platform is one value of mqtt.profile.
type Platform struct {
	Name       string
	OwnTopics  bool // it carries the agent's own topics, which the tools and the metrics need
	OneSession bool // with OwnTopics: a login has only one connection, so a tool cannot share the agent's

	// Rules gets the settings as the user gave them, and New gets them with the rules applied.
	Rules func(Settings) []Rule
	New   func(Settings) output.Profile
}

// Settings is the part of the configuration that profiles depend on.
type Settings struct {
	native.Options
	URL                *url.URL // never nil
	ClientID, Username string
	Password           string // from the key or its file; for Rules only, since the file may change
	PasswordKey        string // the key that gave it
	HasCertificate     bool
	ServerName         string
	Compressed         bool
}

// Encrypted reports whether the URL's scheme uses TLS.
func (s Settings) Encrypted() bool {
	return slices.Contains([]string{"mqtts", "ssl", "tls", "wss"}, s.URL.Scheme)
}

// WebSocket reports whether the URL's scheme is ws or wss.
func (s Settings) WebSocket() bool { return s.URL.Scheme == "ws" || s.URL.Scheme == "wss" }

// Tunnelled reports whether the URL is a plain one on this machine, where another program can add TLS.
func (s Settings) Tunnelled() bool {
	host := s.URL.Hostname()
	return !s.Encrypted() && (host == "localhost" || net.ParseIP(host).IsLoopback())
}
