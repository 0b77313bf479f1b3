package brokertest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"testing"
	"time"
)

// An Authority is a throw-away certificate authority.
type Authority struct {
	File string // its certificate

	t           testing.TB
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
}

// NewAuthority makes one that no other trusts.
func NewAuthority(t testing.TB) *Authority {
	t.Helper()
	a := &Authority{t: t}
	a.certificate = &x509.Certificate{
		Subject: pkix.Name{CommonName: "test CA " + rand.Text()}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
	a.key = a.newKey()
	a.File = a.sign(a.certificate, a.key)
	return a
}

// Issue returns the files of a certificate for a client of this name, or for a server on 127.0.0.1.
func (a *Authority) Issue(name string) (certFile, keyFile string) {
	a.t.Helper()
	key := a.newKey()
	der, err := x509.MarshalPKCS8PrivateKey(key)
	must(a.t, err)
	return a.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: []string{name}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}, key), a.write("PRIVATE KEY", der)
}

// Listener returns Mosquitto config lines for TLS, under the name broker.test.
// Add "require_certificate true" for mutual TLS.
func (a *Authority) Listener() string {
	a.t.Helper()
	cert, key := a.Issue("broker.test")
	return fmt.Sprintf("cafile %s\ncertfile %s\nkeyfile %s", a.File, cert, key)
}

func (a *Authority) newKey() *ecdsa.PrivateKey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(a.t, err)
	return key
}

func (a *Authority) sign(c *x509.Certificate, key *ecdsa.PrivateKey) (file string) {
	c.NotBefore, c.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	der, err := x509.CreateCertificate(rand.Reader, c, a.certificate, key.Public(), a.key)
	must(a.t, err)
	return a.write("CERTIFICATE", der)
}

func (a *Authority) write(kind string, der []byte) (file string) {
	return File(a.t, string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})))
}

// ListenerWithOnlyACommonName is Listener with a certificate as older guides make it, without a subjectAltName.
func (a *Authority) ListenerWithOnlyACommonName() string {
	a.t.Helper()
	key := a.newKey()
	der, err := x509.MarshalPKCS8PrivateKey(key)
	must(a.t, err)
	cert := a.sign(&x509.Certificate{Subject: pkix.Name{CommonName: "broker.test"}}, key)
	return fmt.Sprintf("certfile %s\nkeyfile %s", cert, a.write("PRIVATE KEY", der))
}
