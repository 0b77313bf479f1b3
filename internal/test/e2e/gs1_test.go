//go:build linux

package e2e

import (
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/baracodasim"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
)

func TestAScannedCaseMatchesItsPlusTag(t *testing.T) {
	const (
		gtin   = "04006381333931"
		dsgtin = "FB12363F" + gtin + "017000" // best before 2027-01-31, serial 7
	)
	s := newSite(t)
	dock := s.onTCP("rfe", `include = ["urn:epc:idpat:sgtin:4006381.*.*"]`)
	scanner := s.onTCP("baracoda").Device.(*baracodasim.Scanner)
	s.run()
	dock.Field().Add(newTag(dsgtin))
	tag := s.event("rfe", event.TagRead, dsgtin).Tag.EPC
	if tag.Scheme != "dsgtin+" || tag.GTIN != gtin || tag.Serial != "7" || tag.GS1.Values()["15"] != "270131" {
		t.Errorf("got %+v", tag)
	}

	s.do("baracoda", "set_aim_identifier", `"enabled":true`)
	for _, c := range []struct{ aim, text, gtin, values string }{
		{"]C1", "010400638133393110AB\x1D21X", gtin, `{"01":"04006381333931","10":"AB","21":"X"}`},
		{"]Q1", "https://id.gs1.org/01/04006381333931", gtin, `{"01":"04006381333931"}`},
		{"]I1", "14006381333938", "14006381333938", "{}"},
		{"]d1", "0104006381333931", "", "{}"},
	} {
		later := s.now()
		scanner.ScanSymbol(c.aim, c.text)
		got := later.event("baracoda", event.BarcodeRead, "").Barcode
		if got.AIM != c.aim || got.Text != c.text || got.GTIN != c.gtin || string(envelope.JSON(got.GS1)) != c.values {
			t.Errorf("%s%q: got %+v", c.aim, c.text, got)
		}
	}
}
