//go:build linux

package e2e

import (
	"os"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/textsim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

func TestReadFindsTheProtocolAndLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	r := ptyReader(t, "rfe")
	id := idOf(r.show())
	p := start(t, "read", r.address)
	p.prints(id + ` +GTIN 80614141123458`)
	p.signal(os.Interrupt)
	p.exits(0)
	if files := orPanic(os.ReadDir(p.cmd.Dir)); r.Scanning() || len(files) > 0 || strings.Count(p.stdout.String(), "\n") != 1 {
		t.Errorf("scanning: %t; it left %v, and printed\n%s", r.Scanning(), files, &p.stdout)
	}
}

func TestAnRDM6300IsReadAndHasPresence(t *testing.T) {
	s := newSite(t)
	r := s.onPTY("text", `format = "rdm6300"`, `depart_after = "500ms"`)
	r.Device.(*textsim.Device).SetStyle(textsim.RDM6300)
	card := sim.NewHF(testenv.Bytes("67003B51C6"), 4)
	r.Field().Add(card)
	wantText(t, start(t, "read", r.address, "--json", "--duration", "1s").exits(0).stdout.String(), `"id":"67003B51C6","technology":"em4100"`)

	s.run()
	s.event("text", event.TagArrived, "67003B51C6")
	r.Field().Remove(card)
	s.event("text", event.TagDeparted, "67003B51C6")
	if sent := r.received.String(); sent != "" {
		t.Errorf("the reader was sent %q", sent)
	}
}
