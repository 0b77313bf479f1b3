package uplink

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
)

// Options says which broker to use and how. Files are read again at each connect.
type Options struct {
	URL          string // may hold user:password, so show it only through Redact
	Version      string // "auto", "5" or "3.1.1"
	ClientID     string
	Username     string // overrides the URL's
	Password     string // overrides the URL's
	PasswordFile string // overrides Password
	KeepAlive    time.Duration
	TLS          TLS

	QoS        byte // of events: 0 or 1
	Retain     bool // false: never set the retain flag. Events are never retained.
	Batch      int  // above 1, an event payload is a JSON array of up to this many events
	BatchWait  time.Duration
	MaxRate    int // publishes a second, of all kinds; 0: no limit
	MaxPayload int // bytes; 0: the broker's limit

	output.Session
	Route     func(output.Stream) output.Route
	Subscribe []string // a Client's filters

	OnMessage func(Message) // must not block
	// OnPublished follows each acknowledgement; waited is the age of the oldest of the events.
	OnPublished func(events int, waited time.Duration)
	Log         *slog.Logger
}

// TLS holds the settings for mqtts and wss. Without CAFile, the system's authorities are trusted.
type TLS struct {
	CAFile, CertFile, KeyFile, ServerName string
	ALPN                                  []string
}

const (
	versionAuto = "auto"
	version5    = "5"
	version311  = "3.1.1"
)

func (o Options) withDefaults() Options {
	o.Version = cmp.Or(o.Version, versionAuto)
	// MQTT counts the keep-alive in whole seconds, in 16 bits.
	o.KeepAlive = min(max(cmp.Or(o.KeepAlive, 15*time.Second).Round(time.Second), time.Second), math.MaxUint16*time.Second)
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	if o.Route == nil {
		o.Route = func(s output.Stream) output.Route { return output.PlainRoute(string(s), o.Batch > 1) }
	}
	if o.OnMessage == nil {
		o.OnMessage = func(Message) {}
	}
	if o.OnPublished == nil {
		o.OnPublished = func(int, time.Duration) {}
	}
	return o
}

// Check reports what is wrong with the options, as far as one can tell without connecting.
func Check(o Options) error {
	_, err := o.endpoint()
	return err
}

// Redact hides the user, password and query of a URL, even of one that does not parse.
func Redact(address string) string {
	scheme, rest := "", address
	if i := strings.Index(address, "://"); i >= 0 && !strings.Contains(address[:i], ":") {
		scheme, rest = address[:i+3], address[i+3:]
	}
	rest, query, hasQuery := strings.Cut(rest, "?")
	if strings.Contains(query, "@") { // the "?" may be part of a password
		return scheme + "***"
	}
	if at := strings.LastIndex(rest, "@"); at >= 0 {
		rest = "***" + rest[at:]
	}
	if hasQuery {
		rest += "?***"
	}
	return scheme + rest
}

// An endpoint is what the options and their files amount to at one moment.
type endpoint struct {
	url                *url.URL // with a port and without credentials
	webSocket          bool
	tls                *tls.Config // nil for a plain connection
	username, password string
}

var schemes = map[string]struct {
	port              string
	secure, webSocket bool
}{
	"mqtt":  {port: "1883"},
	"tcp":   {port: "1883"},
	"mqtts": {port: "8883", secure: true},
	"ssl":   {port: "8883", secure: true},
	"tls":   {port: "8883", secure: true},
	"ws":    {port: "80", webSocket: true},
	"wss":   {port: "443", secure: true, webSocket: true},
}

func (o Options) endpoint() (endpoint, error) {
	switch o.Version {
	case "", versionAuto, version5, version311:
	default:
		return endpoint{}, fmt.Errorf(`MQTT version %q is unknown (use "auto", "5" or "3.1.1")`, o.Version)
	}
	// Parse's own error quotes the URL. A stray "@" means that part of a password passed for the host.
	u, err := url.Parse(o.URL)
	if err != nil || u.Hostname() == "" || strings.Contains(u.EscapedPath()+u.RawQuery+u.Fragment, "@") {
		return endpoint{}, fmt.Errorf("broker URL %q is not valid (write mqtt://host:port, and percent-encode a password in it)", Redact(o.URL))
	}
	scheme, ok := schemes[u.Scheme]
	if !ok {
		return endpoint{}, fmt.Errorf("broker URL %q has an unknown scheme (use mqtt, mqtts, ws or wss)", Redact(o.URL))
	}

	password, _ := u.User.Password()
	e := endpoint{url: u, webSocket: scheme.webSocket, username: cmp.Or(o.Username, u.User.Username()), password: cmp.Or(o.Password, password)}
	u.User, u.Host = nil, net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), scheme.port))
	if o.PasswordFile != "" {
		text, err := os.ReadFile(o.PasswordFile)
		if err != nil {
			return endpoint{}, fmt.Errorf("password_file: %w", err)
		}
		e.password = strings.TrimRight(string(text), "\r\n")
	}
	switch {
	case scheme.secure:
		e.tls, err = o.TLS.config()
	case o.TLS.CAFile != "" || o.TLS.CertFile != "":
		err = fmt.Errorf("certificates are set, but broker URL %q is not encrypted (use mqtts or wss)", Redact(o.URL))
	}
	return e, err
}

func (t TLS) config() (*tls.Config, error) {
	config := &tls.Config{ServerName: t.ServerName, NextProtos: t.ALPN}
	if t.CAFile != "" {
		pem, err := os.ReadFile(t.CAFile)
		if err != nil {
			return nil, fmt.Errorf("ca_file: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("ca_file %s holds no PEM certificate", t.CAFile)
		}
	}
	if (t.CertFile == "") != (t.KeyFile == "") {
		return nil, errors.New("a client certificate needs both cert_file and key_file")
	}
	if t.CertFile != "" {
		pair, err := tls.LoadX509KeyPair(t.CertFile, t.KeyFile)
		if err != nil {
			return nil, fmt.Errorf("cert_file %s with key_file %s: %w", t.CertFile, t.KeyFile, err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}
