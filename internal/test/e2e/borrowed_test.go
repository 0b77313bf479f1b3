//go:build linux

package e2e

import (
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim/baracodasim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/rfesim"
)

func TestWhatAKilledAgentBorrowedIsGivenBack(t *testing.T) {
	s := newSite(t)
	siren := s.onTCP("rfe").Device.(*rfesim.Reader)
	scanner := s.onPTY("baracoda", "inventory = true").Device.(*baracodasim.Scanner)
	scanner.Program([]byte{0x48, 1}) // the format with ACK, which the config sets for good
	scanner.Program([]byte{0xE4, 4}) // the aiming mode
	found := siren.State() + scanner.State()
	const pulse = `"output":1,"on":true,"duration":"99s"`
	s.run()
	s.do("rfe", "set_output", pulse)
	s.agent.kill()
	if !siren.High(1) || !scanner.Scanning() {
		t.Fatal("nothing was left borrowed")
	}

	s.start()
	s.metricIs(2, "rfid_reader_up")
	s.metricIs(1, "rfid_mqtt_connected")
	if siren.High(1) {
		t.Error("the pulse goes on after the restart")
	}
	s.do("rfe", "set_output", pulse)
	s.readers[0].keys = []string{`labels = { door = "7" }`}
	s.reload()
	s.agent.await("the reload to end the pulse", func() bool { return !siren.High(1) })
	s.agent.stop()
	if now := siren.State() + scanner.State(); now != found {
		t.Errorf("the readers have\n%s\nwant\n%s", now, found)
	}
}
