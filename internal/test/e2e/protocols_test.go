//go:build linux

package e2e

import (
	"slices"

	"github.com/rfid-agent/rfid-agent/internal/demo"
	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/readers"
)

// A shared case runs over every protocol that can do what it needs, so a new one joins by itself.
// The tests name each reader after its protocol, unless they have two of one.
var (
	everyProtocol = protocols.Names()
	// An active device answers requests, so the agent can tell that it is there, and that a tag still is.
	activeProtocols  = protocolsThat(func(p *readers.Protocol) bool { return !p.Passive })
	storingProtocols = protocolsThat(func(p *readers.Protocol) bool {
		_, stores := demo.NewDevice(p).(scanMemory)
		return stores
	})
)

func protocolsThat(fit func(*readers.Protocol) bool) (names []string) {
	for _, p := range protocols.All {
		if fit(p) {
			names = append(names, p.Name)
		}
	}
	return names
}

func protocolsWith(command string) []string {
	return protocolsThat(func(p *readers.Protocol) bool {
		_, err := catalog.Find(p, command)
		return err == nil
	})
}

func protocolOf(name string) *readers.Protocol { return orPanic(protocols.Find(name)) }

func (r *reader) can(command string) bool { return slices.Contains(protocolsWith(command), r.protocol) }

// residentID is the id of a tag of the protocol's kind, which `simulate` keeps in the field.
func residentID(protocol string) string {
	if protocolOf(protocol).Handheld {
		return hfID
	}
	return uhfID
}

// attach adds a reader on a terminal, or on TCP if its devices have no serial port.
func (s *site) attach(protocol string, keys ...string) *reader {
	s.t.Helper()
	if p := protocolOf(protocol); p.Takes(readers.Serial) || p.Takes(readers.SLCAN) {
		return s.onPTY(protocol, keys...)
	}
	return s.onTCP(protocol, keys...)
}

// attachEach adds a reader for each of the protocols, and returns them by name.
func (s *site) attachEach(names []string, keys ...string) map[string]*reader {
	s.t.Helper()
	all := map[string]*reader{}
	for _, protocol := range names {
		all[protocol] = s.attach(protocol, keys...)
	}
	return all
}
