package baracoda

import (
	"fmt"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/baracodasim"
)

func TestAIMIdentifiers(t *testing.T) {
	for _, c := range []struct {
		short, keyed       bool // the scanner leaves modifiers out; short_aim is set
		aim, text          string
		wantAIM, symbology string
	}{
		{aim: "]C1", text: "010400638133393110AB\x1D21X", wantAIM: "]C1", symbology: "gs1-128"},
		{aim: "]Q1", text: "https://id.gs1.org/01/04006381333931", wantAIM: "]Q1", symbology: "qr-code"},
		{aim: "]I1", text: "14006381333938", wantAIM: "]I1", symbology: "itf"},
		{aim: "]d1", text: "0104006381333931", wantAIM: "]d1", symbology: "data-matrix"},
		{aim: "]d2", text: "010400638133393110AB\x1D21X", wantAIM: "]d2", symbology: "data-matrix"},
		{aim: "]E0", text: "036000291452", wantAIM: "]E0", symbology: "upc-a"},
		{short: true, aim: "]E0", text: ean, wantAIM: "]E", symbology: "ean-13"},
		{short: true, aim: "]E0", text: "614141000036", wantAIM: "]E", symbology: "upc-a"},
		{short: true, keyed: true, aim: "]E0", text: "036000291452", wantAIM: "]E", symbology: "upc-a"},
		{short: true, keyed: true, aim: "]E4", text: "96385074", wantAIM: "]E", symbology: "ean-8"},
		{short: true, keyed: true, aim: "]I1", text: "14006381333938", wantAIM: "]I", symbology: "itf"},
		{short: true, keyed: true, aim: "]G0", text: "A", wantAIM: "]G", symbology: "code-93"},
		{short: true, keyed: true, aim: "]C0", text: "123", wantAIM: "]C0", symbology: "code-128"},
	} {
		subject.Run(t, c.wantAIM+" "+c.symbology, func(r *rig) {
			program(r, "FE 41 45 03 48 01 3E") // a prefix for every symbology
			scanner(r).SetQuirks(baracodasim.Quirks{ShortAIM: c.short})
			r.Configure(fmt.Sprintf(`{"short_aim":%t}`, c.keyed))
			r.Connect()
			scanner(r).ScanSymbol(c.aim, c.text)
			if got := r.Await(event.BarcodeRead).Barcode; got.AIM != c.wantAIM || got.Text != c.text || got.Symbology != c.symbology {
				r.Errorf("got %+v", got)
			}
		})
	}
}
