package config

import (
	"github.com/rfid-agent/rfid-agent/internal/output/remote"
	"github.com/rfid-agent/rfid-agent/internal/userfile"
)

// KeyPair is a certificate and its private key.
type KeyPair struct {
	CertFile        Path   `json:"cert_file,omitempty" doc:"Our certificate: PEM, DER or PKCS #12."`
	KeyFile         Path   `json:"key_file,omitempty" doc:"Its private key, unless cert_file holds that too."`
	KeyPassword     string `json:"key_password,omitempty" secret:"true" doc:"The key's passphrase, if it has one."`
	KeyPasswordFile Path   `json:"key_password_file,omitempty" doc:"A file that holds the passphrase."`
}

// Files returns the pair, ready to be loaded.
func (p KeyPair) Files() userfile.KeyPair {
	return userfile.KeyPair{
		CertFile: string(p.CertFile), KeyFile: string(p.KeyFile), Password: p.KeyPassword, PasswordFile: string(p.KeyPasswordFile),
	}
}

// ClientTLS is the [mqtt.tls] or [webhook.tls] table.
type ClientTLS struct {
	CAFile Path `json:"ca_file,omitempty" doc:"The authorities to trust in place of the system's."`
	KeyPair
	ServerName string   `json:"server_name,omitempty" doc:"The name in the server's certificate, if it is not the URL's."`
	ALPN       []string `json:"alpn,omitempty" doc:"Protocol names to offer in the TLS handshake."`
}

func (t ClientTLS) client() remote.TLS {
	return remote.TLS{KeyPair: t.Files(), CAFile: string(t.CAFile), ServerName: t.ServerName, ALPN: t.ALPN}
}
