package idblue

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/idbluesim"
	"github.com/rfid-agent/rfid-agent/readers"
)

func TestBorrowedProperties(t *testing.T) {
	const own, borrowed = "01 2710 10 00", "00 0000 0D 01"
	for name, interruption := range map[string]func(*rig){
		"plainly": func(*rig) {}, "after a lost link": cut, "after a crash": crash,
	} {
		subject.Run(t, "are put back and never saved "+name, func(r *rig) {
			r.Settings.Refresh = time.Second
			present(r, idbluesim.Quirks{})
			r.Do("set_duplicate_timeout", `{"time_ms":10000}`)
			r.Do("set_connected_mode", `{"mode":"reactive"}`)
			r.Do("save_properties", "{}")
			r.Do("set_buzzer", `{"enabled":false}`)
			time.Sleep(time.Minute)
			r.CheckRefresh()
			interruption(r)
			if now, _ := borrowable(r); now != borrowed {
				r.Errorf("scans with %s", now)
			}
			r.Do("save_properties", "{}")
			r.Do("stop_inventory", "{}")
			if now, saved := borrowable(r); now != own || saved != own || r.Do("get_buzzer", "{}") != `{"enabled":false}` {
				r.Errorf("left %s and saved %s, or lost an unsaved property", now, saved)
			}
		})
	}
	subject.Run(t, "come back after a lost link, also if they were never saved", func(r *rig) {
		r.Settings.Refresh = time.Second
		present(r, idbluesim.Quirks{})
		r.Do("set_duplicate_timeout", `{"time_ms":10000}`)
		r.Do("set_connected_mode", `{"mode":"reactive"}`)
		time.Sleep(time.Second)
		cut(r)
		cut(r)
		err := r.Stop()
		if now, _ := borrowable(r); err != nil || now != own {
			r.Errorf("stopped with %v, and left %s", err, now)
		}
	})
	subject.Run(t, "stay as a restart has left them", func(r *rig) {
		present(r, idbluesim.Quirks{})
		r.Do("set_scan_timeout", `{"seconds":99}`)
		time.Sleep(time.Second)
		r.Device.Restart()
		cut(r)
		err := r.Stop()
		if now, saved := borrowable(r); err != nil || now != saved {
			r.Errorf("stopped with %v, and left %s", err, now)
		}
	})
	subject.Run(t, "are not saved while the reader keeps one", func(r *rig) {
		present(r, idbluesim.Quirks{})
		r.Hook().Set(sim.Rule{Request: "08 000B", Reaction: sim.Refuse})
		r.Refused("save_properties", "{}", readers.DeviceError)
	})
	subject.Run(t, "include the mode 03 for a reader that refuses 00", func(r *rig) {
		r.AddPreset("set_connected_mode", `{"mode":"reactive"}`)
		present(r, idbluesim.Quirks{NoModeZero: true})
		during, _ := borrowable(r)
		err := r.Stop()
		if after, _ := borrowable(r); err != nil || during != "03 0000 0D 01" || after != "01 0000 10 00" {
			r.Errorf("scanned with %s, stopped with %v, and left %s", during, err, after)
		}
	})
	subject.Run(t, "let tag commands past the duplicate timeout", func(r *rig) {
		byButton(r)
		r.Do("set_duplicate_timeout", `{"time_ms":10000}`)
		reader(r).Press()
		r.Do("write_tag", `{"tag":"`+manualTag+`","offset":1,"data":"CAFE"}`)
		if got := r.Do("get_duplicate_timeout", "{}"); got != `{"time_ms":10000}` {
			r.Errorf("left %s", got)
		}
	})
}

func TestOutOfRange(t *testing.T) {
	for _, interval := range []time.Duration{time.Second, 5 * time.Second, 50 * time.Second} {
		subject.Run(t, fmt.Sprint("the scan stops by itself, with checks every ", interval), func(r *rig) {
			r.Configure(fmt.Sprintf(`{"check_interval":%q}`, interval))
			reader(r).SetQuirks(idbluesim.Quirks{PromptHeartbeats: true}) // so that no ping starts the scan anew
			r.AddPreset("set_disconnected_mode", `{"mode":"store"}`)
			r.Connect()
			time.Sleep(250 * time.Millisecond) // between two checks
			for range 200 {
				if time.Sleep(time.Second); !r.Device.Scanning() {
					r.Fatal("the scan stopped while the reader was in range")
				}
			}
			r.Port.Unplug()
			time.Sleep(interval + scanMargin + time.Second)
			scanning := r.Device.Scanning()
			r.Device.Field().Add(r.Tag)
			if time.Sleep(time.Hour); scanning || reader(r).Stored() > 0 {
				r.Errorf("scanning: %t; stored %d", scanning, reader(r).Stored())
			}
		})
	}
	subject.Run(t, "what it scans until then is published", func(r *rig) {
		r.AddPreset("set_disconnected_mode", `{"mode":"store"}`)
		r.Connect()
		r.Port.Unplug()
		r.Device.Field().Add(r.Tag)
		time.Sleep(10 * time.Second)
		cut(r)
		r.Until("a stored scan", func() bool {
			return slices.ContainsFunc(r.Reads(r.Tag.ID()), func(e event.Event) bool { return e.Stored })
		})
	})
}

func writingMode(r *rig) {
	settings := r.Settings
	r.Settings.Inventory = false
	r.Connect()
	r.Do("set_block_data", `{"data":"BADBADBA"}`)
	r.Do("set_duplicate_timeout", `{"time_ms":500}`)
	r.Do("set_connected_mode", `{"mode":"write_block"}`)
	if err := r.Stop(); err != nil {
		r.Fatal(err)
	}
	r.Settings = settings
	r.Sent()
}

func TestTheWritingMode(t *testing.T) {
	writing := subject
	writing.SetUp = writingMode
	t.Run("is given back after", writing.Interruptions)
	subject.Run(t, "is off while doctor asks for the button", func(r *rig) {
		writingMode(r)
		r.Settings.Inventory = false
		before := r.Tag.Memory(sim.User)
		time.AfterFunc(15*time.Second, reader(r).Press)
		r.Examination()
		if now, _ := borrowable(r); r.Reads(r.Tag.ID()) == nil || !slices.Equal(r.Tag.Memory(sim.User), before) || now[:2] != "05" {
			r.Errorf("left %s, and the tag has %X", now, r.Tag.Memory(sim.User))
		}
	})
	subject.Run(t, "that cannot be left keeps doctor from asking", func(r *rig) {
		writingMode(r)
		r.Hook().Set(sim.Rule{Request: "08 0005", Reaction: sim.Refuse})
		r.Examine, r.Settings.Inventory = true, false
		r.Start()
		if r.Until("the end", r.Ended); r.Connects() != 1 {
			r.Error("the reader came online")
		}
	})
}
