package m100

import (
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/m100sim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

type rig = drivertest.Rig

// The first tag is the one in the manual's examples.
const (
	manualTag  = "30751FEB705C5904E3D50D70"
	sessionTwo = `{"data":"0E1220"}`
	onTag      = `{"tag":"` + manualTag + `",`
)

var subject = drivertest.Subject{
	Protocol:   Protocol,
	NewDevice:  func() sim.Device { return m100sim.New() },
	Essentials: []string{"03", "27", "28"},
	NewTag:     func(n int) *sim.Tag { return sim.NewGen2(append(testenv.Bytes(manualTag)[:11], 0x70+byte(n))) },
}

func module(r *rig) *m100sim.Reader { return r.Device.(*m100sim.Reader) }

func with(q m100sim.Quirks) drivertest.Subject {
	s := subject
	s.Prepare = func(r *rig) { module(r).SetQuirks(q) }
	return s
}

func present(r *rig) {
	r.Device.Field().Add(r.Tag)
	r.Connect()
	r.AwaitRead(r.Tag.ID())
}

func expect(r *rig, command, want string) {
	r.Helper()
	if got := r.Do(command, "{}"); got != want {
		r.Errorf("%s gave %s, want %s", command, got, want)
	}
}

func TestConformance(t *testing.T) {
	t.Run("BB", subject.Conformance)
	t.Run("AA", with(m100sim.Quirks{AA: true, ModeAsSelect: true, Asleep: true}).Conformance)
}

func TestInterruptions(t *testing.T) {
	s := subject
	s.Prepare = func(r *rig) {
		r.Connect()
		r.Do("raw", sessionTwo)
		if err := r.Stop(); err != nil {
			r.Fatal(err)
		}
		r.Sent()
		r.Configure(`{"power_dbm":20}`)
	}
	s.Interruptions(t)
}

func TestEncoding(t *testing.T) {
	subject.Encoding(t, drivertest.Abilities{TID: true, Power: true, ReadsBack: true})
}

// The requests are the manual's examples.
func TestCatalogue(t *testing.T) {
	passwords := func(r *rig) { r.Tag.SetMemory(sim.Reserved, testenv.Bytes("0000FFFF 0000FFFF")) }
	const secured = onTag + `"password":"0000FFFF",`
	subject.Catalogue(t, "03 22 27 28 39 49 82 65 07 08 B7 B6", []drivertest.Case{
		{Command: "get_info", Request: "BB 00 03 0001 00 04 7E", Result: `{"model":"M100 26dBm V1.0","firmware":"V2.3.3"}`},
		{Command: "stop_inventory", Request: "BB 00 28 0000 28 7E"},
		{Command: "start_inventory", Request: "BB 00 27 0003 22 FFFF 4A 7E"},
		{
			Command: "inventory", Request: "BB 00 22 0000 22 7E",
			Before: func(r *rig) { r.Tag.SetMemory(sim.EPC, testenv.Bytes("0000 0800 CAFE")) },
			Result: `{"tags":[{"id":"CAFE","technology":"epc-gen2","pc":"0800","signal":{"rssi_dbm":-55}}]}`,
		},
		{Command: "read_tag", Args: onTag + `"length":2}`, Request: "BB 00 0C 0013 01 00000020 60 00 $TAG AD 7E", Result: `{"data":"0000"}`},
		{
			Command: "read_tag", Before: passwords, Args: secured + `"length":4}`,
			Request: "BB 00 39 0009 0000FFFF 03 0000 0002 45 7E", Result: `{"data":"00000000"}`,
		},
		{
			Command: "write_tag", Before: passwords, Args: secured + `"data":"12345678"}`,
			Request: "BB 00 49 000D 0000FFFF 03 0000 0002 12345678 6D 7E", Result: `{"written":4}`,
		},
		{Command: "write_epc", Args: onTag + `"epc":"11223344"}`, Request: "01 0001 0003 1000 11223344", Result: `{"tag":"11223344"}`},
		{ // the manual's example leaves out the mask of the permanent bit
			Command: "lock_tag", Before: passwords, Args: secured + `"access_lock":"secured"}`, Request: "BB 00 82 0007 0000FFFF 030080 0A 7E",
		},
		{Command: "kill_tag", Before: passwords, Args: onTag + `"password":"0000FFFF"}`, Request: "BB 00 65 0004 0000FFFF 67 7E"},
		{Command: "get_power", Request: "BB 00 B7 0000 B7 7E", Result: `{"power_dbm":26}`},
		{Command: "set_power", Args: `{"power_dbm":20}`, Request: "BB 00 B6 0002 07D0 8F 7E"},
		{Command: "get_region", Request: "BB 00 08 0000 08 7E", Result: `{"region":"china_900"}`},
		{Command: "set_region", Args: `{"region":"korea"}`, Request: "BB 00 07 0001 06 0E 7E"},
		{Command: "raw", Args: `{"data":"F1"}`, Request: "BB 00 F1 0000 F1 7E", Result: `{"data":"FF17"}`},
	})
}

func TestOnlyTheNamedTagIsChanged(t *testing.T) {
	bystander := func(r *rig) *sim.Tag {
		other := subject.NewTag(1)
		r.Device.Field().Add(other)
		present(r)
		r.Cleanup(func() {
			if other.Memory(sim.User)[0] != 0 {
				r.Error("another tag was written")
			}
		})
		return other
	}
	const write = onTag + `"data":"CAFE"}`
	subject.Run(t, "in another session", func(r *rig) {
		bystander(r)
		r.Do("raw", sessionTwo)
		r.Do("write_tag", write)
		if got := r.Do("raw", `{"data":"0D"}`); got != `{"data":"0D1220"}` {
			r.Errorf("the Query is left as %s", got)
		}
	})
	with(m100sim.Quirks{IgnoresSelect: true}).Run(t, "by a module that ignores the select", func(r *rig) {
		bystander(r)
		if err := r.Refused("write_tag", write, readers.DeviceError); !strings.Contains(err.Message, "does not obey") {
			r.Error(err)
		}
	})
	with(m100sim.Quirks{WritesAnyTag: true}).Run(t, "or the reply names the tag that got the new EPC instead", func(r *rig) {
		other := subject.NewTag(1)
		r.Device.Field().Add(other)
		name := event.Hex(other.ID()).String()
		present(r)
		if err := r.Refused("write_epc", onTag+`"epc":"11223344"}`, readers.DeviceError); !strings.Contains(err.Message, name+" instead") {
			r.Error(err)
		}
	})
	with(m100sim.Quirks{NamesNewID: true}).Run(t, "by a module that answers with the new id", func(r *rig) {
		present(r)
		r.Do("write_epc", onTag+`"epc":"11223344"}`)
		r.Do("write_tag", `{"tag":"11223344","bank":"epc","offset":6,"data":"CAFE"}`)
	})
	for _, request := range []string{"0C", "12", "0D"} {
		for reaction, code := range map[sim.Reaction]readers.Code{sim.Refuse: readers.Unsupported, sim.Ignore: readers.Timeout} {
			subject.Run(t, "when "+request+" is "+reaction.String(), func(r *rig) {
				bystander(r)
				r.Hook().Set(sim.Rule{Request: request, Reaction: reaction})
				r.Refused("write_tag", write, code)
			})
		}
	}
	subject.Run(t, "among tags with a longer id, or an XPC word", func(r *rig) {
		r.Device.Field().Add(sim.NewGen2(testenv.Bytes(manualTag + "0001")))
		r.Tag.SetXPC(0x00, 0x04)
		present(r)
		if r.Do("write_tag", write); r.Tag.Memory(sim.User)[0] != 0xCA {
			r.Error("the tag was not written")
		}
	})
	subject.Run(t, "by the start of a TID", func(r *rig) {
		present(r)
		r.Refused("write_tag", onTag+`"tid":"E2801105","data":"CAFE"}`, readers.BadRequest)
		r.Do("write_tag", onTag+`"tid":"E280110520005904","data":"CAFE"}`)
		r.Tag.SetMemory(sim.TID, testenv.Bytes("E200341201020304"))
		r.Do("write_tag", onTag+`"tid":"E200341201020304","data":"CAFE"}`)
	})
	subject.Run(t, "to an id that a mask could not hold", func(r *rig) {
		present(r)
		long := `"epc":"` + strings.Repeat("AB", 30) + `"}`
		r.Refused("write_epc", onTag+long, readers.Unsupported)
		r.Do("write_epc", onTag+`"tid":"E280110520005904E3D50D70",`+long)
	})
}

func TestPower(t *testing.T) {
	subject.Run(t, "is kept through a command and a restart, and given back", func(r *rig) {
		before := module(r).State()
		r.Configure(`{"power_dbm":18.5}`)
		present(r)
		r.Do("write_tag", onTag+`"data":"CAFE","power_dbm":15}`)
		r.Refused("set_power", `{"power_dbm":30}`, readers.OutOfRange)
		r.Refused("read_tag", onTag+`"length":2,"power_dbm":10}`, readers.OutOfRange)
		expect(r, "get_power", `{"power_dbm":18.5}`)
		r.Device.Restart()
		time.Sleep(10 * time.Second)
		expect(r, "get_power", `{"power_dbm":18.5}`)
		if err := r.Stop(); err != nil || module(r).State() != before {
			r.Errorf("stopped with %v, and left %s", err, module(r).State())
		}
	})
	subject.Run(t, "is set again on an idle module that has restarted", func(r *rig) {
		r.Configure(`{"power_dbm":18}`)
		r.Settings.Inventory = false
		r.Connect()
		r.Device.Restart()
		time.Sleep(time.Second)
		expect(r, "inventory", `{"tags":[]}`)
		expect(r, "get_power", `{"power_dbm":18}`)
	})
	subject.Run(t, "that the module does not have keeps it offline", func(r *rig) {
		before := module(r).State()
		r.Configure(`{"power_dbm":10}`)
		r.Start()
		r.Until("the connection to end", r.Ended)
		if err := r.Stop(); err == nil || !strings.Contains(err.Error(), "the nearest that it has is 15") || module(r).State() != before {
			r.Errorf("ended with %v, and left %s", err, module(r).State())
		}
	})
}

func TestHabits(t *testing.T) {
	with(m100sim.Quirks{FewRounds: true}).Run(t, "scans past the last round without a pause", func(r *rig) {
		r.Settings.Refresh = 200 * time.Millisecond
		r.Connect()
		time.Sleep(6 * time.Minute) // the first rounds would end in the next minute
		r.Device.Field().Add(r.Tag)
		time.Sleep(2 * time.Minute)
		r.CheckRefresh()
	})
	subject.Run(t, "finds and takes over a module that was left scanning", func(r *rig) {
		r.Connect()
		r.Port.Unplug()
		r.Until("the connection to end", r.Ended)
		if err := r.Port.Plug(); err != nil {
			r.Fatal(err)
		}
		l := r.Open()
		if device, err := readers.Probe(r.Context(), Protocol, r.Settings, l); err != nil || device.Model != "M100" {
			r.Errorf("found %+v, %v", device, err)
		}
		l.Close()
		present(r)
	})
	with(m100sim.Quirks{NoCRC: true}).Run(t, "advises on a module that sends no CRC", func(r *rig) {
		r.Examination()
		if got := r.Advice("check_crc"); got != "check_crc = false" || r.Events(event.TagRead) != nil {
			r.Errorf("advised %q, and read %v", got, r.Events(event.TagRead))
		}
		r.Configure(`{"check_crc":false}`)
		present(r)
	})
	subject.Run(t, "confirms each assumption", func(r *rig) {
		found := map[*readers.Assumption]bool{}
		for _, f := range r.Examination() {
			found[f.Assumption] = f.Holds
		}
		for _, a := range Protocol.Assumptions {
			if !found[a] {
				r.Errorf("not confirmed: %s", a.Text)
			}
		}
	})
}
