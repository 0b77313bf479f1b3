// Package demo puts simulated readers on ports, and moves tags past them.
package demo

import (
	"net"

	"github.com/rfid-agent/rfid-agent/internal/protocols"
)

// Site is one simulated reader of each protocol, on loopback.
type Site struct {
	Config  string // their config tables
	readers []*Reader
}

// Open starts the readers. They share their resident tags, so what one writes another can read.
func Open() (*Site, error) {
	s, residents := new(Site), newResidents()
	for _, p := range protocols.All {
		r, err := simulate(p, "127.0.0.1:0", "", residents)
		if err != nil {
			s.Close()
			return nil, err
		}
		s.readers = append(s.readers, r)
		s.Config += r.Table(models[p.Name].name) + models[p.Name].keys
	}
	return s, nil
}

// Close stops the readers.
func (s *Site) Close() {
	for _, r := range s.readers {
		r.Close()
	}
}

// FreeUnless returns address, or a free loopback port if it is taken and the user did not insist on it.
func FreeUnless(insisted bool, address string) string {
	if insisted {
		return address
	}
	l, err := net.Listen("tcp", address)
	if err != nil {
		return "127.0.0.1:0"
	}
	l.Close()
	return address
}
