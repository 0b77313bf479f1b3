// Package protocols lists the reader protocols that this build speaks.
package protocols

import (
	"slices"

	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/baracoda"
	"github.com/rfid-agent/rfid-agent/readers/bluebox"
	"github.com/rfid-agent/rfid-agent/readers/idblue"
	"github.com/rfid-agent/rfid-agent/readers/rfe"
)

// All is in the order in which an unknown device is probed: Baracoda first, as it has no checksum
// to reject what is meant for others, and IDBLUE after RFE, as its probe opens a channel.
var All = []*readers.Protocol{
	baracoda.Protocol,
	rfe.Protocol,
	idblue.Protocol,
	bluebox.Protocol,
}

// Names lists the protocols' names.
func Names() (names []string) {
	for _, p := range All {
		names = append(names, p.Name)
	}
	return names
}

// Find returns the protocol with this name, in any case.
func Find(name string) (*readers.Protocol, error) {
	name, err := schema.Choose(name, Names())
	if err != nil {
		return nil, err
	}
	return All[slices.Index(Names(), name)], nil
}
