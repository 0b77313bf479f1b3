package link_test

import (
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers/rfe"
)

func TestAPatientDialerOutlastsTheFirstWait(t *testing.T) {
	e, patient := listening(t), newDialer()
	patient.Patient = true
	opened := opening(t.Context(), patient.Open, e)
	_, err := newDialer().Open(t.Context(), endpoint(t, rfe.Protocol, "listen://"+testenv.FreeAddress(t)))
	mentions(t, err, "no reader has connected")
	dialIn(t, e, deviceIP)
	l, err := opened()
	must(t, err)
	must(t, l.Close())
}
