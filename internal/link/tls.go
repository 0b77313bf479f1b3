package link

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/userfile"
	"github.com/rfid-agent/rfid-agent/readers"
)

// handshakeTimeout allows for a reader's slow processor.
const handshakeTimeout = 15 * time.Second

// tlsKind is a reader on the network, encrypted.
type tlsKind struct{ hostPort }

func (tlsKind) traits() traits {
	return traits{name: readers.TLS, example: "tls://192.0.2.7:5085"}
}

func (tlsKind) open(ctx context.Context, d *Dialer, e Endpoint) (readers.Link, error) {
	return d.openStream(ctx, e, d.orStandIn(dialTLS))
}

// Trust says which certificate a reader may show. The zero value trusts the system's authorities.
type Trust struct {
	CAFile         string
	Fingerprint    Fingerprint // if set, this certificate and no other, whatever its names and dates
	ServerName     string
	RSAKeyExchange bool
}

// Fingerprint is the SHA-256 hash of a certificate.
type Fingerprint [sha256.Size]byte

// UnmarshalText takes hex digits with or without separators, and the whole line that openssl prints.
func (f *Fingerprint) UnmarshalText(text []byte) error {
	digits := strings.ToLower(string(text))
	digits = digits[strings.LastIndexByte(digits, '=')+1:]
	digits = strings.NewReplacer("sha256", "", ":", "", "-", "").Replace(digits)
	hash, err := hex.DecodeString(strings.Join(strings.Fields(digits), ""))
	if err != nil || len(hash) != len(f) {
		return errors.New("must be the 64 hex digits of a SHA-256 fingerprint, as `openssl x509 -noout -fingerprint -sha256` prints")
	}
	*f = Fingerprint(hash)
	return nil
}

func (f Fingerprint) String() string { return strings.ReplaceAll(fmt.Sprintf("% X", f[:]), " ", ":") }

// UntrustedError is a certificate that Trust does not allow.
type UntrustedError struct {
	Fingerprint Fingerprint
	Cause       error
}

func (e *UntrustedError) Error() string {
	return fmt.Sprintf("the certificate is not trusted: %v (if it is the reader's own, set tls.fingerprint = %q)",
		e.Cause, e.Fingerprint)
}

// Check reports whether the files can be used.
func (t Trust) Check() error {
	_, err := t.authorities()
	return err
}

// authorities returns nil for the system's. The file is read at each connect, so that it can be renewed.
func (t Trust) authorities() (*x509.CertPool, error) {
	if t.CAFile == "" {
		return nil, nil
	}
	return userfile.Authorities(t.CAFile)
}

func (t Trust) config(host string) (*tls.Config, error) {
	roots, err := t.authorities()
	if err != nil {
		return nil, err
	}
	config := &tls.Config{ServerName: host, RootCAs: roots}
	if t.ServerName != "" {
		config.ServerName = t.ServerName
	}
	if t.Fingerprint != (Fingerprint{}) {
		config.InsecureSkipVerify = true // the pin takes the place of the chain and the name
		config.VerifyConnection = t.verifyPin
	}
	if t.RSAKeyExchange {
		for _, suite := range tls.CipherSuites() {
			config.CipherSuites = append(config.CipherSuites, suite.ID)
		}
		config.CipherSuites = append(config.CipherSuites,
			tls.TLS_RSA_WITH_AES_128_GCM_SHA256, tls.TLS_RSA_WITH_AES_256_GCM_SHA384,
			tls.TLS_RSA_WITH_AES_128_CBC_SHA, tls.TLS_RSA_WITH_AES_256_CBC_SHA, tls.TLS_RSA_WITH_AES_128_CBC_SHA256)
	}
	return config, nil
}

func (t Trust) verifyPin(state tls.ConnectionState) error {
	if shown := Fingerprint(sha256.Sum256(state.PeerCertificates[0].Raw)); shown != t.Fingerprint {
		return &UntrustedError{shown, errors.New("it is not the pinned one")}
	}
	return nil
}

func dialTLS(ctx context.Context, e Endpoint) (io.ReadWriteCloser, error) {
	host, _, _ := net.SplitHostPort(e.Address.Target) // connect reports a bad target
	host, _, _ = strings.Cut(host, "%")               // no certificate names a zone
	config, err := e.Trust.config(host)
	if err != nil {
		return nil, fmt.Errorf("tls.ca_file: %w", err)
	}
	plain, err := connect(ctx, e.Address.Target)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	conn := tls.Client(plain, config)
	if err := conn.HandshakeContext(ctx); err != nil {
		plain.Close()
		return nil, fmt.Errorf("TLS with %s: %w", e.Address.Target, e.Trust.explain(err))
	}
	return boundedWrites{conn}, nil
}

// explain adds to a failed handshake what to do about it.
func (t Trust) explain(err error) error {
	if failed, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		cause := failed.Err
		if invalid, ok := errors.AsType[x509.CertificateInvalidError](cause); ok && invalid.Reason == x509.Expired {
			cause = errors.New("it has expired or is not yet valid") // the library's text changes with the time
		}
		return &UntrustedError{sha256.Sum256(failed.UnverifiedCertificates[0].Raw), cause}
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return errors.New("the other end does not speak TLS (turn it on in the reader, or use tcp://)")
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return errors.New("the other end does not answer (check that this is the reader's TLS port)")
	}
	if _, untrusted := errors.AsType[*UntrustedError](err); untrusted || t.RSAKeyExchange {
		return err
	}
	return fmt.Errorf("%w (old firmware may need tls.rsa_key_exchange = true)", withoutAddresses(err))
}

// withoutAddresses drops our own port number from a socket's error. It differs at each
// attempt, and would make one lasting failure look like many.
func withoutAddresses(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Source != nil {
		return op.Err
	}
	return err
}
