package config

import (
	"cmp"
	"path/filepath"

	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/readers"
)

// Link is the keys that say where a reader is.
type Link struct {
	Address link.Address   `json:"address" doc:"A serial device, or an address such as tcp://host:port; see [Links](links.md)."`
	Baud    int            `json:"baud,omitempty" range:"300..4000000" doc:"The default is the protocol's usual speed."`
	From    []link.Network `json:"from,omitempty" doc:"For listen://, the IP addresses or networks that may connect."`
	Layout  string         `json:"layout,omitempty" enum:"us,de,fr" doc:"For input://, the keyboard that the device pretends to be. The default is us."`
	TLS     ReaderTLS      `json:"tls,omitzero"`
}

// ReaderTLS is a [readers.NAME.tls] table.
type ReaderTLS struct {
	CAFile         Path             `json:"ca_file,omitempty" doc:"For tls://, the authorities to trust in place of the system's."`
	Fingerprint    link.Fingerprint `json:"fingerprint,omitzero" doc:"The SHA-256 fingerprint of the one certificate to trust."`
	ServerName     string           `json:"server_name,omitempty" doc:"The name in the reader's certificate, if it is not the address's."`
	RSAKeyExchange bool             `json:"rsa_key_exchange,omitempty" doc:"Also offer the old cipher suites that some firmware needs."`
}

func (t ReaderTLS) trust() link.Trust {
	return link.Trust{CAFile: string(t.CAFile), Fingerprint: t.Fingerprint, ServerName: t.ServerName, RSAKeyExchange: t.RSAKeyExchange}
}

// Bus is the further keys of a reader on a CAN bus.
type Bus struct {
	Node    uint8 `json:"node" default:"235" range:"0..253" doc:"The reader's J1939 address."`
	Source  uint8 `json:"source" default:"20" range:"0..253" doc:"The address that the agent claims."`
	Bitrate int   `json:"bitrate" default:"250000" range:"250000..500000" doc:"250000 or 500000, for an SLCAN adapter."`
}

// linkKeys returns the further keys that the reader's kinds of link have.
func (r *Reader) linkKeys() []any {
	if r.Protocol.OnBus() {
		return []any{&r.Bus}
	}
	return nil
}

// completeLink fills in the defaults that depend on the protocol.
func (l *loader) completeLink(r *Reader) {
	const usualBaud = 115200 // for an SLCAN adapter
	r.Baud = cmp.Or(r.Baud, r.Protocol.Baud, usualBaud)
	l.resolve(&r.TLS.CAFile)
	var err error
	if r.Address, err = r.Address.For(r.Protocol); err != nil {
		l.refuse("readers."+r.Name+".address", "%v", err)
	}
}

// Endpoint returns where a reader is.
func (c *Config) Endpoint(r Reader) link.Endpoint {
	e := link.Endpoint{
		Name: r.Name, Protocol: r.Protocol, Address: r.Address, Baud: r.Baud, Layout: r.Layout, Trust: r.TLS.trust(), From: r.From,
		Bitrate: r.Bus.Bitrate, Node: r.Bus.Node, Source: r.Bus.Source,
	}
	for _, other := range c.Readers {
		if other.Address == r.Address {
			e.Neighbours = append(e.Neighbours, other.Bus.Node)
		}
	}
	return e
}

func (l *loader) checkLink(r Reader, earlier []Reader) {
	path := "readers." + r.Name
	if r.Protocol.OnBus() {
		l.checkBus(path, r.Bus)
	}
	if l.faulty(path + ".address") {
		return
	}
	l.checkTrust(path+".tls", r.Link)
	if err := r.Address.CheckFrom(r.From); err != nil {
		l.refuse(path+".from", "%v", err)
	}
	for _, other := range earlier {
		if port(other.Address) == port(r.Address) {
			l.checkSharing(path, r, other)
		}
	}
}

func (l *loader) checkBus(path string, b Bus) {
	if b.Bitrate%250000 != 0 {
		l.refuse(path+".bitrate", "must be 250000 or 500000")
	}
	if b.Node == b.Source && !l.faulty(path+".node") {
		l.refuse(path+".source", "is the reader's node too; give the agent another address")
	}
}

func (l *loader) checkTrust(path string, k Link) {
	switch {
	case k.TLS == ReaderTLS{}:
	case k.Address.Kind != readers.TLS:
		l.refuse(path, "is only for a tls:// address, and this link is not encrypted; change the address, or take the table out")
	case k.TLS.CAFile != "" && k.TLS.Fingerprint != link.Fingerprint{}:
		l.refuse(path+".fingerprint", "is set as well as ca_file; keep one")
	default:
		if err := k.TLS.trust().Check(); err != nil {
			l.refuse(path+".ca_file", "%v", err)
		}
	}
}

// checkSharing checks two readers that have one port, which only a bus allows.
func (l *loader) checkSharing(path string, r, other Reader) {
	switch {
	case !r.Protocol.OnBus() || other.Address != r.Address:
		l.refuse(path+".address",
			"is the same port as reader %q has; give each reader its own, or spell a shared bus the same way", other.Name)
	case other.Bus.Node == r.Bus.Node:
		l.refuse(path+".node", "is also the node of reader %q on this bus; give each reader its own", other.Name)
	case other.Bus.Source != r.Bus.Source || other.Bus.Bitrate != r.Bus.Bitrate || other.Baud != r.Baud:
		l.refuse(path, "shares its bus with reader %q, so source, bitrate and baud must be the same", other.Name)
	}
}

// port names a port the same way under any scheme or symlink.
func port(a link.Address) string {
	if !a.IsDevice() {
		return a.Target
	}
	device, _ := filepath.EvalSymlinks(a.Target)
	return cmp.Or(device, filepath.Clean(a.Target))
}
