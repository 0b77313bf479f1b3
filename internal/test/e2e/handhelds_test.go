//go:build linux

package e2e

import (
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/baracodasim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

func TestBaracodaKeepsItsScansAndSettings(t *testing.T) {
	s := newSite(t)
	r := s.onTCP("baracoda", `depart_after = "3s"`)
	scanner := r.Device.(*baracodasim.Scanner)
	program := func(command string) string { return event.Hex(scanner.Program(testenv.Bytes(command))).String() }
	program("E4 01") // smart autoscan
	program("D2 02") // duplicates are ignored
	program("64 01") // batch mode
	s.run()

	later := s.now()
	r.port.Unplug()
	later.event(r.name, event.ReaderOffline, "")
	must(t, r.port.Plug())
	later.event(r.name, event.ReaderOnline, "")

	const text = "010400638133393110AB\x1D21X"
	scanner.ScanSymbol("]d2", text)
	s.do(r.name, "set_operating_mode", `"mode":"real_time"`)
	if e := s.event(r.name, event.BarcodeRead, ""); e.Barcode.Text != text || e.Barcode.AIM != "]d2" || !e.Stored {
		t.Errorf("got %s", e.AppendJSON(nil))
	}

	s.agent.stop()
	if mode, duplicates := program("E2"), program("D2"); mode != "01" || duplicates != "02" || scanner.Locked() {
		t.Errorf("left the scan mode %s and duplicate suppression %s; locked: %t", mode, duplicates, scanner.Locked())
	}
}
