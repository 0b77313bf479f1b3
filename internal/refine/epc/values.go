package epc

import (
	"fmt"
	"math/big"
	"math/bits"
	"strconv"
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/refine/gs1"
)

const (
	upperHex  = digits + "ABCDEF"
	lowerHex  = digits + "abcdef"
	base64URL = capitals + "abcdefghijklmnopqrstuvwxyz" + digits + "-_"
	code40    = " " + capitals + "-.:" + digits // the space pads
)

// value reads an application identifier's value, as section 14.5 of the Tag Data Standard lays it out.
// The caller checks it against the identifier's format.
func (r *bitReader) value(identifier string) (value string) {
	steps, _ := gs1.Coding(identifier)
	for _, step := range steps {
		method, size, _ := strings.Cut(step, ":")
		length, _ := strconv.Atoi(size) // 0 for a method that has none
		value += r.step(method, length)
	}
	return value
}

// step takes a length that is exact for digits and integer, and otherwise the greatest.
func (r *bitReader) step(method string, length int) string {
	switch method {
	case "digits":
		return r.digits(length)
	case "integer":
		return r.integer(length)
	case "number":
		return r.integer(r.length(length))
	case "text":
		return r.text(length)
	case "delimited":
		return r.delimited(length)
	case "date":
		return r.date()
	case "datetime":
		return r.date() + r.pairs(5, 6)
	case "dates":
		if r.take(1) == 1 {
			return r.date() + r.date()
		}
		return r.date()
	case "moment": // two bits say whether it ends with the hour, the minute, the second or the day
		precision := (r.take(2) + 1) % 4
		return r.date() + r.pairs([]int{5, 6, 6}[:precision]...)
	case "country":
		return r.characters(2, 6, base64URL)
	case "bit":
		return r.characters(1, 1, digits)
	case "minus":
		return "-"[:r.take(1)]
	case "sequence":
		return r.digits(1) + "/" + r.digits(1)
	}
	return ""
}

func (r *bitReader) length(longest int) int { return int(r.take(bits.Len(uint(longest)))) }

func (r *bitReader) digits(n int) string { return r.characters(n, 4, upperHex) }

// characters reads n indexes into an alphabet that has one for each value of size bits.
func (r *bitReader) characters(n, size int, alphabet string) string {
	text := make([]byte, n)
	for i := range text {
		text[i] = alphabet[r.take(size)]
	}
	return string(text)
}

// integer reads n digits, which are stored as one number in as few bits as could hold them.
func (r *bitReader) integer(n int) string {
	if n == 0 {
		return ""
	}
	limit, number := new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(n)), nil), new(big.Int)
	for bit := limit.BitLen() - 1; bit >= 0; bit-- {
		number.SetBit(number, bit, uint(r.take(1)))
	}
	r.require(number.Cmp(limit) < 0)
	return fmt.Sprintf("%0*d", n, number)
}

// text reads three bits that choose an alphabet, a length, and the characters.
func (r *bitReader) text(longest int) string {
	alphabet := r.take(3)
	n := r.length(longest)
	switch alphabet {
	case 0:
		return r.integer(n)
	case 1:
		return r.characters(n, 4, upperHex)
	case 2:
		return r.characters(n, 4, lowerHex)
	case 3:
		return r.characters(n, 6, base64URL)
	case 4:
		text := make([]byte, n)
		for i := range text {
			text[i] = byte(r.take(7))
		}
		return string(text)
	case 5:
		return r.code40(n)
	}
	r.require(false)
	return ""
}

// code40 reads three characters from each 16 bits, which hold one more than their number in base 40.
func (r *bitReader) code40(n int) string {
	var text []byte
	for len(text) < n {
		number := r.take(16) - 1
		r.require(number < 40*40*40)
		text = append(text, code40[number/1600%40], code40[number/40%40], code40[number%40])
	}
	return string(text[:n])
}

// delimited reads digits up to an F, which ends the value, or an E, after which it goes on as text.
func (r *bitReader) delimited(longest int) (value string) {
	for !r.invalid {
		switch digit := r.digits(1); digit {
		case "F":
			return value
		case "E":
			return value + r.text(longest)
		default:
			r.require(digit <= "9")
			value += digit
		}
	}
	return ""
}

func (r *bitReader) date() string { return r.pairs(7, 4, 5) }

// pairs reads numbers of these sizes in bits, and gives each two digits.
func (r *bitReader) pairs(sizes ...int) (text string) {
	for _, size := range sizes {
		n := r.take(size)
		r.require(n < 100)
		text += fmt.Sprintf("%02d", n)
	}
	return text
}
