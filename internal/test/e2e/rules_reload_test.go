//go:build linux

package e2e

import (
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/rfesim"
)

func TestARuleThatAReloadRemovesDoesNotFireOnThatReload(t *testing.T) {
	s := newSite(t)
	dock, gate := s.onPTY("rfe"), s.onTCP("rfe", `depart_after = "1h"`)
	gate.name = "gate"
	s.withRules(`when = "tag.departed", reader = "gate", `+switchOn(1), `when = "reader.offline", reader = "gate", `+switchOn(2))
	s.run()
	s.event("gate", event.TagArrived, idOf(gate.show()))

	s.readers, s.keys = s.readers[:1], nil
	s.reload()
	s.do("rfe", "get_info", "")
	s.do("rfe", "get_info", "") // the rules take turns with these
	if device := dock.Device.(*rfesim.Reader); device.High(1) || device.High(2) {
		t.Errorf("the departure switched its output: %t; going offline did: %t", device.High(1), device.High(2))
	}
}
