package epc

import "github.com/rfid-agent/rfid-agent/event"

// DescribeBarcode fills in what a barcode's text says of the product.
func DescribeBarcode(b *event.Barcode) { b.GTIN = GTIN(b.Text, b.Symbology) }
