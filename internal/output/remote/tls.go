package remote

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/userfile"
)

// TLS holds a client's settings. Without CAFile, the system's authorities are trusted.
type TLS struct {
	userfile.KeyPair
	CAFile, ServerName string
	ALPN               []string
}

// Config reads the files, for a connection to a host.
func (t TLS) Config(host string) (c *tls.Config, err error) {
	host, _, _ = strings.Cut(host, "%") // a certificate names no zone
	// Servers on Windows, such as IoT Hub's for WebSocket, renegotiate to ask for a client certificate.
	c = &tls.Config{ServerName: cmp.Or(t.ServerName, host), NextProtos: t.ALPN, Renegotiation: tls.RenegotiateOnceAsClient}
	if t.CAFile != "" {
		if c.RootCAs, err = userfile.Authorities(t.CAFile); err != nil {
			return nil, fmt.Errorf("ca_file: %w", err)
		}
	}
	var ours tls.Certificate
	if t.CertFile != "" || t.KeyFile != "" {
		if ours, err = t.Load(); err != nil {
			return nil, err
		}
	}
	c.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &ours, nil }
	return c, nil
}

// ExplainCertificate says what to do about the certificate of something, such as "broker", that failed its check.
func ExplainCertificate(of string, failure *tls.CertificateVerificationError) error {
	var invalid x509.CertificateInvalidError
	err := failure.Err
	misnamed, isMisnamed := errors.AsType[x509.HostnameError](err)
	switch {
	case isMisnamed && len(misnamed.Certificate.DNSNames)+len(misnamed.Certificate.IPAddresses) == 0:
		return fmt.Errorf("the %s's certificate has only a common name, which does not count as its host name "+
			"(reissue it with a subjectAltName for %s)", of, misnamed.Host)
	case isMisnamed:
		return fmt.Errorf("the %s's certificate is for another name (check the URL or set server_name): %w", of, err)
	case errors.As(err, &invalid) && invalid.Reason == x509.Expired:
		return fmt.Errorf("the %s's certificate has expired or is not yet valid (check this machine's clock)", of)
	}
	return fmt.Errorf("the %s's certificate is not from a trusted CA (check ca_file): %w", of, err)
}
