package epc

import (
	"strings"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/gs1"
)

// DescribeBarcode fills in the GTIN and the GS1 values that a barcode holds. Text that is not valid GS1 gets neither.
func DescribeBarcode(b *event.Barcode) {
	var values gs1.Values
	switch b.AIM {
	case "]C1", "]d2", "]d5", "]Q3", "]Q4", "]J1", "]z1": // the symbol starts with FNC1, which marks it as GS1's
		values = gs1.ParseElements(b.Text)
	case "]e0", "]e": // DataBar
		values = gs1.ParseElements(b.Text)
		if gtin := gtin14(b.Text); gtin != "" { // a scanner can be set to leave out the 01 before it
			if values == nil {
				b.GTIN = gtin
			}
			return // if both readings are valid, neither is taken
		}
	case "]I0", "]I1", "]I": // Interleaved 2 of 5, with all its digits
		b.GTIN = gtin14(b.Text)
	default:
		b.GTIN, values = retailGTIN(b.Text, b.Symbology), gs1.ParseLink(b.Text)
		if b.AIM == "" && values == nil && strings.Contains(b.Text, "\x1d") { // GS1's separator marks it as well
			values = gs1.ParseElements(strings.TrimPrefix(b.Text, "\x1d"))
		}
	}
	if values != nil {
		b.GTIN, b.GS1 = values["01"], event.NewGS1(values)
	}
}

func gtin14(text string) string {
	if len(text) != 14 || strings.Trim(text, digits) != "" {
		return ""
	}
	return checked(text)
}
