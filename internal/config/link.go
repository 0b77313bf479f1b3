package config

import (
	"cmp"
	"path/filepath"

	"github.com/rfid-agent/rfid-agent/internal/link"
)

// Link is the keys that say where a reader is.
type Link struct {
	Address link.Address `json:"address" doc:"A serial device or tcp://host:port; for bluebox can://can0, slcan:///dev/ttyACM0 or slcan+tcp://host:port."`
	Baud    int          `json:"baud,omitempty" range:"300..4000000" doc:"The default is the protocol's usual speed."`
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
func (l *loader) completeLink(r *Reader) { r.Baud = cmp.Or(r.Baud, r.Protocol.Baud, 115200) }

// Endpoint returns where a reader is.
func (c *Config) Endpoint(r Reader) link.Endpoint {
	e := link.Endpoint{Name: r.Name, Address: r.Address, Baud: r.Baud, Bitrate: r.Bus.Bitrate, Node: r.Bus.Node, Source: r.Bus.Source}
	for _, other := range c.Readers {
		if other.Address == r.Address {
			e.Neighbours = append(e.Neighbours, other.Bus.Node)
		}
	}
	return e
}

func (l *loader) checkLink(r Reader, earlier []Reader) {
	path, onBus := "readers."+r.Name, r.Protocol.OnBus()
	switch {
	case onBus && !r.Address.IsCAN():
		l.refuse(path+".address", "must be a CAN bus for %s: can://can0, slcan:///dev/ttyACM0 or slcan+tcp://host:port", r.Protocol.Name)
	case !onBus && r.Address.IsCAN():
		l.refuse(path+".address", "must be a serial device or tcp://host:port for %s", r.Protocol.Name)
	}
	if onBus && r.Bus.Bitrate%250000 != 0 {
		l.refuse(path+".bitrate", "must be 250000 or 500000")
	}
	if onBus && r.Bus.Node == r.Bus.Source && !l.faulty(path+".node") {
		l.refuse(path+".source", "is the reader's node too; give the agent another address")
	}
	for _, other := range earlier {
		switch {
		case l.faulty(path + ".address"), port(other) != port(r):
		case !onBus || other.Address != r.Address:
			l.refuse(path+".address", "is the same port as reader %q has; give each reader its own, or spell a shared bus the same way", other.Name)
		case other.Bus.Node == r.Bus.Node:
			l.refuse(path+".node", "is also the node of reader %q on this bus; give each reader its own", other.Name)
		case other.Bus.Source != r.Bus.Source || other.Bus.Bitrate != r.Bus.Bitrate || other.Baud != r.Baud:
			l.refuse(path, "shares its bus with reader %q, so source, bitrate and baud must be the same", other.Name)
		}
	}
}

// port names a reader's port the same way under any symlink.
func port(r Reader) string {
	if r.Address.Device == "" {
		return r.Address.Host + r.Address.Interface
	}
	device, _ := filepath.EvalSymlinks(r.Address.Device)
	return cmp.Or(device, filepath.Clean(r.Address.Device))
}
