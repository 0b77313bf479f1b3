// Package keyboard turns the key events of a reader that types into the text that it means.
package keyboard

import (
	"slices"
	"unicode"
	"unicode/utf8"
)

// Linux's codes of the modifier keys.
const (
	leftCtrl, rightCtrl   = 29, 97
	leftShift, rightShift = 42, 54
	leftAlt, rightAlt     = 56, 100
	capsLock              = 58
)

var modifiers = []uint16{leftCtrl, rightCtrl, leftShift, rightShift, leftAlt, rightAlt}

// Keyboard is the state of one device's keys.
type Keyboard struct {
	layout, us layout
	held       [rightAlt + 1]bool // by key code
	caps       bool
	dead       rune // the dead key that waits for its letter, or 0
	number     int  // typed while Alt is held, or -1
}

// New returns a keyboard with one of Layouts.
func New(layout string) *Keyboard {
	return &Keyboard{layout: newLayout(layout), us: newLayout("us"), number: -1}
}

// Reset follows missed events. It takes every key to be released, since a reader presses Shift anew for each scan.
func (k *Keyboard) Reset() { *k = Keyboard{layout: k.layout, us: k.us, number: -1} }

// Key appends to text what the press or release of a key gives, in UTF-8.
func (k *Keyboard) Key(text []byte, code uint16, pressed bool) []byte {
	switch {
	case slices.Contains(modifiers, code):
		k.held[code] = pressed
		if !k.alt() && k.number >= 0 {
			text, k.number = utf8.AppendRune(text, rune(k.number)), -1
		}
	case !pressed:
	case code == capsLock:
		k.caps = !k.caps
	case k.alt():
		k.addDigit(code)
	default:
		if r := k.character(code); r != 0 {
			return k.compose(text, r)
		}
	}
	return text
}

func (k *Keyboard) ctrl() bool { return k.held[leftCtrl] || k.held[rightCtrl] }

// altGr may also be typed as Ctrl with Alt, as on Windows.
func (k *Keyboard) altGr() bool {
	return k.layout.altGr != nil && (k.held[rightAlt] || k.held[leftAlt] && k.ctrl())
}

func (k *Keyboard) alt() bool { return (k.held[leftAlt] || k.held[rightAlt]) && !k.altGr() }

// addDigit follows a character that is typed as its number, such as Alt with 0, 2, 9.
func (k *Keyboard) addDigit(code uint16) {
	r := fixedKeys[code]
	if i := slices.Index(keyCodes, code); i >= 0 {
		r = k.us.plain[i]
	}
	if '0' <= r && r <= '9' && k.number <= unicode.MaxRune {
		k.number = max(k.number, 0)*10 + int(r-'0')
	}
}

// character returns 0 for a key that gives none.
func (k *Keyboard) character(code uint16) rune {
	i := slices.Index(keyCodes, code)
	if i < 0 {
		return fixedKeys[code]
	}
	r, shifted := k.layout.plain[i], k.layout.shift[i]
	isLetter := unicode.ToUpper(r) == shifted
	switch {
	case k.altGr():
		r = k.layout.altGr[i]
	case (k.held[leftShift] || k.held[rightShift]) != (k.caps && isLetter):
		r = shifted
	}
	switch {
	case k.ctrl() && !k.held[leftAlt]:
		return control(r, k.us.plain[i], k.us.shift[i])
	case r == ' ':
		return 0
	}
	return r
}

// control returns the control character of the first candidate that has one. Devices type GS1's separator
// as Ctrl with their layout's ], or with the key that has it on a US keyboard.
func control(candidates ...rune) rune {
	for _, r := range candidates {
		if r = unicode.ToUpper(r); 'A' <= r && r <= '_' {
			return r & 0x1F
		}
	}
	return 0
}

func (k *Keyboard) compose(text []byte, r rune) []byte {
	dead := k.dead
	k.dead = 0
	if accents[r] != "" {
		k.dead, r = r, ' ' // so that a dead key before this one stands by itself
	}
	switch {
	case dead != 0:
		return append(text, string(accented(dead, r))...)
	case k.dead != 0:
		return text
	}
	return utf8.AppendRune(text, r)
}
