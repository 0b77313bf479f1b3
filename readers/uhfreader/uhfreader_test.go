package uhfreader

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/uhfreadersim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

type (
	rig    = drivertest.Rig
	quirks = uhfreadersim.Quirks
)

const onTag = `{"tag":"` + id + `",`

var subject = drivertest.Subject{
	Protocol:   Protocol,
	NewDevice:  func() sim.Device { return uhfreadersim.New() },
	Essentials: []string{"01", "21"},
	NewTag:     func(n int) *sim.Tag { return sim.NewGen2(append(testenv.Bytes(id)[:11], 0x85+byte(n))) },
}

var models = map[string]quirks{"288": {}, "18": {Is18: true}}

func reader(r *rig) *uhfreadersim.Reader { return r.Device.(*uhfreadersim.Reader) }

// with returns the subject for a model that has been saved in a mode.
func with(q quirks, mode ...byte) drivertest.Subject {
	s := subject
	s.NewDevice = func() sim.Device {
		device := uhfreadersim.New()
		device.SetQuirks(q)
		device.SetMode(mode...)
		return device
	}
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

func recordedInfo(r *rig, info []byte) {
	r.Settings.Inventory = false
	r.Connect()
	r.Hook().Set(sim.Rule{Request: "21", Reaction: sim.Ignore})
	for command, want := range map[string]string{
		"get_info":   `{"model":"UHFReader288","firmware":"0.22","hardware":"type 0C"}`,
		"get_region": `{"region":"europe","first_channel":0,"last_channel":14}`,
		"get_power":  `{"power_dbm":30}`,
	} {
		time.AfterFunc(100*time.Millisecond, func() { r.Port.Inject(info) })
		expect(r, command, want)
	}
}

func TestConformance(t *testing.T) {
	for name, q := range models {
		t.Run(name, with(q).Conformance)
	}
}

func TestInterruptions(t *testing.T) {
	for name, q := range models {
		for _, mode := range []string{"auto", "poll"} {
			s := with(q, 1)
			s.Prepare = func(r *rig) { r.Configure(`{"power_dbm":20,"mode":"` + mode + `"}`) }
			t.Run(name+" in push mode, with "+mode, s.Interruptions)
		}
	}
}

func TestEncoding(t *testing.T) {
	for name, c := range map[string]struct {
		subject drivertest.Subject
		can     drivertest.Abilities
	}{
		"288":               {subject, drivertest.Abilities{TID: true, Power: true}},
		"288 without masks": {with(quirks{NoMasks: true}), drivertest.Abilities{Power: true}},
		"18":                {with(quirks{Is18: true}), drivertest.Abilities{}},
	} {
		c.can.ReadsBack = true
		t.Run(name, func(t *testing.T) { c.subject.Encoding(t, c.can) })
	}
}

// The requests follow the tables of the 18's manual.
func TestCatalogue(t *testing.T) {
	passwords := func(r *rig) { r.Tag.SetMemory(sim.Reserved, testenv.Bytes("DEAD0001 ACCE5502")) }
	const secured = onTag + `"password":"ACCE5502",`
	with(quirks{Is18: true, Repeats: true}).Catalogue(t, "01 02 03 05 06 21 22 2F 33", []drivertest.Case{
		{Command: "get_info", Request: "04 FF 21 1995", Result: `{"model":"UHFReader18","firmware":"2.36","hardware":"type 09"}`},
		{Command: "stop_inventory", After: func(r *rig) { expectReads(r, false) }},
		{Command: "start_inventory", Before: func(r *rig) { r.Do("stop_inventory", "{}") }, After: func(r *rig) { expectReads(r, true) }},
		{
			Command: "inventory", Before: func(r *rig) { r.Tag.SetMemory(sim.EPC, testenv.Bytes("0000 0800 CAFE")) },
			Request: "04 FF 01 1BB4", Result: `{"tags":[{"id":"CAFE","technology":"epc-gen2"}]}`,
		},
		{
			Command: "read_tag", Before: passwords, Args: secured + `"offset":2,"length":4}`,
			Request: "18 FF 02 06 $TAG 03 01 02 ACCE5502", Result: `{"data":"00000000"}`,
		},
		{
			Command: "write_tag", Before: passwords, Args: secured + `"offset":4,"data":"CAFE"}`,
			Request: "1A FF 03 01 06 $TAG 03 02 CAFE ACCE5502", Result: `{"written":2}`,
		},
		{Command: "write_epc", Args: onTag + `"epc":"11223344"}`, Request: "FF 03 03 06 $TAG 01 01 1000 11223344 00000000", Result: `{"tag":"11223344"}`},
		{Command: "lock_tag", Before: passwords, Args: secured + `"user_lock":"secured"}`, Request: "17 FF 06 06 $TAG 04 02 ACCE5502"},
		{Command: "kill_tag", Before: passwords, Args: onTag + `"password":"DEAD0001"}`, Request: "15 FF 05 06 $TAG DEAD0001"},
		{Command: "beep", Request: "07 FF 33 02 00 01"},
		{Command: "get_power", Result: `{"power_dbm":30}`},
		{Command: "set_power", Args: `{"power_dbm":20}`, Request: "05 FF 2F 14"},
		{Command: "get_region", Result: `{"region":"europe","first_channel":0,"last_channel":14}`},
		{
			Command: "set_region", Args: `{"region":"us","first_channel":2}`, Request: "06 FF 22 31 82",
			After: func(r *rig) {
				expect(r, "get_region", `{"region":"us","first_channel":2,"last_channel":49}`)
				r.Refused("set_region", `{"region":"europe","last_channel":15}`, readers.BadRequest)
			},
		},
		{Command: "raw", Args: `{"data":"4C"}`, Request: "04 FF 4C", Result: `{"data":"00FE"}`},
	})
}

func expectReads(r *rig, want bool) {
	r.Helper()
	time.Sleep(time.Second)
	r.Forget()
	if time.Sleep(10 * time.Second); (r.Events(event.TagRead) != nil) != want || r.Ended() {
		r.Errorf("there were %d reads; the connection ended: %t", len(r.Events(event.TagRead)), r.Ended())
	}
}

func stopsAs(r *rig, state string) {
	r.Helper()
	if err := r.Stop(); err != nil || reader(r).State() != state {
		r.Errorf("stopped with %v, and left\n%s, want\n%s", err, reader(r).State(), state)
	}
}

func TestPushMode(t *testing.T) {
	for name, q := range models {
		s := with(q, 1)
		s.Run(t, name+" is listened to, and paused for commands", func(r *rig) {
			before := reader(r).State()
			r.Configure(`{"power_dbm":20}`)
			present(r)
			saves := reader(r).Saves()
			if expectReads(r, true); reader(r).Saves() != saves || strings.Contains(fmt.Sprint(r.Hook().Requests()), "01") {
				r.Error("listening changed the reader, or polled it")
			}
			r.Do("write_tag", onTag+`"data":"CAFE"}`)
			expectReads(r, true)
			r.Do("stop_inventory", "{}")
			expectReads(r, false)
			r.Do("start_inventory", "{}")
			r.Device.Field().Remove(r.Tag)
			expectReads(r, false)
			stopsAs(r, before)
		})
		s.Run(t, name+" is paused for a command although inventory is left alone", func(r *rig) {
			r.Settings.Inventory = false
			present(r)
			r.Do("write_tag", onTag+`"data":"CAFE"}`)
			r.Do("inventory", "{}")
			expectReads(r, true)
		})
		s.Run(t, name+" is off while it is polled, and is given back after a lost link", func(r *rig) {
			before := reader(r).State()
			r.Configure(`{"mode":"poll"}`)
			present(r)
			r.Do("write_tag", onTag+`"data":"CAFE"}`)
			r.Port.Unplug()
			r.Until("the connection to end", r.Ended)
			if err := r.Port.Plug(); err != nil {
				r.Fatal(err)
			}
			r.Connect()
			if expectReads(r, true); reader(r).Saves() != 1 {
				r.Errorf("the EEPROM was written %d times", reader(r).Saves())
			}
			stopsAs(r, before)
		})
		s.Run(t, name+" is followed when someone turns it off and on", func(r *rig) {
			present(r)
			for _, mode := range []byte{0, 1} {
				reader(r).SetMode(mode)
				time.Sleep(5 * time.Second)
				expectReads(r, true)
			}
		})
		s.Run(t, name+" is left on by the doctor", func(r *rig) {
			r.Configure(`{"power_dbm":20}`)
			if r.Examination(); r.Advice("mode") != "" || reader(r).Saves() != 0 || r.Reads(r.Tag.ID()) == nil {
				r.Errorf("the EEPROM was written %d times; reads: %v", reader(r).Saves(), r.Reads(r.Tag.ID()))
			}
		})
	}
	with(quirks{Is18: true}, 1, 0).Run(t, "to the Wiegand port is found by the doctor", func(r *rig) {
		if r.Examination(); r.Advice("mode") != `mode = "poll"` {
			r.Error("no advice")
		}
	})
}

func TestLayout(t *testing.T) {
	for name, q := range models {
		q.OtherInfo = true
		with(q).Run(t, name+" with the other's info", func(r *rig) {
			present(r)
			r.Do("write_tag", onTag+`"data":"CAFE"}`)
		})
		with(q).Run(t, name+" is forced", func(r *rig) {
			r.Configure(`{"model":"` + name + `"}`)
			r.Settings.Inventory = false
			r.Connect()
			if r.Do("inventory", "{}"); len(r.Sent()) != 3 {
				r.Error("more was sent than 21, the request for the mode, and 01")
			}
		})
	}
}

func TestPower(t *testing.T) {
	with(quirks{Is18: true}).Run(t, "is saved by an 18 only when it differs", func(r *rig) {
		r.Configure(`{"power_dbm":30}`)
		present(r)
		r.Do("set_power", `{"power_dbm":30}`)
		r.Do("set_region", `{"region":"europe"}`)
		if _ = r.Stop(); reader(r).Saves() != 0 {
			r.Errorf("the EEPROM was written %d times", reader(r).Saves())
		}
	})
	subject.Run(t, "is never saved by a 288, and outlasts its restart", func(r *rig) {
		before := reader(r).State()
		r.Configure(`{"power_dbm":20}`)
		present(r)
		r.Do("write_tag", onTag+`"data":"CAFE","power_dbm":12}`)
		r.Refused("set_power", `{"power_dbm":31}`, readers.OutOfRange)
		r.Refused("set_power", `{"power_dbm":20.5}`, readers.OutOfRange)
		expect(r, "get_power", `{"power_dbm":20}`)
		r.Device.Restart()
		time.Sleep(10 * time.Second)
		expect(r, "get_power", `{"power_dbm":20}`)
		if stopsAs(r, before); reader(r).Saves() != 0 {
			r.Errorf("the EEPROM was written %d times", reader(r).Saves())
		}
	})
}

func TestHabits(t *testing.T) {
	with(quirks{FastID: true, Repeats: true}).Run(t, "lists five blank tags as five", func(r *rig) {
		for n := range 5 {
			blank := subject.NewTag(0)
			blank.SetMemory(sim.TID, testenv.Bytes(fmt.Sprintf("E2801105200000000000000%d", n)))
			r.Device.Field().Add(blank)
		}
		r.Connect()
		if got := r.Do("inventory", "{}"); strings.Count(got, `"tid"`) != 5 {
			r.Errorf("got %s", got)
		}
	})
	with(quirks{AntennaFault: true}).Run(t, "reports an antenna fault once, and its end", func(r *rig) {
		r.Connect()
		time.Sleep(time.Minute + time.Millisecond)
		if r.Recorded().Watching {
			r.Error("tags would depart although no antenna is connected")
		}
		reader(r).SetQuirks(quirks{})
		if time.Sleep(time.Minute); !r.Recorded().Watching {
			r.Error("no tag would depart")
		}
		if faults := r.Events(event.ReaderFault); len(faults) != 2 || faults[0].Fault.Cleared || !faults[1].Fault.Cleared {
			r.Errorf("got %+v", faults)
		}
	})
	subject.Run(t, "does not wrap an address round", func(r *rig) {
		r.Tag.SetMemory(sim.User, make([]byte, 1024))
		present(r)
		if r.Refused("write_tag", onTag+`"offset":512,"data":"CAFE"}`, readers.OutOfRange); r.Device.Changes() != 0 {
			r.Error("the tag was written")
		}
	})
	subject.Run(t, "says which locks a failed command has changed", func(r *rig) {
		present(r)
		err := r.Refused("lock_tag", onTag+`"epc_lock":"secured","tid_lock":"open"}`, readers.TagLocked)
		if !strings.Contains(err.Message, "the first 1 of the locks") {
			r.Error(err)
		}
	})
}
