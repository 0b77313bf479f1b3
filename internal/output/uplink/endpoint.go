package uplink

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/userfile"
)

// An endpoint is what the options and their files amount to for one attempt to connect.
type endpoint struct {
	url       *url.URL // with a port and without credentials
	webSocket bool
	tls       *tls.Config // nil for a plain connection
	proxy     *url.URL    // or nil
	dialer    Dialer
	login     output.Login

	certFile            string
	askedForCertificate bool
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

func (o Options) endpoint() (*endpoint, error) {
	switch o.Version {
	case "", versionAuto, version5, version311:
	default:
		return nil, fmt.Errorf(`MQTT version %q is unknown (use "auto", "5" or "3.1.1")`, o.Version)
	}
	u, err := parseURL("broker", o.URL, "mqtt://host:port")
	if err != nil {
		return nil, err
	}
	scheme, ok := schemes[u.Scheme]
	if !ok {
		return nil, fmt.Errorf("broker URL %q has an unknown scheme (use mqtt, mqtts, ws or wss)", Redact(o.URL))
	}
	e := &endpoint{url: u, webSocket: scheme.webSocket, dialer: o.Dialer, certFile: o.TLS.CertFile}
	if e.login, err = o.configuredLogin(u.User); err != nil {
		return nil, err
	}
	u.User, u.Host = nil, net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), scheme.port))
	if o.Proxy != "" {
		if e.proxy, err = parseProxy(o.Proxy); err != nil {
			return nil, err
		}
	}
	switch {
	case scheme.secure:
		err = e.secure(o.TLS)
	case o.TLS.CAFile != "" || o.TLS.CertFile != "":
		err = fmt.Errorf("certificates are set, but broker URL %q is not encrypted (use mqtts or wss)", Redact(o.URL))
	}
	return e, err
}

// parseURL never shows a password, as the errors of url.Parse would.
func parseURL(of, address, example string) (*url.URL, error) {
	shown := Redact(address)
	u, err := url.Parse(address)
	switch {
	case strings.ContainsAny(shown, userfile.Quotes) && (err != nil || u.Host == "" || strings.ContainsAny(u.Host, userfile.Quotes)):
		return nil, fmt.Errorf("%s URL %s has quotation marks inside its value (remove them, to leave %s)", of, shown, example)
	case err != nil || u.Hostname() == "" || strings.Contains(u.EscapedPath()+u.RawQuery+u.Fragment, "@"):
		// A stray "@" means that part of a password passed for the host.
		return nil, fmt.Errorf("%s URL %q is not valid (write %s, and percent-encode a password in it)", of, shown, example)
	}
	if port, err := strconv.ParseUint(cmp.Or(u.Port(), "1"), 10, 16); err != nil || port == 0 {
		return nil, fmt.Errorf("%s URL %q has a port out of range (use one from 1 to 65535)", of, shown)
	}
	return u, nil
}

func (o Options) configuredLogin(inURL *url.Userinfo) (login output.Login, err error) {
	password, _ := inURL.Password()
	login = output.Login{ClientID: o.ClientID, Username: cmp.Or(o.Username, inURL.Username()), Password: cmp.Or(o.Password, password)}
	if o.PasswordFile != "" {
		if login.Password, err = userfile.Secret(o.PasswordFile); err != nil {
			return login, fmt.Errorf("password_file: %w", err)
		}
	}
	return login, nil
}

func (e *endpoint) secure(t TLS) (err error) {
	e.tls = &tls.Config{ServerName: cmp.Or(t.ServerName, e.url.Hostname()), NextProtos: t.ALPN}
	if t.CAFile != "" {
		if e.tls.RootCAs, err = userfile.Authorities(t.CAFile); err != nil {
			return fmt.Errorf("ca_file: %w", err)
		}
	}
	var ours tls.Certificate
	if t.CertFile != "" || t.KeyFile != "" {
		if ours, err = t.Load(); err != nil {
			return err
		}
	}
	e.tls.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		e.askedForCertificate = true
		return &ours, nil
	}
	return nil
}
