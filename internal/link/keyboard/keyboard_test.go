package keyboard

import (
	"strconv"
	"strings"
	"testing"
)

// typed presses each chord's keys in order and releases them in reverse: "42+30 31" is Shift with A, and then S.
// Keys joined by commas are typed one after another while those before them are held.
func typed(k *Keyboard, chords string) string {
	var text []byte
	key := func(name string, pressed bool) {
		code, _ := strconv.Atoi(name)
		text = k.Key(text, uint16(code), pressed)
	}
	for chord := range strings.FieldsSeq(chords) {
		keys := strings.Split(chord, "+")
		held := keys[:len(keys)-1]
		for _, name := range held {
			key(name, true)
		}
		for name := range strings.SplitSeq(keys[len(held)], ",") {
			key(name, true)
			key(name, false)
		}
		for i := range held {
			key(held[len(held)-1-i], false)
		}
	}
	return string(text)
}

func TestKeysGiveText(t *testing.T) {
	for _, c := range []struct{ name, layout, chords, want string }{
		{"the top row and Enter", "us", "11 4 9 28", "038\n"},
		{"the keypad", "fr", "82 81 72 96", "038\n"},
		{"either Shift", "us", "42+30 54+39 30", "A:a"},
		{"Caps Lock changes only letters", "us", "58 30 2 42+30 58 30", "A1aa"},
		{"Y and Z", "de", "21 44 42+8 53", "zy/-"},
		{"AltGr", "de", "100+16 100+10 29+56+9", "@]["},
		{"digits need Shift", "fr", "42+2,3,11 2 16 50", "120&a,"},
		{"the separator as Alt with 0, 2, 9", "us", "2 56+82,80,73 3", "1\x1d2"},
		{"the same on the top row", "fr", "56+11,3,10", "\x1d"},
		{"the separator as Ctrl and ]", "us", "29+27", "\x1d"},
		{"the same by its place", "de", "29+27", "\x1d"},
		{"the same by its character", "de", "29+100+10", "\x1d"},
		{"other control characters", "us", "29+7 97+32 29+50", "\x1e\x04\r"},
		{"a letter by its number", "us", "56+82,80,80,72", "ä"},
		{"dead keys", "de", "41 57 41 18 41 48 41 41 57", "^ê^b^^"},
		{"keys with no character", "de", "59 103 100+30 56+30 500", ""},
	} {
		if got := typed(New(c.layout), c.chords); got != c.want {
			t.Errorf("%s (%s): got %q, want %q", c.name, c.layout, got, c.want)
		}
	}
}

func TestEachLayoutTypesAllOfASCII(t *testing.T) {
	for _, name := range Layouts {
		var all string
		for _, code := range keyCodes {
			for _, modifier := range []string{"", "42+", "100+"} {
				all += typed(New(name), modifier+strconv.Itoa(int(code))+" 57")
			}
		}
		for r := ' '; r <= '~'; r++ {
			if !strings.ContainsRune(all, r) {
				t.Errorf("%s has no %q", name, r)
			}
		}
	}
}

func TestResetForgetsAMissedRelease(t *testing.T) {
	k := New("us")
	k.Key(k.Key(k.Key(nil, leftShift, true), leftAlt, true), 80, true)
	k.Reset()
	if got := typed(k, "30 42+30"); got != "aA" {
		t.Errorf("got %q", got)
	}
}
