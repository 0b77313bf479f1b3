package config

import (
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/readers"
)

func TestLinkKeys(t *testing.T) {
	pin := "tls.fingerprint = '" + strings.Repeat("AB", 32) + "'\n"
	cases := map[string]map[string]string{"rfe": {
		"address = 'listen://127.0.0.1:4001'":                           "",
		"address = 'listen://localhost:4001'":                           "",
		"address = 'listen://:4001'\nfrom = ['192.0.2.7', 'fd00::/64']": "",
		"address = 'listen://:4001'":                                    "from: must list who may connect",
		"address = 'listen://gateway:4001'\nfrom = []":                  "from: must list who may connect",
		"address = 'listen://:4001'\nfrom = ['server.example']":         "from[0]: must be an IP address",
		"address = 'tcp://host:4001'\nfrom = ['192.0.2.7']":             "from: is only for a listen:// address",
		"address = 'tcp://host'":                                        "address: needs a host and a port",
		"address = 'tls://host:4001'":                                   "address: must be a link that rfe takes",
		"address = 'tcp://host:4001'\n" + pin:                           "tls: is only for a tls:// address",
		`address = '"/dev/ttyUSB0"'`:                                    "address: has quotation marks",
	}}
	for _, p := range protocols.All {
		if p.Takes(readers.TLS) {
			cases[p.Name] = map[string]string{
				"address = 'tls://host'\n" + pin:                         "",
				"address = 'tls://host'\ntls.fingerprint = 'AB:CD'":      "tls.fingerprint: must be the 64 hex digits",
				"address = 'tls://host'\ntls.ca_file = 'missing.pem'":    "tls.ca_file: ",
				"address = 'tls://host'\ntls.ca_file = 'ca.pem'\n" + pin: "tls.fingerprint: is set as well as ca_file",
			}
		}
	}
	for protocol, tables := range cases {
		for keys, want := range tables {
			_, err := Parse("f", []byte("[readers.a]\nprotocol = '"+protocol+"'\n"+keys), nil, protocols.All...)
			if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), "readers.a."+want) {
				t.Errorf("%s\ngot %v, want %q", keys, err, want)
			}
		}
	}
}
