package keyboard

import "strings"

// Layouts names the keyboards that a device may pretend to be.
var Layouts = []string{"us", "de", "fr"}

// keyCodes has Linux's codes of the keys whose meaning depends on the layout: the four rows from the
// top, and then the key that European keyboards have beside the left Shift.
var keyCodes = []uint16{
	2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13,
	16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27,
	30, 31, 32, 33, 34, 35, 36, 37, 38, 39, 40, 41,
	43, 44, 45, 46, 47, 48, 49, 50, 51, 52, 53,
	86,
}

// A layout has a character for each of keyCodes. A space stands for none, and a combining mark for a dead key.
type layout struct{ plain, shift, altGr []rune }

const (
	grave      = "\u0300"
	acute      = "\u0301"
	circumflex = "\u0302"
	tilde      = "\u0303"
	diaeresis  = "\u0308"
)

func newLayout(name string) layout {
	switch name {
	case "de":
		return layout{
			plain: []rune("1234567890ß" + acute + "qwertzuiopü+" + "asdfghjklöä" + circumflex + "#yxcvbnm,.-" + "<"),
			shift: []rune(`!"§$%&/()=?` + grave + "QWERTZUIOPÜ*" + "ASDFGHJKLÖÄ°" + "'YXCVBNM;:_" + ">"),
			altGr: []rune(` ²³   {[]}\ ` + "@ €        ~" + "            " + "       µ   " + "|"),
		}
	case "fr":
		return layout{
			plain: []rune(`&é"'(-è_çà)=` + "azertyuiop" + circumflex + "$" + "qsdfghjklmù²" + "*wxcvbn,;:!" + "<"),
			shift: []rune("1234567890°+" + "AZERTYUIOP" + diaeresis + "£" + "QSDFGHJKLM% " + "µWXCVBN?./§" + ">"),
			altGr: []rune(" " + tilde + "#{[|" + grave + `\^@]}` + "  €        ¤" + "            " + "           " + " "),
		}
	}
	return layout{
		plain: []rune("1234567890-=" + "qwertyuiop[]" + "asdfghjkl;'`" + `\zxcvbnm,./` + `\`),
		shift: []rune("!@#$%^&*()_+" + "QWERTYUIOP{}" + `ASDFGHJKL:"~` + "|ZXCVBNM<>?" + "|"),
	}
}

// fixedKeys are the same in every layout. Num Lock is ignored, since a reader has no use for arrows.
var fixedKeys = map[uint16]rune{
	1: 0x1B, 15: '\t', 28: '\n', 57: ' ',
	71: '7', 72: '8', 73: '9', 75: '4', 76: '5', 77: '6', 79: '1', 80: '2', 81: '3', 82: '0',
	55: '*', 74: '-', 78: '+', 83: '.', 96: '\n', 98: '/', 117: '=', 121: ',',
}

// accents has, for each dead key, what it gives before each of accentBases.
var accents = map[rune]string{
	'\u0300': "`àèìòùÀÈÌÒÙ", '\u0301': "´áéíóúÁÉÍÓÚ", '\u0302': "^âêîôûÂÊÎÔÛ", '\u0303': "~", '\u0308': "¨äëïöüÄËÏÖÜ",
}

const accentBases = " aeiouAEIOU"

// accented returns what a dead key and the character after it give together.
func accented(dead, next rune) []rune {
	forms := []rune(accents[dead])
	if i := strings.IndexRune(accentBases, next); i >= 0 && i < len(forms) {
		return forms[i : i+1]
	}
	return []rune{forms[0], next}
}
