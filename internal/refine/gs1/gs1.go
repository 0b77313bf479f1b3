// Package gs1 reads GS1 application identifiers and their values, as barcodes and Digital Links carry them.
package gs1

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// Values holds values by their application identifier, such as "01" for a GTIN.
type Values map[string]string

// Add adds a value, unless it is not valid or the identifier already has another.
func (v Values) Add(identifier, value string) bool {
	d := definitions()[identifier]
	if earlier, repeated := v[identifier]; d == nil || !d.allows(value) || repeated && earlier != value {
		return false
	}
	v[identifier] = value
	return true
}

// Coding returns the steps by which a tag stores an identifier's value, and whether there is such an identifier.
func Coding(identifier string) (steps []string, known bool) {
	if d := definitions()[identifier]; d != nil {
		return d.coding, true
	}
	return nil, false
}

// CheckDigit weighs the digits 3, 1, 3, ... from the right, and rounds the sum up to ten.
func CheckDigit[T string | []byte](digits T) byte {
	sum, weight := 0, 3
	for i := len(digits) - 1; i >= 0; i-- {
		sum += weight * int(digits[i]-'0')
		weight = 4 - weight
	}
	return '0' + byte((10-sum%10)%10)
}

// The sets of characters that a value may have.
const (
	Digits   = "0123456789"
	capitals = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
	letters  = capitals + "abcdefghijklmnopqrstuvwxyz"
	Set82    = Digits + letters + `!"%&'()*+,-./:;<=>?_`
)

var sets = map[byte]string{'N': Digits, 'X': Set82, 'Y': Digits + capitals + "#-/", 'Z': Digits + letters + "-_="}

type definition struct {
	parts  []part
	coding []string
}

type part struct {
	set               string
	shortest, longest int
	optional          bool
	rule              string
}

// definitions is the table by identifier. It is built when the first GS1 value is met.
var definitions = sync.OnceValue(func() map[string]*definition {
	all := map[string]*definition{}
	for _, row := range table {
		d := &definition{coding: strings.Fields(row.coding)}
		for text := range strings.FieldsSeq(row.format) {
			d.parts = append(d.parts, parsePart(text))
		}
		for span := range strings.FieldsSeq(row.identifiers) {
			for _, identifier := range expand(span) {
				all[identifier] = d
			}
		}
	}
	return all
})

func parsePart(text string) part {
	size, rule, _ := strings.Cut(strings.Trim(text, "[]"), ":")
	p := part{set: sets[size[0]], optional: text[0] == '[', rule: rule}
	length, varies := strings.CutPrefix(size[1:], "..")
	p.longest, _ = strconv.Atoi(length) // the tests hold the table to GS1's own
	p.shortest = p.longest
	if varies {
		p.shortest = 1
	}
	return p
}

func expand(span string) (identifiers []string) {
	ends := strings.Split(strings.ReplaceAll(span, "*", ""), "-")
	first, _ := strconv.Atoi(ends[0])
	last, _ := strconv.Atoi(ends[len(ends)-1])
	lastDigits := []string{""}
	if strings.HasSuffix(span, "*") {
		lastDigits = strings.Split("012345", "")
	}
	for n := first; n <= last; n++ {
		for _, digit := range lastDigits {
			identifiers = append(identifiers, fmt.Sprintf("%02d%s", n, digit))
		}
	}
	return identifiers
}

func (d *definition) allows(value string) bool {
	for _, p := range d.parts {
		if value == "" && p.optional {
			break
		}
		n := min(len(value), p.longest)
		if n < p.shortest || strings.Trim(value[:n], p.set) != "" || !follows(p.rule, value[:n]) {
			return false
		}
		value = value[n:]
	}
	return value == ""
}

// longest is the most characters in a value.
func (d *definition) longest() (n int) {
	for _, p := range d.parts {
		n += p.longest
	}
	return n
}

// follows takes text that has its part's length and characters.
func follows(rule, text string) bool {
	switch rule {
	case "check":
		return CheckDigit(text[:len(text)-1]) == text[len(text)-1]
	case "month": // a date whose day may be 00
		return follows("date", text) || text[4:] == "00" && follows("date", text[:4]+"01")
	case "date":
		_, err := time.Parse("060102", text)
		return err == nil
	case "hour":
		return text <= "23"
	case "minute":
		return text <= "59"
	case "bit":
		return text <= "1"
	case "zero":
		return text == "0"
	case "minus":
		return text == "-"
	}
	return true
}

// lists reports whether word is one of those in a list with spaces between them.
func lists(list, word string) bool { return slices.Contains(strings.Fields(list), word) }
