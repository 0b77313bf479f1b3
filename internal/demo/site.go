// Package demo puts simulated readers on ports, and moves tags past them.
package demo

import (
	"net"

	"github.com/rfid-agent/rfid-agent/internal/protocols"
)

// siteTables turns location on, and lights a lamp at the dock for each tag that comes in through the portal.
const siteTables = `[location]
enabled = true

[portals.entrance]
zones = ["outside", "inside"]
quiet = "1s"

[[rules]]
name = "lamp"
when = "tag.passed"
zone = "inside"
run = [{ reader = "dock", command = "set_output", args = { output = 1, on = true, duration = "1s" } }]
`

// zoneKeys has, by name, the keys of the readers that take part in location.
var zoneKeys = map[string]string{
	"dock":   "antennas = { 1 = 'door' }\n",
	"portal": "antennas = { 1 = 'outside', 2 = 'inside' }\nmin_rssi_dbm = -72\n",
}

// Site is one simulated reader of each protocol, on loopback.
type Site struct {
	Config  string // the config tables of the readers, location, a portal and a rule
	readers []*Reader
}

// Open starts the readers. They share their resident tags, so what one writes another can read.
func Open() (*Site, error) {
	s, residents := &Site{Config: siteTables}, newResidents()
	for _, p := range protocols.All {
		r, err := simulate(p, "127.0.0.1:0", "", residents)
		if err != nil {
			s.Close()
			return nil, err
		}
		name := protocols.Simulator(p).Name
		s.readers = append(s.readers, r)
		s.Config += r.Table(name) + "dedupe = '5s'\n" + zoneKeys[name]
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
