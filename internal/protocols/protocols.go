// Package protocols lists the reader protocols that this build speaks, each with its simulator.
package protocols

import (
	"slices"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/baracodasim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/blueboxsim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/idbluesim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/llrpsim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/m100sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/rfesim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/textsim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/uhfreadersim"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/baracoda"
	"github.com/rfid-agent/rfid-agent/readers/bluebox"
	"github.com/rfid-agent/rfid-agent/readers/idblue"
	"github.com/rfid-agent/rfid-agent/readers/llrp"
	"github.com/rfid-agent/rfid-agent/readers/m100"
	"github.com/rfid-agent/rfid-agent/readers/rfe"
	"github.com/rfid-agent/rfid-agent/readers/text"
	"github.com/rfid-agent/rfid-agent/readers/uhfreader"
)

type entry struct {
	protocol  *readers.Protocol
	simulator sim.Model
}

// list is the one place that a new protocol is added to. It is in the order in which an unknown device
// is probed: Baracoda first, as it has no checksum to reject what is meant for others, and IDBLUE after
// RFE, as its probe opens a channel, but before M100, whose probe it takes for the start of a long packet.
var list = []entry{
	{baracoda.Protocol, sim.NewModel("scanner", baracodasim.New)},
	{rfe.Protocol, sim.NewModel("dock", rfesim.New)},
	{idblue.Protocol, sim.NewModel("pen", idbluesim.New)},
	{bluebox.Protocol, sim.NewModel("gate", blueboxsim.New)},
	{llrp.Protocol, sim.NewModel("portal", llrpsim.New)},
	{m100.Protocol, sim.NewModel("shelf", m100sim.New)},
	{uhfreader.Protocol, sim.NewModel("bench", uhfreadersim.New)},
	{text.Protocol, sim.NewModel("desk", textsim.New)},
}

// All has every protocol, in the order in which an unknown device is probed.
var All = func() (all []*readers.Protocol) {
	for _, e := range list {
		all = append(all, e.protocol)
	}
	return all
}()

// Simulator returns the simulator of one of All.
func Simulator(p *readers.Protocol) sim.Model { return list[slices.Index(All, p)].simulator }

// Names lists the protocols' names.
func Names() (names []string) {
	for _, p := range All {
		names = append(names, p.Name)
	}
	return names
}

// Find returns the protocol with this name, in any case.
func Find(name string) (*readers.Protocol, error) {
	return schema.Pick(name, All, func(p *readers.Protocol) string { return p.Name })
}
