package mqtt

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"net"
	"net/url"
	"sync/atomic"

	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/remote"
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
	askedForCertificate atomic.Bool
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
	u, err := remote.ParseURL("broker", o.URL, "mqtt://host:port")
	if err != nil {
		return nil, err
	}
	scheme, ok := schemes[u.Scheme]
	if !ok {
		return nil, fmt.Errorf("broker URL %q has an unknown scheme (use mqtt, mqtts, ws or wss)", remote.Redact(o.URL))
	}
	e := &endpoint{url: u, webSocket: scheme.webSocket, dialer: o.Dialer, certFile: o.TLS.CertFile}
	if e.login, err = o.configuredLogin(u.User); err != nil {
		return nil, err
	}
	u.User, u.Host = nil, net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), scheme.port))
	if e.proxy, err = remote.ParseProxy(o.Proxy); err != nil {
		return nil, err
	}
	switch {
	case scheme.secure:
		err = e.secure(o.TLS)
	case o.TLS.CAFile != "" || o.TLS.CertFile != "":
		err = fmt.Errorf("certificates are set, but broker URL %q is not encrypted (use mqtts or wss)", remote.Redact(o.URL))
	}
	return e, err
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

func (e *endpoint) secure(t remote.TLS) (err error) {
	if e.tls, err = t.Config(e.url.Hostname()); err != nil {
		return err
	}
	ours := e.tls.GetClientCertificate
	e.tls.GetClientCertificate = func(request *tls.CertificateRequestInfo) (*tls.Certificate, error) {
		e.askedForCertificate.Store(true)
		return ours(request)
	}
	return nil
}
