package idblue

import (
	"slices"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim/idbluesim"
	"github.com/rfid-agent/rfid-agent/readers"
)

func TestFindings(t *testing.T) {
	for _, c := range []struct {
		quirks    idbluesim.Quirks
		key, want string
		keys      string // with which the same reader needs nothing more
	}{
		{idbluesim.Quirks{StopTime: 5 * time.Second}, "stop_timeout", `stop_timeout = "7s"`, `{"stop_timeout":"7s"}`},
		{idbluesim.Quirks{QueuedHeartbeatsLost: true}, "check_interval", `check_interval = "2s"`, `{"check_interval":"2s"}`},
		{idbluesim.Quirks{EntriesFromOne: true}, "collect_stored", `collect_stored = false`, `{"collect_stored":false}`},
	} {
		subject.Run(t, c.want, func(r *rig) {
			reader(r).SetQuirks(c.quirks)
			storeScans(r, 0, 1)
			r.Examination()
			if got := r.Advice(c.key); got != c.want || r.Reads(r.Tag.ID()) == nil || reader(r).Released() != nil {
				r.Errorf("got %q, %d reads, and released %X", got, len(r.Reads(r.Tag.ID())), reader(r).Released())
			}
		})
		subject.Run(t, c.want+" is set", func(r *rig) {
			reader(r).SetQuirks(c.quirks)
			storeScans(r, 0, 1)
			r.Configure(c.keys)
			for _, f := range r.Examination() {
				if !f.Holds {
					r.Errorf("got %+v", f)
				}
			}
			r.Connect()
			if time.Sleep(5 * time.Minute); r.Ended() {
				r.Errorf("ended with %v", r.Stop())
			}
		})
	}
	subject.Run(t, "inventory = false", func(r *rig) {
		reader(r).SetQuirks(idbluesim.Quirks{NoRemoteScan: true})
		if r.Examination(); r.Advice("inventory") != "inventory = false" {
			r.Errorf("got %q", r.Advice("inventory"))
		}
	})
	subject.Run(t, "confirm every assumption", func(r *rig) {
		storeScans(r, 0, 1)
		findings := r.Examination()
		for _, a := range Protocol.Assumptions {
			if !slices.ContainsFunc(findings, func(f readers.Finding) bool { return f.Assumption == a && f.Holds }) {
				r.Errorf("not confirmed: %s", a.Text)
			}
		}
	})
}
