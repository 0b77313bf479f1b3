package epc

import (
	"errors"
	"slices"
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/refine/gs1"
)

// symbolLengths gives the digits of each symbology's symbols, without an add-on.
var symbolLengths = map[string][]int{
	"":        {13, 12, 8},
	"ean-upc": {13, 12, 8},
	"ean-13":  {13},
	"upc-a":   {12},
	"ean-8":   {8},
	"upc-e":   {8},
}

// retailGTIN returns the 14 digits of an EAN-13, EAN-8, UPC-A or UPC-E with a right check digit, or "".
// The symbology is "ean-13", "ean-8", "upc-a", "upc-e", "ean-upc" for any of them, or "" if unknown.
// If it is known, an add-on of 2 or 5 digits is ignored.
func retailGTIN(text, symbology string) string {
	if strings.Trim(text, digits) != "" {
		return ""
	}
	for _, addOn := range []int{0, 2, 5} {
		if length := len(text) - addOn; slices.Contains(symbolLengths[symbology], length) {
			return symbolGTIN(text[:length], symbology)
		}
		if symbology == "" {
			break
		}
	}
	return ""
}

func symbolGTIN(symbol, symbology string) string {
	plain := checked(symbol)
	if len(symbol) != 8 || symbology == "ean-8" {
		return plain
	}
	expanded := expandUPCE(symbol)
	switch {
	case symbology == "upc-e" || plain == "":
		return expanded
	case expanded == "" || expanded == plain:
		return plain
	}
	return "" // right both as EAN-8 and as UPC-E, which are different products
}

// expandUPCE puts back the zeros that UPC-E leaves out. Its seventh digit says where they go.
func expandUPCE(s string) string {
	switch {
	case s[0] > '1':
		return ""
	case s[6] <= '2':
		return checked(s[:3] + s[6:7] + "0000" + s[3:6] + s[7:])
	case s[6] == '3':
		return checked(s[:4] + "00000" + s[4:6] + s[7:])
	case s[6] == '4':
		return checked(s[:5] + "00000" + s[5:6] + s[7:])
	}
	return checked(s[:6] + "0000" + s[6:])
}

// fullGTIN returns the 14 digits of a GTIN that a user gave.
func fullGTIN(code string) (string, error) {
	if !slices.Contains([]int{8, 12, 13, 14}, len(code)) || strings.Trim(code, digits) != "" || checked(code) == "" {
		return "", errors.New("must be a GTIN of 8, 12, 13 or 14 digits, with its right check digit")
	}
	return checked(code), nil
}

// checked pads a code to 14 digits, or returns "" if its check digit is wrong.
func checked(code string) string {
	if last := len(code) - 1; gs1.CheckDigit(code[:last]) != code[last] {
		return ""
	}
	return strings.Repeat("0", 14-len(code)) + code
}
