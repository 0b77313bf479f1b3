package baracoda

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/baracodasim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

func TestSlowScanner(t *testing.T) {
	slow := baracodasim.Quirks{AnswerTime: 1100 * time.Millisecond}
	subject.Run(t, "comes online, takes commands and reads", func(r *rig) {
		program(r, "FE 44 45 03 48 01 3E", "E4 01")
		scanner(r).SetQuirks(slow)
		r.Connect()
		if took := time.Since(drivertest.Start); took > 20*time.Second {
			r.Errorf("online after %s", took)
		}
		scanner(r).ScanBarcode(ean) // before its prefix is known
		r.Do("beep", "{}")
		r.Await(event.BarcodeRead)
		r.Device.Field().Add(r.Tag)
		r.AwaitRead(r.Tag.ID())
		r.Do("write_tag", `{"tag":"`+firstTag+`","data":"CAFE"}`)
		time.Sleep(10 * time.Minute)
		if r.Ended() || barcodes(r) != ean || r.Stop() != nil || program(r, "E2") != "01" {
			r.Errorf("read %q, ended with %v, and left the scan mode %s", barcodes(r), r.Stop(), program(r, "E2"))
		}
	})
	subject.Run(t, "is found by a probe", func(r *rig) {
		scanner(r).SetQuirks(slow)
		l := r.Open()
		defer l.Close()
		if _, err := readers.Probe(r.Context(), Protocol, r.Settings, l); err != nil {
			r.Error(err)
		}
	})
}

// echoLink returns what is sent, and so is a link that has no check of its own.
type echoLink struct {
	readers.Link
	chunks chan readers.Chunk
}

func (l echoLink) Received() <-chan readers.Chunk { return l.chunks }

func (l echoLink) Send(p []byte) error {
	l.chunks <- readers.Chunk{Data: bytes.Clone(p), At: time.Now()}
	return nil
}

func TestEcho(t *testing.T) {
	subject.Run(t, "is named, and is no scanner", func(r *rig) {
		l := echoLink{chunks: make(chan readers.Chunk, 1)}
		_, probed := readers.Probe(r.Context(), Protocol, r.Settings, l)
		served := readers.Serve(r.Context(), Protocol, r.Settings, l, r.Sink, nil)
		if !strings.Contains(fmt.Sprint(probed), "echoes") || !strings.Contains(fmt.Sprint(served), "echoes") || r.Connects() > 0 {
			r.Errorf("the probe gave %v, and the connection %v", probed, served)
		}
	})
	subject.Run(t, "is not seen in a barcode that holds the request for the version", func(r *rig) {
		const text = "AB\x76\x00\x00CD"
		r.Settings.Inventory = false
		r.Hook().Set(sim.Rule{Request: "76", Reaction: sim.Delay, Lateness: time.Second})
		program(r, "48 01")
		scanner(r).ScanBarcode(text) // it comes on connecting
		r.Connect()
		for range 20 {
			time.Sleep(3300 * time.Millisecond)
			scanner(r).ScanBarcode(text)
		}
		if time.Sleep(5 * time.Second); r.Ended() || strings.Count(barcodes(r), text) != 21 {
			r.Errorf("read %q, and ended with %v", barcodes(r), r.Stop())
		}
	})
	subject.Run(t, "that begins later does not pass for success", func(r *rig) {
		r.Connect()
		time.Sleep(time.Second)
		r.Hook().Set(sim.Rule{Request: "50 lock", Reaction: sim.Ignore}, sim.Rule{Request: "76", Reaction: sim.Ignore})
		time.AfterFunc(10*time.Millisecond, func() { r.Port.Inject(testenv.Bytes("50 0001 01")) })
		time.AfterFunc(200*time.Millisecond, func() { r.Port.Inject(testenv.Bytes("76 0000")) })
		if err := r.Refused("lock_capture", `{"locked":true}`, readers.Offline); !strings.Contains(err.Message, "echoes") {
			r.Errorf("got %v", err)
		}
	})
}
