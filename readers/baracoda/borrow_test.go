package baracoda

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/readers"
)

// userSettings returns the scan mode and the duplicate suppression.
func userSettings(r *rig) string { return program(r, "E2") + " " + program(r, "D2") }

func TestUserSettings(t *testing.T) {
	const smartAndIgnore = "01 02"
	for name, c := range map[string]struct {
		meanwhile func(*rig)
		want      string
	}{
		"a lost link":            {reconnect, smartAndIgnore},
		"two lost links":         {func(r *rig) { reconnect(r); reconnect(r) }, smartAndIgnore},
		"a restart":              {func(r *rig) { r.Device.Restart(); time.Sleep(time.Minute) }, smartAndIgnore},
		"a restart out of range": {func(r *rig) { r.Port.Unplug(); r.Device.Restart(); reconnect(r) }, smartAndIgnore},
		"stop_inventory":         {func(r *rig) { r.Do("stop_inventory", "{}") }, smartAndIgnore},
		"inventory is turned off out of range": {func(r *rig) {
			r.Settings.Inventory = false
			reconnect(r)
			if got := userSettings(r); got != smartAndIgnore {
				r.Errorf("connected with %s", got)
			}
		}, smartAndIgnore},
		"programming barcodes out of range": {func(r *rig) { r.Port.Unplug(); program(r, "E4 04", "D2 01"); reconnect(r) }, "04 01"},
		"commands": {func(r *rig) {
			r.Do("set_scan_mode", `{"mode":"trigger"}`)
			r.Do("set_duplicate_suppression", `{"mode":"off"}`)
			reconnect(r)
		}, "00 00"},
		"a killed agent": {func(r *rig) { r.Settings.Memory = new(readers.Memory); reconnect(r) }, smartAndIgnore},
	} {
		subject.Run(t, "at a clean stop after "+name, func(r *rig) {
			r.Settings.Refresh = time.Second
			program(r, "E4 01", "D2 02")
			present(r)
			if got := userSettings(r); got != "03 00" {
				r.Fatalf("scans with %s", got)
			}
			c.meanwhile(r)
			time.Sleep(time.Minute)
			if err := r.Stop(); err != nil || userSettings(r) != c.want {
				r.Errorf("stopped with %v, and left %s, want %s", err, userSettings(r), c.want)
			}
		})
	}
	for _, request := range []string{"E2", "D2", "D2 set", "E4 start"} {
		for _, reaction := range []sim.Reaction{sim.Ignore, sim.Delay} {
			subject.Run(t, fmt.Sprint("after ", request, " was ", reaction), func(r *rig) {
				r.Settings.Refresh = time.Second
				program(r, "E4 01", "D2 02")
				r.Hook().Set(sim.Rule{Request: request, Reaction: reaction, Once: true, Lateness: 3 * time.Second})
				present(r)
				time.Sleep(time.Minute)
				if during := userSettings(r); during != "03 00" || r.Stop() != nil || userSettings(r) != smartAndIgnore {
					r.Errorf("scanned with %s, and left %s", during, userSettings(r))
				}
			})
		}
	}
}

func TestShutdownTimer(t *testing.T) {
	for timers, warns := range map[string]bool{"FF0A": false, "FFFF": true} {
		subject.Run(t, timers, func(r *rig) {
			var log strings.Builder
			r.Settings.Log = slog.New(slog.NewTextHandler(&log, nil))
			program(r, "68"+timers)
			present(r)
			if r.Stop() != nil || program(r, "66") != timers || strings.Contains(log.String(), "set_shutdown_timers") != warns {
				r.Errorf("left %s, and logged %q", program(r, "66"), &log)
			}
		})
	}
}

func TestInterruptionsOfABatch(t *testing.T) {
	batch := subject
	batch.SetUp = func(r *rig) { program(r, "48 01", "64 01", "E4 04", "DE 03 00") }
	batch.Interruptions(t)
}
