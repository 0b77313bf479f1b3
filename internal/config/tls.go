package config

// KeyPair is a certificate and its private key, as PEM files.
type KeyPair struct {
	CertFile Path `json:"cert_file,omitempty" doc:"Our certificate, in PEM."`
	KeyFile  Path `json:"key_file,omitempty" doc:"Its private key."`
}

// ClientTLS is the [mqtt.tls] table.
type ClientTLS struct {
	CAFile Path `json:"ca_file,omitempty" doc:"The authorities to trust in place of the system's."`
	KeyPair
	ServerName string   `json:"server_name,omitempty" doc:"The name in the broker's certificate, if it is not the URL's."`
	ALPN       []string `json:"alpn,omitempty"`
}
