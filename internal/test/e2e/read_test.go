//go:build linux

package e2e

import (
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
	"time"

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
	r := s.onPTY("text", `depart_after = "500ms"`)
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

func TestReadStopsTheReaderWhenItsPipeCloses(t *testing.T) {
	t.Parallel()
	r := ptyReader(t, "rfe")
	id := idOf(r.show())
	p := launch(t, nil, "/bin/bash", "-c", `set -o pipefail; "$0" read "$1" --protocol rfe --csv | /usr/bin/head -n 2`, binary, r.address).exits(0)
	if wantText(t, p.stdout.String(), id); r.Scanning() {
		t.Error("the reader still scans")
	}
}

func TestReplayTakesWhatReadWrites(t *testing.T) {
	t.Parallel()
	r, dir := ptyReader(t, "rfe"), t.TempDir()
	const id = "000000000000000000001234" // which a spreadsheet would take for a number
	r.Field().Add(newTag(id))
	must(t, os.WriteFile(dir+"/config.toml", []byte("[readers.dock]\nprotocol = 'rfe'\naddress = '/dev/none'\n"), 0o600))
	for _, form := range []string{"--csv", "--json"} {
		recording := start(t, "read", r.address, "--protocol=rfe", "--duration=1s", form).exits(0).stdout.String()
		must(t, os.WriteFile(dir+"/recording", []byte(recording), 0o600))
		wantText(t, start(t, "replay", dir+"/recording", "-c", dir+"/config.toml").exits(0).stdout.String(), "tag.arrived", id)
	}
}

func TestAScannerThatCallsForEachScanLosesNone(t *testing.T) {
	address := testenv.FreeAddress(t)
	s := newSite(t, fmt.Sprintf(`readers.desk = { protocol = "text", address = "listen://%s" }`, address))
	s.start()
	const calls = 24 // with a delay that grew after each, they would take minutes
	for n := range calls {
		var conn net.Conn
		s.agent.await("the port", func() bool {
			conn, _ = net.Dial("tcp", address)
			return conn != nil
		})
		fmt.Fprintf(conn, "scan %d\r\n", n)
		conn.Close()
		s.agent.await("the scan", func() bool { return len(s.events("desk", event.BarcodeRead, "")) == n+1 })
	}
	scans := s.events("desk", event.BarcodeRead, "")
	if took := scans[calls-1].Time.Sub(scans[0].Time.Time); took > time.Minute {
		t.Errorf("the agent waited longer after each call, and took %s", took)
	}
}
