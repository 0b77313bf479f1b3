package idblue

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/idbluesim"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

type rig = drivertest.Rig

// The first tag is the one in appendix A.
const manualTag = "E000000700000199"

var subject = drivertest.Subject{
	Protocol:  Protocol,
	NewDevice: func() sim.Device { return idbluesim.New() },
	NewTag:    func(n int) *sim.Tag { return sim.NewHF([]byte{0xE0, 0, 0, 0x07, 0, 0, 0x01, 0x99 + byte(n)}, 256) },

	Essentials: []string{"97 enable", "23", "09 0005", "09 0000", "08 0000", "32 start", "32 stop"},
	Store:      func(d sim.Device, id []byte) { d.(*idbluesim.Reader).Store(id) },
}

func reader(r *rig) *idbluesim.Reader { return r.Device.(*idbluesim.Reader) }

func present(r *rig, q idbluesim.Quirks) {
	reader(r).SetQuirks(q)
	r.Device.Field().Add(r.Tag)
	r.Connect()
	r.AwaitRead(r.Tag.ID())
}

// byButton connects with inventory off, and the tag in the field.
func byButton(r *rig) {
	r.Settings.Inventory = false
	r.Device.Field().Add(r.Tag)
	r.Connect()
}

// crash loses the link and all that the driver remembers, as killing the agent does.
func crash(r *rig) {
	r.Settings.Memory = new(readers.Memory)
	cut(r)
}

// cut loses the link, and connects again at once.
func cut(r *rig) {
	r.Port.Unplug()
	ends(r)
	if err := r.Port.Plug(); err != nil {
		r.Fatal(err)
	}
	r.Connect()
}

// borrowable returns the mode, the duplicate timeout, the scan timeout and continuous scanning.
func borrowable(r *rig) (now, saved string) {
	for _, property := range []byte{0x05, 0x02, 0x0B, 0x00} {
		n, s := reader(r).Property(property)
		now, saved = now+fmt.Sprintf("%X ", n), saved+fmt.Sprintf("%X ", s)
	}
	return strings.TrimSpace(now), strings.TrimSpace(saved)
}

func TestConformance(t *testing.T) {
	subject.Conformance(t)
	t.Run("with prompt heartbeats", func(t *testing.T) {
		prompt := subject
		prompt.NewDevice = func() sim.Device {
			d := idbluesim.New()
			d.SetQuirks(idbluesim.Quirks{PromptHeartbeats: true})
			return d
		}
		prompt.Conformance(t)
	})
}

func TestConnectedModes(t *testing.T) {
	const tag = `"device_time":"2026-03-01T09:30:00.000Z","tag":{"id":"` + manualTag + `","technology":"iso15693"}`
	for _, c := range []struct {
		mode string
		want event.Type
		ends string
	}{
		{"normal", event.TagRead, tag + `}`},
		{"reactive", event.ReaderButton, `"agent":""}`},
		{"read_block", event.TagRead, tag + `,"memory":{"offset":20,"block":5,"data":"01020304"}}`},
		{"read_blocks", event.TagRead, tag + `,"memory":{"offset":20,"block":5,"data":"0102030405060708"}}`},
		{"write_block", event.TagWritten, tag + `,"memory":{"block":5}}`},
	} {
		subject.Run(t, c.mode, func(r *rig) {
			fill(r)
			byButton(r)
			r.Do("set_block_index", `{"block":5}`)
			r.Do("set_block_count", `{"count":2}`)
			r.Do("set_connected_mode", `{"mode":"`+c.mode+`"}`)
			reader(r).Press()
			if e := r.Await(c.want); !strings.HasSuffix(string(e.AppendJSON(nil)), c.ends) {
				r.Errorf("got %s", e.AppendJSON(nil))
			}
		})
	}
}

func TestWriteBlockMode(t *testing.T) {
	arm := func(r *rig) {
		r.Do("set_block_data", `{"data":"CAFEF00D"}`)
		r.Do("set_continuous_scanning", `{"enabled":true}`)
		r.Do("set_connected_mode", `{"mode":"write_block"}`)
	}
	written := func(r *rig) bool { return r.Tag.Memory(sim.User)[0] != 0 }
	// On Bluetooth, old firmware goes on answering after a restart, with its saved properties.
	for name, quirks := range map[string]idbluesim.Quirks{"on USB": {}, "on old firmware": {Old: true}} {
		subject.Run(t, "never serves continuous inventory "+name, func(r *rig) {
			present(r, quirks)
			arm(r)
			r.Do("save_properties", "{}")
			cut(r)
			r.Device.Restart()
			if time.Sleep(20 * time.Second); r.Ended() {
				r.Connect()
			}
			r.Forget()
			r.AwaitRead(r.Tag.ID())
			if err := r.Stop(); err != nil || written(r) {
				r.Errorf("stopped with %v; the tag holds %X", err, r.Tag.Memory(sim.User)[:4])
			}
			if now, _ := borrowable(r); now != "05 0000 10 01" {
				r.Errorf("left %s", now)
			}
		})
	}
	subject.Run(t, "scans only when told that it writes", func(r *rig) {
		byButton(r)
		arm(r)
		r.Refused("set_block_index", `{"block":9}`, readers.Forbidden)
		r.Refused("set_scanning", `{"on":true}`, readers.BadRequest)
		if time.Sleep(time.Second); written(r) {
			r.Fatal("the tag was written")
		}
		r.Do("set_scanning", `{"on":true,"write":true}`)
		r.Await(event.TagWritten)
		if r.Do("set_scanning", `{"on":false}`); !written(r) || r.Device.Scanning() {
			r.Error("the tag was not written, or the scan goes on")
		}
	})
}

func TestConversation(t *testing.T) {
	subject.Run(t, "keeps an idle reader awake, and follows its battery and clock", func(r *rig) {
		byButton(r)
		r.Do("set_device_timeout", `{"minutes":1}`)
		r.Do("set_clock", `{"time":"2001-01-01T00:00:00Z"}`)
		reader(r).SetBattery(12)
		time.Sleep(61 * time.Minute)
		if b := r.Events(event.ReaderBattery); r.Ended() || len(b) != 2 || b[1].Battery.Percent != 12 || !strings.Contains(r.Do("get_clock", "{}"), "2026") {
			r.Errorf("ended: %t, batteries: %v, or the clock was not set", r.Ended(), b)
		}
		if err := r.Stop(); err != nil || reader(r).Connected() {
			r.Errorf("stopped with %v, and the channel enabled: %t", err, reader(r).Connected())
		}
	})
	subject.Run(t, "holds the channel through the longest RFID timeout", func(r *rig) {
		r.Connect()
		r.Do("set_rfid_timeout", `{"seconds":16}`)
		r.Refused("read_tag", `{"tag":"`+manualTag+`","length":1}`, readers.TagNotFound)
		if got := r.Do("inventory", "{}"); got != `{"tags":[]}` {
			r.Errorf("got %s", got)
		}
	})
	subject.Run(t, "scans on after the button has ended the scan", func(r *rig) {
		r.Settings.Refresh = time.Second
		present(r, idbluesim.Quirks{})
		time.Sleep(1250 * time.Millisecond)
		reader(r).Press()
		time.Sleep(10 * time.Second)
		r.CheckRefresh()
	})
	subject.Run(t, "leaves the user's scan alone until there is a command", func(r *rig) {
		byButton(r)
		r.Do("set_continuous_scanning", `{"enabled":true}`)
		reader(r).Press()
		if time.Sleep(time.Minute); !r.Device.Scanning() || r.Recorded().FrameErrors != nil {
			r.Errorf("scanning: %t, frame errors: %v", r.Device.Scanning(), r.Recorded().FrameErrors)
		}
		r.Do("beep", "{}")
	})
	subject.Run(t, "takes no zeros for an answer or for the marker's packet", func(r *rig) {
		byButton(r)
		r.Port.Inject(packet("70 0000 70  00 0000 00  FF 0000 FF  FF 0000 FF"))
		if r.Await(event.ReaderButton); len(r.Events(event.ReaderButton)) != 1 {
			r.Error("an unmarked packet counted as the button")
		}
		r.Port.SetFault(sim.Late)
		time.AfterFunc(100*time.Millisecond, func() {
			r.Port.SetFault(sim.Healthy)
			r.Port.SetFault(sim.Late)
		})
		r.Refused("no_op", "{}", readers.Timeout) // only the four zeros got through
	})
	subject.Run(t, "gives up a line that delivers only zeros", func(r *rig) {
		byButton(r)
		r.Device.Restart()
		for range 100 {
			r.Port.Inject(make([]byte, 8))
			time.Sleep(100 * time.Millisecond)
		}
		if !r.Ended() {
			r.Error("still online")
		}
	})
	subject.Run(t, "takes no asynchronous NACK for an answer", func(r *rig) {
		byButton(r)
		r.Port.SetFault(sim.Late)
		r.Port.Inject(packet("70 0000 70  1F 0008 0104 1A0301091E00 1D"))
		time.AfterFunc(100*time.Millisecond, func() { r.Port.SetFault(sim.Healthy) })
		if got := r.Do("raw", `{"data":"01"}`); !strings.HasPrefix(got, `{"data":"01`) || r.Recorded().FrameErrors != nil {
			r.Errorf("got %s, and %v", got, r.Recorded().FrameErrors)
		}
	})
	subject.Run(t, "reports a scan's lasting failure once", func(r *rig) {
		present(r, idbluesim.Quirks{})
		r.Do("set_block_count", `{"count":200}`)
		r.Do("set_connected_mode", `{"mode":"read_blocks"}`)
		time.Sleep(time.Minute)
		if f := r.Events(event.ReaderFault); len(f) != 1 || f[0].Fault.Code.String() != "54" {
			r.Errorf("got %v", f)
		}
	})
	for name, short := range map[string]bool{"a NACK": false, "a short count": true} {
		subject.Run(t, "says how much was written, from "+name, func(r *rig) {
			present(r, idbluesim.Quirks{BlocksToDepart: 35, ShortWrites: short})
			err := r.Refused("write_tag", fmt.Sprintf(`{"tag":"%s","offset":1,"data":"%0400d"}`, manualTag, 0), readers.TagNotFound)
			if *err.Written != 139 {
				r.Errorf("wrote %d", *err.Written)
			}
		})
	}
	subject.Run(t, "names the refusals", func(r *rig) {
		present(r, idbluesim.Quirks{})
		r.Refused("write_tag", `{"tag":"`+manualTag+`","offset":255,"data":"0102"}`, readers.OutOfRange)
		r.Refused("read_block", `{"block":64}`, readers.OutOfRange)
		r.Refused("get_entry", `{"index":0}`, readers.OutOfRange)
		r.Refused("set_scanning", `{"on":true}`, readers.Busy)
		r.Refused("set_bluetooth_pin", `{"pin":"1234"}`, readers.Unsupported)
		r.Do("set_buzzer", `{"enabled":false}`)
		if err := r.Refused("beep", "{}", readers.DeviceError); *err.DeviceCode != 0x57 {
			r.Errorf("code %d", *err.DeviceCode)
		}
	})
}

func TestButtonWithNoTagNear(t *testing.T) {
	for _, prompt := range []bool{false, true} {
		for _, seconds := range []int{4, 10, 16} {
			subject.Run(t, fmt.Sprint(seconds, " s, prompt heartbeats: ", prompt), func(r *rig) {
				reader(r).SetQuirks(idbluesim.Quirks{PromptHeartbeats: prompt})
				r.Settings.Inventory = false
				r.Connect()
				r.Do("set_rfid_timeout", fmt.Sprintf(`{"seconds":%d}`, seconds))
				for pause := time.Duration(0); pause < 6*time.Second; pause += 700 * time.Millisecond {
					time.Sleep(pause)
					reader(r).Press()
					time.Sleep(20 * time.Second)
					reader(r).Press()
					time.Sleep(pause)
					r.Do("beep", "{}")
				}
				if r.Ended() || r.Recorded().FrameErrors != nil {
					r.Errorf("ended: %t; frame errors: %v", r.Ended(), r.Recorded().FrameErrors)
				}
			})
		}
	}
}

func TestProbe(t *testing.T) {
	const baracoda, rfe = "76 00 00", "76 00 0A 52 46 45 01 0101 02 00 04 56"
	for _, leftover := range []string{baracoda, rfe, baracoda + rfe, "55 00 FC"} {
		subject.Run(t, "after "+leftover, func(r *rig) {
			l := r.Open()
			defer l.Close()
			time.Sleep(time.Second)
			if err := l.Send(packet(leftover)); err != nil {
				r.Fatal(err)
			}
			device, err := readers.Probe(r.Context(), Protocol, r.Settings, l)
			if err != nil || device.Firmware == "" || r.Device.Changes() != 0 || reader(r).Connected() {
				r.Errorf("found %+v (%v), with %d changes", device, err, r.Device.Changes())
			}
		})
	}
	for leftover, found := range map[string]bool{"": true, baracoda + rfe: false} {
		subject.Run(t, "with no limit on a packet's length, after "+leftover, func(r *rig) {
			reader(r).SetQuirks(idbluesim.Quirks{NoLengthLimit: true})
			l := r.Open()
			defer l.Close()
			time.Sleep(time.Second)
			if err := l.Send(packet(leftover)); err != nil {
				r.Fatal(err)
			}
			if _, err := readers.Probe(r.Context(), Protocol, r.Settings, l); (err == nil) != found {
				r.Errorf("got %v", err)
			}
		})
	}
	subject.Run(t, "sends another device only ENABLE_CHANNEL, for 2 s", func(r *rig) {
		r.Port.SetFault(sim.Silent)
		l := r.Open()
		defer l.Close()
		_, err := readers.Probe(r.Context(), Protocol, r.Settings, l)
		others := bytes.ReplaceAll(slices.Concat(r.Sent()...), packet("97 0001 01 97"), nil)
		if took := time.Since(drivertest.Start); err == nil || took > 2*time.Second || len(others) > 0 {
			r.Errorf("ended with %v after %s, and sent %X", err, took, others)
		}
	})
}
