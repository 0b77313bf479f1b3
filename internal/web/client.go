package web

import (
	"bytes"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/url"

	"github.com/rfid-agent/rfid-agent/internal/config"
)

// Local returns the URL of the server that runs on this machine with a config, and the way to it.
func Local(c config.HTTP) (*url.URL, http.RoundTripper, error) {
	host, port, err := net.SplitHostPort(c.Listen)
	if err != nil {
		return nil, nil, errors.New("http.listen is off, so there is nothing to ask")
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	base := &url.URL{Scheme: "http", Host: net.JoinHostPort(host, port)}
	if c.TLS.CertFile == "" {
		return base, new(http.Transport), nil
	}
	// The certificate is for the machine's public name, so it is compared with the config's own.
	base.Scheme = "https"
	own, err := c.TLS.Files().Load()
	return base, &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true, VerifyConnection: func(s tls.ConnectionState) error {
		if !bytes.Equal(s.PeerCertificates[0].Raw, own.Certificate[0]) {
			return errors.New("the server's certificate is not the one in http.tls")
		}
		return nil
	}}}, err
}
