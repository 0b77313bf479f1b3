//go:build linux

package e2e

import (
	"path/filepath"
	"testing"
)

func TestDoctorWritesAReportThatDecodeReads(t *testing.T) {
	s := newSite(t)
	r := s.onPTY("rfe")
	tag, report := r.show(), filepath.Join(t.TempDir(), "report.txt")
	doctor := start(t, "doctor", "-c", s.config(), "--report", report).exits(0)
	wantText(t, doctor.stdout.String(), "ok    Logged in with MQTT 5", "It read the epc-gen2 tag "+idOf(tag), "The report is in "+report)
	wantText(t, start(t, "decode", "rfe", report).exits(0).stdout.String(), "> 01-01", "< 01-01")
	if published := s.all(); len(published) > 0 {
		t.Errorf("it published on %s", published[0].Topic)
	}

	s.run()
	wantText(t, start(t, "doctor", "-c", s.config(), "--report", report).exits(1).stdout.String(), "FAIL  An agent is running")
}
