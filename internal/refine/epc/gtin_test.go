package epc

import "testing"

func TestGTIN(t *testing.T) {
	for _, c := range []struct{ text, symbology, want string }{
		{"4006381333931", "ean-13", "04006381333931"},
		{"4006381333931", "ean-upc", "04006381333931"},
		{"4006381333931", "", "04006381333931"},
		{"4006381333932", "ean-13", ""},
		{"4006381333931", "code-128", ""},
		{"4006381333931", "upc-a", ""},
		{"036000291452", "upc-a", "00036000291452"},
		{"036000291452", "", "00036000291452"},
		{"96385074", "ean-8", "00000096385074"},
		{"96385074", "", "00000096385074"},
		{"96385074", "upc-e", ""},

		// Each way that UPC-E leaves out zeros.
		{"04252614", "upc-e", "00042100005264"},
		{"01234531", "upc-e", "00012300000451"},
		{"01234543", "upc-e", "00012340000053"},
		{"01234565", "upc-e", "00012345000065"},
		{"11234538", "upc-e", "00112300000458"},

		// Eight digits with one right reading, and with two.
		{"04252614", "", "00042100005264"},
		{"04252610", "", "00000004252610"},
		{"04252614", "ean-8", ""},
		{"01234565", "ean-8", "00000001234565"},
		{"01234565", "", ""},
		{"01234565", "ean-upc", ""},

		// Add-ons.
		{"400638133393112", "ean-13", "04006381333931"},
		{"400638133393112345", "ean-upc", "04006381333931"},
		{"03600029145212", "ean-upc", "00036000291452"},
		{"0425261412345", "upc-e", "00042100005264"},
		{"400638133393112", "", ""},
		{"4006381333931123", "ean-13", ""},

		{"", "", ""},
		{"4006:81333931", "", ""},
	} {
		if got := retailGTIN(c.text, c.symbology); got != c.want {
			t.Errorf("GTIN(%q, %q) = %q, want %q", c.text, c.symbology, got, c.want)
		}
	}
}

func TestBarcodeAndTagShareAGTIN(t *testing.T) {
	id, err := Encode("urn:epc:tag:sgtin-96:1.4006381.033393.1")
	tag, ok := Decode(id, nil)
	if barcode := retailGTIN("4006381333931", "ean-13"); !ok || tag.GTIN != barcode {
		t.Errorf("tag %q (%v), barcode %q", tag.GTIN, err, barcode)
	}
}
