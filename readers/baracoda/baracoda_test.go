package baracoda

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/baracodasim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/rfesim"
	"github.com/rfid-agent/rfid-agent/internal/link/trace"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

type rig = drivertest.Rig

const (
	firstTag = "E004010012345600"
	ean      = "4006381333931"
)

var subject = drivertest.Subject{
	Protocol:  Protocol,
	NewDevice: func() sim.Device { return baracodasim.New() },
	NewTag:    func(n int) *sim.Tag { return sim.NewHF(uid(n), 112) },

	Essentials: []string{"76", "E4 start"},
	SetUp:      func(r *rig) { program(r, "48 01", "E4 01", "D2 02") }, // with ACK, smart autoscan, no duplicates
	Store:      func(d sim.Device, id []byte) { d.(*baracodasim.Scanner).Store(id) },
}

func uid(n int) []byte { return append(testenv.Bytes(firstTag)[:6], 0x56+byte(n>>8), byte(n)) }

func scanner(r *rig) *baracodasim.Scanner { return r.Device.(*baracodasim.Scanner) }

// program runs commands, each a code and payload in hex, behind the driver's back.
func program(r *rig, commands ...string) (last string) {
	for _, c := range commands {
		last = event.Hex(scanner(r).Program(testenv.Bytes(c))).String()
	}
	return last
}

func present(r *rig) {
	r.Device.Field().Add(r.Tag)
	r.Connect()
	r.AwaitRead(r.Tag.ID())
}

// inject sends a capture as a scanner would, and lets it be dealt with.
func inject(r *rig, code byte, payload string) {
	r.Port.Inject(encode(code, []byte(payload)))
	time.Sleep(time.Second)
}

func acks(r *rig) (numbers []byte) {
	for _, frame := range r.Sent() {
		if frame[0] == ack {
			numbers = append(numbers, frame[2])
		}
	}
	return numbers
}

func barcodes(r *rig) string {
	var texts []string
	for _, e := range r.Events(event.BarcodeRead) {
		texts = append(texts, e.Barcode.Text)
	}
	return strings.Join(texts, " ")
}

// reconnect loses the link, and makes a new one.
func reconnect(r *rig) {
	r.Helper()
	r.Port.Unplug()
	r.Until("the link to be given up", r.Ended)
	if err := r.Port.Plug(); err != nil {
		r.Fatal(err)
	}
	r.Connect()
}

func TestConformance(t *testing.T) { subject.Conformance(t) }

func TestRequestsOfAScannerWithSettings(t *testing.T) {
	dressed := subject
	dressed.Prepare = func(r *rig) { program(r, "48 01", "D2 02", "E4 04", "C2 01 3C", "C6 02") }
	dressed.Requests(t)
}

func TestEverySettingInEveryFormat(t *testing.T) {
	everything := []string{
		"C2 02 023E", "C4 02 0D0A", "C6 03", "EC 01 31", "F0 02 3500", "E8 07", "DA 80", "6C 1A0301091E00",
		"FE 44 45 04 48 02 3430", "FE 44 45 03 49 01 39", "FE 43 45 03 48 01 34", "DE 07 02 14 02 4530 15 01 41", "DE 07 00 14 01 45",
	}
	for _, format := range []string{"ack", "framed", "raw"} {
		for name, settings := range map[string][]string{
			"plain": nil, "everything": everything, "everything but AIM": append(everything, "F6 00"),
		} {
			for _, fault := range []sim.Fault{sim.Healthy, sim.Split} {
				subject.Run(t, fmt.Sprint(format, " ", name, " ", fault), func(r *rig) {
					r.Configure(`{"frame_format":"` + format + `"}`)
					r.Port.SetFault(fault)
					program(r, settings...)
					present(r)
					r.Device.Field().Remove(r.Tag)
					time.Sleep(time.Second)
					scanner(r).ScanBarcode(ean)
					want := event.Barcode{Text: ean, Symbology: "ean-13", AIM: "]E0"}
					if len(settings) > len(everything) {
						want.Symbology, want.AIM = "", ""
					}
					barcode, tag := r.Await(event.BarcodeRead), r.Reads(r.Tag.ID())[0]
					if fmt.Sprint(*barcode.Barcode) != fmt.Sprint(want) || tag.Tag.Technology != event.ISO15693 || r.Recorded().FrameErrors != nil {
						r.Errorf("got %+v and %+v, with %v", barcode.Barcode, tag.Tag, r.Recorded().FrameErrors)
					}
					if stamped := barcode.Time.Sub(barcode.DeviceTime.Time) < 2*time.Second; stamped != (settings != nil) || barcode.Stored {
						r.Errorf("device time %v, stored: %t", barcode.DeviceTime, barcode.Stored)
					}
				})
			}
		}
	}
}

func TestCaptures(t *testing.T) {
	subject.Run(t, "acknowledges a repeat again, and publishes it once", func(r *rig) {
		r.Connect()
		for _, payload := range []string{"\x07A1", "\x07A1", "\x07B1", "\x08B1"} {
			inject(r, 0x33, payload)
		}
		if got := acks(r); barcodes(r) != "A1 B1 B1" || !bytes.Equal(got, []byte{7, 7, 7, 8}) {
			r.Errorf("published %q, acknowledged %v", barcodes(r), got)
		}
	})
	subject.Run(t, "reads a staying tag past the last sequence number", func(r *rig) {
		present(r)
		if time.Sleep(4 * time.Minute); len(r.Reads(r.Tag.ID())) < 590 {
			r.Errorf("%d reads", len(r.Reads(r.Tag.ID())))
		}
	})
	subject.Run(t, "skips legacy bytes and stray control messages", func(r *rig) {
		r.Connect()
		r.Port.Inject(testenv.Bytes("010101 010201 060105 150105 160105 320001 41"))
		if r.Await(event.BarcodeRead); barcodes(r) != "A" || r.Recorded().FrameErrors != nil {
			r.Errorf("got %q, with %v", barcodes(r), r.Recorded().FrameErrors)
		}
	})
	subject.Run(t, "keeps the bytes of a barcode that is not UTF-8", func(r *rig) {
		r.Connect()
		inject(r, 0x32, "]Q1\xE9t\x00")
		if got := r.Await(event.BarcodeRead).Barcode; got.Text != "\uFFFDt\x00" || got.Hex.String() != "E97400" || got.Symbology != "qr-code" {
			r.Errorf("got %+v", got)
		}
	})
	subject.Run(t, "takes a damaged tag from its retransmission", func(r *rig) {
		r.Connect()
		time.Sleep(time.Second)
		r.Port.Corrupt()
		scanner(r).Store(uid(1))
		if r.AwaitRead(uid(1)); len(r.Recorded().Events) != 2 { // and the battery
			r.Errorf("got %+v", r.Recorded().Events)
		}
	})
	subject.Run(t, "publishes a tag capture that holds no id", func(r *rig) {
		r.Connect()
		inject(r, 0x35, "\x01what")
		inject(r, 0x35, "\x01what")
		if got := r.Await(event.ReaderNotification).Notification; string(got.Data) != "what" || len(acks(r)) != 1 {
			r.Errorf("got %+v", got)
		}
	})
	for format, frame := range map[string]string{"00": "\x32\x00\x03>A5", "01": "\x33\x00\x04\x00>A5", "02": ">A5"} {
		subject.Run(t, "holds what comes before the settings are known, in format "+format, func(r *rig) {
			program(r, "48"+format, "EC 01 3E", "E8 02")
			r.Port.SetFault(sim.Late)
			time.AfterFunc(time.Millisecond, func() {
				r.Port.Inject([]byte(frame))
				r.Port.SetFault(sim.Healthy)
			})
			if r.Connect(); barcodes(r) != "A5" {
				r.Errorf("got %q", barcodes(r))
			}
		})
	}
	subject.Run(t, "loses nothing when too much comes before the settings", func(r *rig) {
		r.Port.SetFault(sim.Late)
		time.AfterFunc(time.Millisecond, func() {
			r.Port.Inject(bytes.Repeat([]byte("\x32\x00\x01A"), 2*mostHeld))
			r.Port.SetFault(sim.Healthy)
		})
		if r.Connect(); len(r.Events(event.BarcodeRead)) != 2*mostHeld {
			r.Errorf("got %d", len(r.Events(event.BarcodeRead)))
		}
	})
	subject.Run(t, "follows programming barcodes", func(r *rig) {
		r.Connect()
		time.Sleep(time.Minute)
		program(r, "EC 02 3E3E", "E8 02", "DE 03 00")
		scanner(r).Store(uid(1))
		r.AwaitRead(uid(1))
	})
	subject.Run(t, "puts the frame format back", func(r *rig) {
		r.Connect()
		time.Sleep(time.Second)
		program(r, "48 02")
		r.Until("the format with ACK", func() bool { return program(r, "46") == "01" })
	})
	subject.Run(t, "keeps the format that it found", func(r *rig) {
		r.Configure(`{"frame_format":"keep"}`)
		program(r, "48 02", "F0 01 0D", "E8 01")
		r.Connect()
		r.Port.Inject([]byte("\xFF\x00\r12\r345\r"))
		if r.Await(event.BarcodeRead); barcodes(r) != "12 345" || program(r, "46") != "02" || len(r.Recorded().FrameErrors) != 1 {
			r.Errorf("got %q, with %v", barcodes(r), r.Recorded().FrameErrors)
		}
	})
}

func TestConversation(t *testing.T) {
	subject.Run(t, "keeps a capture that came just before the link dropped", func(r *rig) {
		r.Configure(`{"frame_format":"raw"}`)
		r.Connect()
		time.Sleep(time.Second)
		r.Port.Inject([]byte("LAST"))
		time.Sleep(time.Millisecond)
		r.Port.Unplug()
		if e := r.Await(event.BarcodeRead); e.Barcode.Text != "LAST" {
			r.Errorf("got %+v", e.Barcode)
		}
	})
	for name, quirks := range map[string]baracodasim.Quirks{
		"old firmware": {Old: true}, "a 2D engine": {Imager: true}, "reversed ids": {ReversedIDs: true}, "the sequence byte last": {SequenceLast: true},
	} {
		subject.Run(t, "works with "+name, func(r *rig) {
			if scanner(r).SetQuirks(quirks); quirks.SequenceLast {
				r.Configure(`{"sequence_byte":"last"}`)
			}
			present(r)
			r.Do("write_tag", `{"tag":"`+firstTag+`","data":"CAFE"}`)
			if time.Sleep(time.Minute); r.Ended() || len(r.Reads(r.Tag.ID())) < 100 || r.Recorded().FrameErrors != nil {
				r.Errorf("%d reads, with %v", len(r.Reads(r.Tag.ID())), r.Recorded().FrameErrors)
			}
		})
	}
	for _, mode := range []string{"00", "01", "02", "04"} {
		subject.Run(t, "puts back scan mode "+mode+" and duplicate suppression", func(r *rig) {
			r.Settings.Refresh = time.Second
			program(r, "E4"+mode, "D2 02")
			present(r)
			r.Do("set_capture_format", `{"timestamp":true}`)
			time.Sleep(time.Minute)
			if r.CheckRefresh(); r.Stop() != nil || program(r, "E2") != mode || program(r, "D2") != "02" {
				r.Errorf("left %s and %s", program(r, "E2"), program(r, "D2"))
			}
		})
	}
	subject.Run(t, "leaves scanning to the trigger", func(r *rig) {
		r.Settings.Inventory = false
		r.Device.Field().Add(r.Tag)
		r.Connect()
		scanner(r).PressTrigger()
		if time.Sleep(time.Minute); len(r.Reads(r.Tag.ID())) != 1 {
			r.Errorf("%d reads", len(r.Reads(r.Tag.ID())))
		}
	})
	subject.Run(t, "reports the battery when it changes", func(r *rig) {
		present(r)
		scanner(r).SetBattery(50, true)
		time.Sleep(time.Minute)
		if got := r.Events(event.ReaderBattery); len(got) != 2 || *got[1].Battery != (event.Battery{Percent: 50, Charging: true}) {
			r.Errorf("got %+v", got)
		}
	})
	subject.Run(t, "keeps the clock in its zone", func(r *rig) {
		r.Settings.Zone = time.FixedZone("", 3600)
		r.Connect()
		time.Sleep(time.Second)
		program(r, "6C 010101000000")
		if time.Sleep(time.Hour + time.Minute); program(r, "6A") != "1A03010B1F01" {
			r.Errorf("the clock shows %s", program(r, "6A"))
		}
	})
	subject.Run(t, "leaves the clock alone", func(r *rig) {
		r.Settings.SyncClock = false
		if r.Connect(); r.Do("get_clock", "{}") != "{}" {
			r.Error("the clock is set")
		}
	})
	subject.Run(t, "numbers a raw request, and follows SYN", func(r *rig) {
		r.Settings.Inventory = false
		r.Connect()
		first := r.Do("raw", `{"data":"61"}`)
		r.Device.Restart()
		if err := r.Refused("raw", `{"data":"61"}`, readers.DeviceError); *err.DeviceCode != syn || r.Do("raw", `{"data":"61"}`) != first || first != `{"data":"610057"}` {
			r.Errorf("got %s, then %v", first, err)
		}
		time.AfterFunc(100*time.Millisecond, func() { r.Port.Inject([]byte{nack, 1, 1}) })
		if err := r.Refused("raw", `{"data":"7F"}`, readers.DeviceError); *err.DeviceCode != nack {
			r.Errorf("got %v", err)
		}
	})
	for _, lengths := range []bool{false, true} {
		subject.Run(t, fmt.Sprint("keeps the PIN to itself; lengths: ", lengths), func(r *rig) {
			var log strings.Builder
			r.Trace = trace.NewWriter(&log)
			scanner(r).SetQuirks(baracodasim.Quirks{BluetoothLengths: lengths})
			r.Connect()
			r.Do("set_bluetooth_pin", `{"pin":"97531"}`)
			got := r.Do("get_bluetooth_pin", "{}")
			if err := errors.Join(r.Stop(), r.Trace.Close()); err != nil || got != `{"length":5,"default":false}` || strings.Contains(log.String(), "3937353331") {
				r.Errorf("got %s (%v), and the trace\n%s", got, err, &log)
			}
		})
	}
}

func TestProbe(t *testing.T) {
	wrong := subject
	wrong.NewDevice = func() sim.Device { return rfesim.New() }
	wrong.Run(t, "sends another device one request", func(r *rig) {
		l, began := r.Open(), time.Now()
		defer l.Close()
		_, err := readers.Probe(r.Context(), Protocol, r.Settings, l)
		if sent := fmt.Sprintf("%X", r.Sent()); err == nil || sent != "[760000]" || time.Since(began) > 2*time.Second {
			r.Errorf("sent %s, and got %v after %s", sent, err, time.Since(began))
		}
	})
	subject.Run(t, "acknowledges nothing, after the probes of other protocols", func(r *rig) {
		program(r, "48 01")
		scanner(r).Store(uid(1))
		changes, l := r.Device.Changes(), r.Open()
		defer l.Close()
		for _, other := range []string{"76 00 0A 52 46 45 01 01 01 02 00 04 56", "97 00 01 01 97"} {
			if err := l.Send(testenv.Bytes(other)); err != nil {
				r.Fatal(err)
			}
			time.Sleep(time.Second)
		}
		device, err := readers.Probe(r.Context(), Protocol, r.Settings, l)
		if time.Sleep(time.Second); err != nil || device.Model != "Baracoda RRD" || r.Device.Changes() != changes || acks(r) != nil {
			r.Errorf("found %+v (%v), with %d changes", device, err, r.Device.Changes()-changes)
		}
	})
}
