package link_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
)

// greeter serves a reader that says hello, with TLS unless config is nil.
func greeter(t *testing.T, config *tls.Config) link.Endpoint {
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { socket.Close() })
	go func() {
		for conn, err := socket.Accept(); err == nil; conn, err = socket.Accept() {
			if config != nil {
				conn = tls.Server(conn, config)
			}
			_, _ = io.WriteString(conn, "hello") // some clients are meant to fail
			_, _ = io.Copy(io.Discard, conn)
			conn.Close()
		}
	}()
	return endpoint(t, networked, "tls://"+socket.Addr().String())
}

func tryTrust(t *testing.T, e link.Endpoint, trust link.Trust) error {
	t.Helper()
	e.Trust = trust
	l, err := newDialer().Open(t.Context(), e)
	if err == nil {
		expect(t, l, "hello")
		l.Close()
	}
	return err
}

func TestWhichCertificateIsTrusted(t *testing.T) {
	ca := brokertest.NewAuthority(t)
	pair, err := tls.LoadX509KeyPair(ca.Issue("reader.test"))
	must(t, err)
	e, own := greeter(t, &tls.Config{Certificates: []tls.Certificate{pair}}), link.Fingerprint(sha256.Sum256(pair.Certificate[0]))

	must(t, tryTrust(t, e, link.Trust{CAFile: ca.File, ServerName: "reader.test"}))
	must(t, tryTrust(t, e, link.Trust{Fingerprint: own}))
	for _, trust := range []link.Trust{
		{},
		{CAFile: ca.File, ServerName: "other.test"},
		{CAFile: brokertest.NewAuthority(t).File, ServerName: "reader.test"},
		{Fingerprint: link.Fingerprint{1}},
	} {
		mentions(t, tryTrust(t, e, trust), fmt.Sprintf("tls.fingerprint = %q", own))
	}
}

func TestRSAKeyExchangeIsAChoice(t *testing.T) {
	key, err := rsa.GenerateKey(rand.Reader, 1024)
	must(t, err)
	expired, err := x509.CreateCertificate(rand.Reader, new(x509.Certificate), new(x509.Certificate), key.Public(), key)
	must(t, err)
	e := greeter(t, &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{expired}, PrivateKey: key}},
		MaxVersion:   tls.VersionTLS12, CipherSuites: []uint16{tls.TLS_RSA_WITH_AES_128_CBC_SHA},
	})
	mentions(t, tryTrust(t, e, link.Trust{}), "rsa_key_exchange")
	untrusted, ok := errors.AsType[*link.UntrustedError](tryTrust(t, e, link.Trust{RSAKeyExchange: true}))
	if !ok {
		t.Fatal("the certificate was not shown")
	}
	must(t, tryTrust(t, e, link.Trust{RSAKeyExchange: true, Fingerprint: untrusted.Fingerprint}))
}

func TestAPlainPortIsNamed(t *testing.T) {
	mentions(t, tryTrust(t, greeter(t, nil), link.Trust{}), "does not speak TLS")
}

func TestAFingerprintIsTakenAsToolsPrintIt(t *testing.T) {
	want := link.Fingerprint(sha256.Sum256(nil))
	digits := fmt.Sprintf("%x", want[:])
	for _, text := range []string{digits, "sha256:" + digits, want.String(), "sha256 Fingerprint=" + want.String() + "\n"} {
		var got link.Fingerprint
		if err := got.UnmarshalText([]byte(text)); err != nil || got != want {
			t.Errorf("%q gave %s, %v", text, got, err)
		}
	}
	mentions(t, new(link.Fingerprint).UnmarshalText(fmt.Appendf(nil, "%x", want[:20])), "SHA-256")
}
