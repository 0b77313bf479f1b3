package drivertest

import (
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
)

// Examination does what the doctor does: it connects as an Examiner, runs each read-level command
// that needs no arguments, shows the tag, and leaves. It returns the findings.
func (r *Rig) Examination() []readers.Finding {
	r.Helper()
	r.Examine, r.Settings.SyncClock = true, false
	r.Connect()
	for _, command := range r.subject.Protocol.Commands {
		call, err := command.Prepare(map[string]any{})
		if err != nil || call.Level != readers.Read {
			continue
		}
		began := time.Now()
		if _, err := r.call(call); r.Ended() || time.Since(began) > blindLimit {
			r.Fatalf("%s gave %v after %s; the conversation ended: %t", command.Name, err, time.Since(began), r.Ended())
		}
	}
	r.Device.Field().Add(r.Tag)
	time.Sleep(blindLimit)
	began := time.Now()
	if err := r.Stop(); err != nil || time.Since(began) > blindLimit {
		r.Errorf("the examination ended with %v after %s", err, time.Since(began))
	}
	r.Examine, r.Settings.SyncClock = false, true
	return r.Recorded().Findings
}

func examination(r *Rig) {
	saved, stored := r.Device.Saved(), r.storeScans()
	for _, f := range r.Examination() {
		if !f.Holds || f.Evidence == "" || !slices.Contains(r.subject.Protocol.Assumptions, f.Assumption) {
			r.Errorf("the plain simulator gave %+v about %+v", f, f.Assumption)
		}
	}
	if r.Reads(r.Tag.ID()) == nil {
		r.Error("the tag that was shown was not read")
	}
	if now := r.Device.Saved(); now != saved {
		r.Errorf("the saved settings were\n%s\nand are\n%s", saved, now)
	}
	r.Forget()
	r.awaitStored(stored)
}

// Advice returns the config line that the findings give for a key, or "" if they confirm its assumption.
// It fails if they say nothing about it, or disagree.
func (r *Rig) Advice(key string) string {
	r.Helper()
	var lines []string
	for _, f := range r.Recorded().Findings {
		if f.Assumption.Key == key && !slices.Contains(lines, f.Setting) {
			lines = append(lines, f.Setting)
		}
		if f.Assumption.Key == key && f.Holds != (f.Setting == "") {
			r.Errorf("got %+v", f)
		}
	}
	if len(lines) != 1 {
		r.Fatalf("the findings about %s give %q", key, lines)
	}
	return lines[0]
}
